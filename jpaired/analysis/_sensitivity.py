"""One measure over a range of delta or of tau."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jpaired._support import checks
from jpaired._support.errors import InputError
from jpaired._support.record import frame_of
from jpaired._support.text import aligned
from jpaired._support.wording import figure, span
from jpaired.analysis._bands import band
from jpaired.data import Pairs
from jpaired.inference import FittedPairs, Test, check_shared
from jpaired.measures import PAPERS_MEASURES, measure_named
from jpaired.resampling import Rng
from jpaired.results import Result, announce, pvalue_shown, records_of, words_of


@dataclass(frozen=True, repr=False)
class Sensitivity:
    """A result for each of the `values` of `parameter`, "delta" or "tau".

    With a simultaneous band, `results` hold its intervals and adjusted p-values, and `pointwise` the plain ones.
    """

    parameter: str
    values: tuple[float, ...]
    results: tuple[Result, ...]
    pointwise: tuple[Result, ...] = ()

    def to_records(self) -> list[dict[str, Any]]:
        return records_of(self.results)

    def to_frame(self) -> Any:
        """Return the records as a pandas data frame."""
        return frame_of(self.to_records())

    def __repr__(self) -> str:
        rows = [
            (f"{value:g}", figure(result.estimate), span(*result.confidence_interval), pvalue_shown(result))
            for value, result in zip(self.values, self.results, strict=True)
        ]
        names = ("simultaneous interval", "adjusted p-value") if self.pointwise else ("pointwise interval", "p-value")
        table = aligned([(self.parameter, "estimate", *names), *rows], left=0)
        return "\n".join([words_of(self.results[0]).title, *table])


def sensitivity(
    pairs: Pairs,
    tau: float | Sequence[float],
    *,
    delta: float | Sequence[float] | None = None,
    measure: str = PAPERS_MEASURES[0],
    method: str = "asymptotic",
    rng: Rng = None,
    simultaneous: bool = False,
    **options: Any,
) -> Sensitivity:
    """Repeat one test over a sequence of `tau` or, if the measure takes it, of `delta`. `options` go to that test.

    `simultaneous` widens the intervals to a band that holds for all values at once, and adjusts the p-values. That
    takes a bootstrap of the pairs, whatever the method.

    >>> from jpaired import datasets
    >>> curve = sensitivity(datasets.load("bladder"), tau=9, delta=[1, 1.3])
    >>> curve.values, round(curve.results[1].estimate, 3)
    ((1.0, 1.3), 0.594)
    """
    described = measure_named(measure)
    if delta is not None and "delta" not in described.takes:
        raise InputError(f"The {described.words.short} does not depend on delta. Leave it out.")
    settings: dict[str, Any] = {"tau": tau} | ({} if delta is None else {"delta": delta})
    varied = [name for name, value in settings.items() if np.iterable(value) and not isinstance(value, str)]
    if len(varied) != 1:
        raise InputError("Give a sequence for exactly one of tau and delta, and a single number for the other.")
    [parameter], null = varied, options.pop("null", described.no_effect)
    settings |= {name: options.pop(name) for name in described.takes if name in options}
    plan, question = check_shared(described.methods, method=method, rng=rng, **options)
    chosen = [
        described.options(**settings | {parameter: value})
        for value in checks.one_or_more(parameter, settings[parameter])
    ]
    tests, analysis = (
        [Test(described, own, described.check_null("null", null, own)) for own in chosen],
        FittedPairs(pairs),
    )
    plain = tuple(analysis.results([test], plan, question)[0] for test in tests)
    results = tuple(map(announce, band(analysis, tests, plain, plan) if simultaneous else plain))
    return Sensitivity(
        parameter, tuple(getattr(own, parameter) for own in chosen), results, plain if simultaneous else ()
    )
