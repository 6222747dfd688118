"""Intervals and p-values that hold for several results at once, from the most extreme of their statistics."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jpaired._support.arrays import Floats
from jpaired.options import Parameters, Question
from jpaired.results import Result, conclude, monte_carlo_notes, rule_notes, without_monte_carlo, words_of
from jpaired.rules import ExtremesReference, Reference, Rule, StudentizedRule, counted_pvalue, pvalue, sides_of


@dataclass(frozen=True, eq=False)
class _MoreCarefulRule:
    """The more careful of two rules, so that an adjustment never makes a result look better."""

    alone: Rule
    joint: Rule
    estimate: Floats
    null: float
    limits: tuple[float, float]

    def statistic(self) -> Floats:
        return self.alone.statistic()

    def tails(self) -> tuple[Floats, Floats]:
        greater, less = np.maximum(self.alone.tails(), self.joint.tails())
        return greater, less

    def bound(self, alpha: float, sign: int) -> Floats:
        return (np.minimum if sign > 0 else np.maximum)(self.alone.bound(alpha, sign), self.joint.bound(alpha, sign))


def made_simultaneous(result: Result, normal: StudentizedRule, reference: Reference, seed: int) -> Result:
    """`normal` is the result's asymptotic rule, and `reference` that of the extremes."""
    alone, words = result._rule or normal, words_of(result)
    question = Question(result.alternative, result.confidence_level)
    joint, side = replace(normal, reference=reference), words.side(result.alternative)
    rule = _MoreCarefulRule(alone, joint, alone.estimate, alone.null, alone.limits)
    found = conclude(rule, question, without_monte_carlo(result.notes), words=words, **_kept(result), simultaneous=True)
    adjusted = pvalue(joint, side).item()
    found = replace(found, pvalue=float(np.maximum(adjusted, result.pvalue)), influence=result.influence)
    if not isinstance(reference, ExtremesReference):
        return found
    resampled, sides = reference.largest, sides_of(side)
    counted = counted_pvalue(found.pvalue, sides, resampled)
    notes = rule_notes(replace(normal, reference=resampled), question) if normal.error.item() else []
    notes += monte_carlo_notes(counted, resampled, sides, result.confidence_level, None)
    notes = list(dict.fromkeys([*found.notes, *notes]))
    return replace(found, n_resamples=resampled.sizes.item(), seed=seed, pvalue_error=counted.error, notes=tuple(notes))


def _kept(result: Result) -> dict[str, Any]:
    names = ("method", "standard_error", "n", "seed", "description", "group", "rmst1", "rmst2", *Parameters._fields)
    return {name: getattr(result, name) for name in names}
