"""The small-sample option for the RTE: Wilson's score test on an effective sample size."""

from dataclasses import dataclass

import numpy as np

from jpaired._support.arrays import Floats
from jpaired.core import CENSORED
from jpaired.data.sorting import kish_count, masses
from jpaired.estimands import Fit
from jpaired.rules.scales import UNIT_RANGE, studentize


@dataclass(frozen=True, eq=False)
class ScoreRule:
    """Compares (estimate - null) / sqrt(null (1 - null) / size) with Student's t."""

    estimate: Floats
    size: Floats
    degrees_of_freedom: Floats
    null: float
    limits: tuple[float, float] = UNIT_RANGE

    @np.errstate(all="ignore")
    def statistic(self) -> Floats:
        error_at_null = np.sqrt(self.null * (1 - self.null) / self.size)
        return np.asarray(studentize(np, self.estimate - self.null, error_at_null))

    def tails(self) -> tuple[Floats, Floats]:
        from scipy.special import stdtr

        statistic = self.statistic()
        return stdtr(self.degrees_of_freedom, -statistic), stdtr(self.degrees_of_freedom, statistic)

    def bound(self, alpha: float, sign: int) -> Floats:
        from scipy.special import stdtrit

        step = -sign * stdtrit(self.degrees_of_freedom, alpha) / np.sqrt(self.size)
        spread = np.sqrt(self.estimate * (1 - self.estimate) + step**2 / 4)
        bound = (self.estimate + step**2 / 2 - step * spread) / (1 + step**2)
        return np.asarray(np.clip(bound, *self.limits))


def effective_size(estimate: Floats, variance: Floats, otherwise: Floats) -> Floats:
    """Return the number of binomial trials that would have this variance."""
    return np.asarray(np.divide(estimate * (1 - estimate), variance, out=otherwise.copy(), where=variance > 0))


def score_rule(fit: Fit, null: float) -> ScoreRule:
    """Kish's count gives the degrees of freedom, and stands in for the size where the standard error is zero."""
    kish = kish_count(masses(fit.detail.outcome != CENSORED))
    size = effective_size(fit.estimate, fit.standard_error**2, otherwise=kish)
    return ScoreRule(estimate=fit.estimate, size=size, degrees_of_freedom=kish, null=null)
