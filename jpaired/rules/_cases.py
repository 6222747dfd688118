"""A rule for an estimand of which the data show only a worst and a best case."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jpaired._support.arrays import Floats
from jpaired.rules._rules import Rule, StudentizedRule, pvalue
from jpaired.rules.references import Reference


@dataclass(frozen=True, eq=False)
class CasesRule:
    """The lower bound and its p-value come from the case with the lower estimate, and the upper from the other."""

    estimate: Floats
    worst: StudentizedRule
    best: StudentizedRule

    @property
    def null(self) -> float:
        return self.worst.null

    @property
    def limits(self) -> tuple[float, float]:
        return self.worst.limits

    @np.errstate(invalid="ignore")
    def _from_case(self, sign: int, of_worst: Floats, of_best: Floats, careful: Floats, otherwise: float) -> Floats:
        """Take the lower (+1) or the upper (-1) case's value, or `careful` where their estimates are equal.

        `otherwise` stands in where that case has no value, but the other has.
        """
        gap = sign * (self.best.estimate - self.worst.estimate)
        value = np.select([gap > 0, gap < 0], [of_worst, of_best], careful)
        either_is_known = ~np.isnan(of_worst) | ~np.isnan(of_best)
        return np.where(np.isnan(value) & either_is_known, otherwise, value)

    def statistic(self) -> Floats:
        """Return that of the case which is nearer to the null, or 0 where the null lies between them."""
        of_worst = self.worst.statistic()
        of_best = self.best.statistic()
        return np.clip(0.0, np.minimum(of_worst, of_best), np.maximum(of_worst, of_best))

    def tails(self) -> tuple[Floats, Floats]:
        greater, less = (
            self._from_case(sign, of_worst, of_best, np.maximum(of_worst, of_best), otherwise=1.0)
            for sign, of_worst, of_best in zip((+1, -1), self.worst.tails(), self.best.tails(), strict=True)
        )
        return greater, less

    def bound(self, alpha: float, sign: int) -> Floats:
        of_worst = self.worst.bound(alpha, sign)
        of_best = self.best.bound(alpha, sign)
        lowest, highest = self.limits
        if sign > 0:
            return self._from_case(sign, of_worst, of_best, np.minimum(of_worst, of_best), otherwise=lowest)
        return self._from_case(sign, of_worst, of_best, np.maximum(of_worst, of_best), otherwise=highest)


def over_cases(estimate: Floats, cases: Sequence[StudentizedRule]) -> StudentizedRule | CasesRule:
    """Take the one rule of an ordinary estimand, or those of the worst and the best case."""
    if len(cases) == 1:
        return cases[0]
    worst, best = cases
    return CasesRule(estimate, worst, best)


def deciding_number(rule: Rule, side: str) -> tuple[int, str]:
    """For one data set, return the number of the case that gives the p-value, and the side on which it does."""
    if not isinstance(rule, CasesRule):
        return 0, side
    greater, less = rule.tails()
    if side == "two-sided":
        side = "greater" if greater <= less else "less"
    tail = greater if side == "greater" else less
    return int(pvalue(rule.worst, side).item() != tail.item()), side


def deciding_case(rule: Rule, side: str) -> Rule:
    if not isinstance(rule, CasesRule):
        return rule
    number, _ = deciding_number(rule, side)
    return cases_of(rule)[number]


def cases_of(rule: StudentizedRule | CasesRule) -> list[StudentizedRule]:
    return [rule.worst, rule.best] if isinstance(rule, CasesRule) else [rule]


def with_reference(rule: StudentizedRule | CasesRule, reference: Reference) -> StudentizedRule | CasesRule:
    return over_cases(rule.estimate, [replace(case, reference=reference) for case in cases_of(rule)])
