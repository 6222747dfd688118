"""One measure over a range of delta or of tau."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jpaired import _checks
from jpaired._checks import one_or_more
from jpaired._errors import InputError
from jpaired._text import aligned
from jpaired.inference._result import Result
from jpaired.inference._rmst import rmst_difference, rmst_ratio
from jpaired.inference._rte import rte
from jpaired.inference._wording import MEASURE_NAMES, figure, pvalue_text, span
from jpaired.pairs import Pairs
from jpaired.report._report import frame_of, records_of
from jpaired.resampling._draws import Rng, as_seed

_RMST_TESTS = {"rmst_difference": rmst_difference, "rmst_ratio": rmst_ratio}


@dataclass(frozen=True, repr=False)
class Sensitivity:
    """A result for each of the `values` of `parameter`, "delta" or "tau". The intervals are pointwise."""

    parameter: str
    values: tuple[float, ...]
    results: tuple[Result, ...]

    def to_records(self) -> list[dict[str, Any]]:
        return records_of(self.results)

    def to_frame(self) -> Any:
        """Return the records as a pandas data frame."""
        return frame_of(self.to_records())

    def __repr__(self) -> str:
        rows = [
            (f"{value:g}", figure(result.estimate), span(*result.confidence_interval), pvalue_text(result.pvalue))
            for value, result in zip(self.values, self.results, strict=True)
        ]
        table = aligned([(self.parameter, "estimate", "pointwise interval", "p-value"), *rows], left=0)
        return "\n".join([MEASURE_NAMES[self.results[0].measure], *table])


def sensitivity(
    pairs: Pairs,
    tau: float | Sequence[float],
    *,
    delta: float | Sequence[float] | None = None,
    measure: str = "rte",
    method: str = "asymptotic",
    rng: Rng = None,
    **options: Any,
) -> Sensitivity:
    """Repeat one test over a sequence of `tau` or, for the RTE, of `delta`. `options` go to that test.

    >>> from jpaired import datasets
    >>> curve = sensitivity(datasets.load("bladder"), tau=9, delta=[1, 1.3])
    >>> curve.values, round(curve.results[1].estimate, 3)
    ((1.0, 1.3), 0.594)
    """
    _checks.choice("measure", measure, ("rte", *_RMST_TESTS))
    if measure != "rte" and delta is not None:
        raise InputError("The RMST does not depend on delta. Leave it out.")
    settings = {"tau": tau} | ({} if delta is None else {"delta": delta})
    varied = [name for name, value in settings.items() if np.iterable(value) and not isinstance(value, str)]
    if len(varied) != 1:
        raise InputError("Give a sequence for exactly one of tau and delta, and a single number for the other.")
    [parameter], test, seed = varied, _RMST_TESTS.get(measure, rte), as_seed(rng)
    arguments: dict[str, Any] = {**settings, "method": method, "rng": seed, **options}
    results = [test(pairs, **arguments | {parameter: value}) for value in one_or_more(parameter, settings[parameter])]
    return Sensitivity(parameter, tuple(getattr(result, parameter) for result in results), tuple(results))
