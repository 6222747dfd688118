"""The median of time2 / time1: the delta at which the RTE crosses one half."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from jpaired._support import checks
from jpaired._support.arrays import Floats, capacity_for
from jpaired._support.wording import cut_at
from jpaired.columns.ties import NEAR_TIE
from jpaired.data import Observations, Pairs
from jpaired.inference import FittedPairs, FittedSets, Test
from jpaired.measures import RTE
from jpaired.options import RESAMPLING_METHODS, Plan, check_plan, check_question
from jpaired.resampling import Rng
from jpaired.results import Result, announce, conclude, without_monte_carlo
from jpaired.results.wording import MeasureWords
from jpaired.rules.scales import ROUNDING

_WORDS = MeasureWords("median_ratio", "Median ratio", "median ratio")
_MOST_STRETCHES, _PAIRS_IN_A_BATCH, _MOST_IN_A_BATCH = 126, 2**16, 32
_CLOSE_ENOUGH = 1e-7

# From the RTE and its p-values against "greater" and "less", at several deltas, to where something holds.
Condition = Callable[[Floats], NDArray[np.bool_]]


@dataclass(frozen=True, eq=False)
class _CrossingRule:
    """The test of one half over all deltas, as a rule. The RTE is a step function of delta, and mostly falls."""

    data: Observations
    tau: float
    plan: Plan
    null: float
    limits: tuple[float, float] = (0.0, math.inf)

    @property
    def _batch(self) -> int:
        """Resampled data sets go singly, so that every delta has the same seed."""
        most = min(_MOST_IN_A_BATCH, _PAIRS_IN_A_BATCH // capacity_for(self.data.time1.size))
        return 1 if self.plan.method in RESAMPLING_METHODS else max(1, most)

    def _tested(self, deltas: Floats) -> Floats:
        """Dividing the second times by delta gives the RTE at that delta, with tau2 = delta * tau."""
        found, size = [], self._batch
        for start in range(0, len(deltas), size):
            scaled = self.data._replace(time2=self.data.time2 / np.resize(deltas[start : start + size], (size, 1)))
            sample = FittedSets(Observations._make(np.broadcast_arrays(*scaled)))
            [rule], _ = sample.rules([Test(RTE, RTE.options(self.tau, tail="tie"), 0.5)], self.plan)
            # With no standard error, the estimate itself says on which side the crossing lies.
            certain = (rule.estimate <= 0.5, rule.estimate >= 0.5)
            found.append([rule.estimate, *np.where(np.isnan(rule.tails()), certain, rule.tails())])
        return np.concatenate(found, -1)[:, : len(deltas)]

    @cached_property
    def _cut_first(self) -> Floats:
        first = np.minimum(self.data.time1, self.tau)
        return np.unique(first[first > 0])

    @cached_property
    def _grid(self) -> tuple[Floats, Floats]:
        """Test between the pairs' own ratios, and beyond them, where nothing changes any more."""
        first, second = np.minimum(self.data.time1, self.tau), self.data.time2
        usable = (first > 0) & (second > 0)
        ratios = np.unique(second[usable] / first[usable]) if usable.any() else np.ones(1)
        between = np.sqrt(ratios[:-1] * ratios[1:])[ratios[:-1] < ratios[1:] * (1 - _CLOSE_ENOUGH)]
        deltas = np.concatenate([ratios[:1] / 2, between[:: 1 + len(between) // _MOST_STRETCHES], 2 * ratios[-1:]])
        return deltas, self._tested(deltas)

    def _step_between(self, one: float, other: float) -> float:
        """The RTE steps only where a second time meets delta times some first time."""
        low, high = min(one, other) * (1 - 2 * NEAR_TIE), max(one, other) * (1 + 2 * NEAR_TIE)
        seconds = np.unique(self.data.time2)
        nearest = (
            seconds[np.minimum(np.searchsorted(seconds, low * self._cut_first), len(seconds) - 1)] / self._cut_first
        )
        return float(min(nearest[(low <= nearest) & (nearest <= high)], default=math.sqrt(low * high)))

    def outermost(self, condition: Condition, sign: int) -> float:
        """Return the least (+1) or the greatest (-1) delta at which the condition holds."""
        deltas, holds = self._grid[0][::sign], condition(self._grid[1])[::sign]
        if holds[0] or not holds.any():
            return self.limits[::sign][not holds[0]]
        outside, inside = deltas[holds.argmax() - 1 : holds.argmax() + 1]
        while abs(math.log(inside / outside)) > _CLOSE_ENOUGH:
            deltas = np.geomspace(outside, inside, self._batch + 2)
            first = np.append(condition(self._tested(deltas[1:-1])), True).argmax()
            outside, inside = deltas[first : first + 2]
        return self._step_between(outside, inside)

    @cached_property
    def crossings(self) -> tuple[float, float]:
        """The two differ where the RTE is exactly one half over a stretch, or crosses it several times."""
        first = self.outermost(lambda found: found[0] <= 0.5 + ROUNDING, +1)
        return first, self.outermost(lambda found: found[0] >= 0.5 - ROUNDING, -1)

    @property
    def estimate(self) -> Floats:
        low, high = self.crossings
        return np.array([math.nan if low != high and math.isinf(high) else (low + high) / 2])

    def statistic(self) -> Floats:
        return self._tested(np.array([self.null]))[0]

    def tails(self) -> tuple[Floats, Floats]:
        _, greater, less = self._tested(np.array([self.null]))
        return greater, less

    def bound(self, alpha: float, sign: int) -> Floats:
        return np.array([self.outermost(lambda found: found[1 if sign > 0 else 2] > alpha * (1 + 1e-12), sign)])

    def notes(self) -> list[str]:
        (low, high), (deltas, (effects, _, _)) = self.crossings, self._grid
        if math.isinf(high):
            return ["The RTE does not fall below one half at any delta, so the median is not reached."]
        if high > 1.05 * low and np.any(np.abs(effects[(low < deltas) & (deltas < high)] - 0.5) > ROUNDING):
            return [
                f"The RTE crosses one half more than once, from {low:.3g} to {high:.3g}. The estimate is the middle."
            ]
        return []


def median_ratio(
    pairs: Pairs,
    tau: float,
    *,
    null: float = 1.0,
    method: str = "beta",
    n_resamples: int = 9999,
    rng: Rng = None,
    alternative: str = "two-sided",
    confidence_level: float = 0.95,
) -> Result:
    """Estimate the median of time2 / time1, as the delta at which the RTE is one half, with tau2 = delta * tau.

    The interval spans the deltas at which the RTE's test of one half does not reject; a bound may be 0 or infinite.
    The p-value is that test's at `null`, and `statistic` is the RTE there. There is no standard error. Probability
    that is left over at the end of follow-up counts as a tie. The options are those of `rte`.

    >>> print(f"{median_ratio(Pairs([2, 4, 5], [3, 2, 10]), tau=11).estimate:g}")
    1.5
    """
    analysis, horizon, value = FittedPairs(pairs), checks.positive("tau", tau), checks.positive("null", null)
    plan, question = (
        check_plan(method, RTE.methods, n_resamples, rng, False),
        check_question(alternative, confidence_level),
    )

    def effect_at(delta: float) -> Result:
        return analysis.results([Test(RTE, RTE.options(horizon, delta, tail="tie"), 0.5)], plan, question)[0]

    rule, at_null = _CrossingRule(analysis.data, horizon, plan, value), effect_at(value)
    estimate, (first, second) = rule.estimate.item(), pairs.names
    there = effect_at(estimate) if 0 < estimate < math.inf else at_null
    notes = [
        *rule.notes(),
        *(f"For the RTE at delta {there.delta:.4g}: {own}" for own in without_monte_carlo(there.notes)),
    ]
    result = conclude(
        rule,
        question,
        [*notes, *(own for own in at_null.notes if own not in without_monte_carlo(at_null.notes))],
        words=_WORDS,
        method=plan.method,
        standard_error=math.nan,
        n=len(pairs),
        tau=horizon,
        tail="tie",
        description=f"The median of {second} / {first}, with {first} {cut_at(horizon, None)}.",
        **{name: getattr(at_null, name) for name in ("seed", "n_resamples", "exact", "pvalue_error")},
    )
    return announce(result)
