"""Decision rules: p-values, and the intervals that invert them. Arrays have one entry for each data set."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats
from jpaired.options import sides_of
from jpaired.rules.references import NormalReference, Reference, ResampledReference, tolerance
from jpaired.rules.scales import SCALES, UNIT_RANGE, error_on_scale, studentize


class Rule(Protocol):
    """A test of one null value, and the bounds that invert it."""

    @property
    def estimate(self) -> Floats: ...

    @property
    def null(self) -> float: ...

    @property
    def limits(self) -> tuple[float, float]: ...

    def statistic(self) -> Floats: ...

    def tails(self) -> tuple[Floats, Floats]:
        """Return the p-values against "greater" and "less"."""

    def bound(self, alpha: float, sign: int) -> Floats:
        """Return the lower (+1) or upper (-1) confidence bound at level 1 - alpha."""


@dataclass(frozen=True, eq=False)
class StudentizedRule:
    """Compares (f(estimate) - f(null)) / error with a reference distribution.

    Attributes:
        error: the standard error of f(estimate), exactly 0 where there is none.
        scale: the name of f.
        size: the magnitude against which rounding is judged.
        centre: the value at which swaps are centred; None for other methods.
        cut: whether bounds are cut to `limits`, the range of the measure.
        has_kink: whether the estimand has no derivative at no effect, so that the standard error is no guide.
    """

    estimate: Floats
    error: Floats
    null: float
    scale: str
    limits: tuple[float, float]
    reference: Reference = NormalReference()
    size: Floats | float = 1.0
    centre: Floats | float | None = None
    cut: bool = True
    has_kink: bool = False

    @property
    def has_interval(self) -> NDArray[np.bool_]:
        return (self.error > 0) & (not self.has_kink)

    @property
    def tests_no_effect(self) -> bool:
        """Only the permutation test of no effect keeps its meaning without an interval."""
        return self.centre is not None and bool(np.allclose(self.null, self.centre, rtol=1e-9, atol=0))

    @np.errstate(all="ignore")
    def centre_of_resamples(self) -> Floats:
        """Return the value, on the tested scale, at which resamples are centred."""
        centre = self.estimate if self.centre is None else np.full(self.estimate.shape, self.centre)
        return np.asarray(SCALES[self.scale].forward(np, centre))

    @np.errstate(all="ignore")
    def statistic(self) -> Floats:
        forward = SCALES[self.scale].forward
        gap = forward(np, self.estimate) - forward(np, self.null)
        return np.asarray(studentize(np, gap, self.error, self.size))

    def tails(self) -> tuple[Floats, Floats]:
        valid = (self.has_interval | self.tests_no_effect) & ~np.isnan(self.estimate + self.null)
        greater, less = self.reference.tails(self.statistic())
        return np.where(valid, greater, np.nan), np.where(valid, less, np.nan)

    @np.errstate(all="ignore")
    def bound(self, alpha: float, sign: int) -> Floats:
        scale = SCALES[self.scale]
        critical = self.reference.critical(alpha, sign)
        bound = scale.inverse(np, scale.forward(np, self.estimate) - critical * self.error)
        if isinstance(self.reference, ResampledReference):
            # The p-value counts this resample as equal, so rounding must not push the null out of the interval.
            statistic = self.statistic()
            bound = np.where(np.abs(critical - statistic) <= tolerance(statistic), self.null, bound)
        if self.cut:
            bound = np.clip(bound, *self.limits)
        return np.where(self.has_interval, bound, np.nan)


@np.errstate(all="ignore")
def probability_rule(estimate: Floats, standard_error: Floats, null: float, scale: str) -> StudentizedRule:
    """Make the normal rule for a probability, moving its standard error to the scale by the delta method."""
    return StudentizedRule(estimate, error_on_scale(np, scale, estimate, standard_error), null, scale, UNIT_RANGE)


def pvalue(rule: Rule, alternative: str) -> Floats:
    greater, less = rule.tails()
    if alternative == "greater":
        return greater
    if alternative == "less":
        return less
    return np.minimum(1.0, 2 * np.minimum(greater, less))


def tail_level(confidence_level: float, alternative: str) -> float:
    return (1 - confidence_level) / sides_of(alternative)


def interval(rule: Rule, confidence_level: float, alternative: str) -> tuple[Floats, Floats]:
    """A one-sided interval runs to the end of the measure's range."""
    alpha = tail_level(confidence_level, alternative)
    lowest, highest = rule.limits
    if alternative == "greater":
        low = rule.bound(alpha, +1)
        return low, np.where(np.isnan(low), np.nan, highest)
    if alternative == "less":
        high = rule.bound(alpha, -1)
        return np.where(np.isnan(high), np.nan, lowest), high
    return rule.bound(alpha, +1), rule.bound(alpha, -1)


def rejects(pvalue: float, confidence_level: float) -> bool:
    # The factor lets 1 - 0.9 count as 0.1.
    return pvalue <= (1 - confidence_level) * (1 + 1e-12)
