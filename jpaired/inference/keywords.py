"""The released keywords that all single tests share, and their way into `Options`."""

from typing import TypedDict

from jpaired._support.signatures import takes_options_of
from jpaired.options import Options, defaults
from jpaired.resampling import Rng, as_seed


class SharedKeywords(TypedDict, total=False):
    """Lets a type checker see the keywords of `shared_options` in a function's `**shared`."""

    method: str
    n_resamples: int
    rng: Rng
    alternative: str
    confidence_level: float
    precision: float | None
    progress: bool
    batch_size: int | None


def shared_options(
    *,
    method: str = defaults.METHOD,
    n_resamples: int = defaults.N_RESAMPLES,
    rng: Rng = None,
    alternative: str = defaults.ALTERNATIVE,
    confidence_level: float = defaults.CONFIDENCE_LEVEL,
    precision: float | None = None,
    progress: bool = False,
    batch_size: int | None = None,
) -> Options:
    return Options(
        methods=(method,),
        n_resamples=n_resamples,
        seed=as_seed(rng),
        alternative=alternative,
        confidence_level=confidence_level,
        precision=precision,
        progress=progress,
        batch_size=batch_size,
    )


takes_shared_keywords = takes_options_of(shared_options)
