"""Intervals and p-values that hold for several results at once, from the most extreme of their statistics."""

from dataclasses import dataclass, replace

import numpy as np

from jpaired._support.arrays import Floats
from jpaired._support.notes import is_about_one_pvalue
from jpaired.options import Options, Parameters
from jpaired.results._conclude import conclude
from jpaired.results._result import DESIGN_FIELDS, Result, words_of
from jpaired.results._rule_notes import monte_carlo_notes, rule_notes
from jpaired.rules import CasesRule, Rule, StudentizedRule, cases_of, counted_pvalue, pvalue, with_reference
from jpaired.rules.references import ExtremesReference, Reference

# The fields that an adjustment leaves as they are.
_KEPT = (
    "method",
    "standard_error",
    "n",
    "seed",
    "description",
    "group",
    "rmst1",
    "rmst2",
    *Parameters._fields,
    *DESIGN_FIELDS,
)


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
        alone = self.alone.bound(alpha, sign)
        joint = self.joint.bound(alpha, sign)
        return np.minimum(alone, joint) if sign > 0 else np.maximum(alone, joint)


def made_simultaneous(result: Result, normal: StudentizedRule | CasesRule, reference: Reference, seed: int) -> Result:
    """`normal` is the result's asymptotic rule, and `reference` that of the extremes."""
    options = Options(alternative=result.alternative, confidence_level=result.confidence_level)
    words = words_of(result)
    side = words.side(result.alternative)
    alone = normal if result._rule is None else result._rule
    joint = with_reference(normal, reference)
    adjusted = conclude(
        _MoreCarefulRule(alone=alone, joint=joint, estimate=alone.estimate, null=alone.null, limits=alone.limits),
        options,
        words,
        guard=None,  # the result's notes hold what it found
        notes=[note for note in result.notes if not is_about_one_pvalue(note)],
        simultaneous=True,
        **{name: getattr(result, name) for name in _KEPT},
    )
    value = float(np.maximum(pvalue(joint, side).item(), result.pvalue))
    adjusted = replace(adjusted, pvalue=value, influence=result.influence)
    if not isinstance(reference, ExtremesReference):
        return adjusted

    size = reference.largest.sizes.item()
    with_error = counted_pvalue(value, options.sides, reference.largest)
    notes = list(adjusted.notes)
    if any(case.error.item() for case in cases_of(normal)):
        notes += rule_notes(with_reference(normal, reference.largest), options.confidence_level, options.alternative)
    notes += monte_carlo_notes(with_error, size, options.sides, options)
    return replace(
        adjusted, n_resamples=size, seed=seed, pvalue_error=with_error.error, notes=tuple(dict.fromkeys(notes))
    )
