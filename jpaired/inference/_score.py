"""The small-sample option for the RTE: Wilson's score test on an effective sample size."""

from dataclasses import dataclass

import numpy as np

from jpaired.inference._reference import Floats
from jpaired.inference._rules import UNIT_RANGE
from jpaired.inference._scales import studentize


@dataclass(frozen=True, eq=False)
class Score:
    """Compares (estimate - null) / sqrt(null (1 - null) / size) with Student's t."""

    estimate: Floats
    size: Floats
    degrees_of_freedom: Floats
    null: float
    limits: tuple[float, float] = UNIT_RANGE

    @np.errstate(all="ignore")
    def statistic(self) -> Floats:
        return np.asarray(studentize(np, self.estimate - self.null, np.sqrt(self.null * (1 - self.null) / self.size)))

    def tails(self) -> tuple[Floats, Floats]:
        from scipy.special import stdtr

        return stdtr(self.degrees_of_freedom, -self.statistic()), stdtr(self.degrees_of_freedom, self.statistic())

    def bound(self, alpha: float, sign: int) -> Floats:
        from scipy.special import stdtrit

        step = -sign * stdtrit(self.degrees_of_freedom, alpha) / np.sqrt(self.size)
        spread = np.sqrt(self.estimate * (1 - self.estimate) + step**2 / 4)
        return np.asarray(np.clip((self.estimate + step**2 / 2 - step * spread) / (1 + step**2), *self.limits))


def score_rule(estimate: Floats, standard_error: Floats, masses: Floats, null: float) -> Score:
    """`masses` are the probabilities that the estimate puts on each row and on the tail.

    Censoring piles them up on a few late rows. Kish's count of the rows that matter gives the degrees of freedom,
    and stands in for the size where the standard error is zero.
    """
    kish = 1 / np.sum(masses**2, -1)
    size = np.divide(estimate * (1 - estimate), standard_error**2, out=kish.copy(), where=standard_error > 0)
    return Score(estimate, size, kish, null)
