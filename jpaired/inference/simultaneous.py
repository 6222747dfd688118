"""Intervals and p-values that hold for several results at once, from the most extreme of their statistics."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats, pad, take
from jpaired._support.notes import is_about_one_pvalue
from jpaired.data.pairs import DataSets
from jpaired.estimands.autodiff import AutodiffEstimator, BoundFunction
from jpaired.estimands.designs import draw_numbers
from jpaired.estimands.fit import studentized
from jpaired.inference.driver import FittedPairs
from jpaired.inference.resamples import references
from jpaired.inference.tests import Test
from jpaired.options import Options, Parameters
from jpaired.results.conclude import conclude
from jpaired.results.references import ExtremesReference, NormalReference, Reference, extremes_of
from jpaired.results.result import DESIGN_FIELDS, Result, words_of
from jpaired.results.rule_notes import monte_carlo_notes, rule_notes
from jpaired.results.rules import (
    Rule,
    RuleWithError,
    counted_pvalue,
    pvalue,
    with_reference,
)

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
class _ConservativeRule:
    """The more conservative of two rules, so that an adjustment never makes a result look better."""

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


def made_simultaneous(result: Result, normal: RuleWithError, reference: Reference, seed: int) -> Result:
    """Return the result with a max-T interval and an adjusted p-value.

    `normal` is its asymptotic rule, and `reference` the distribution of the extremes.
    """
    options = Options(alternative=result.alternative, confidence_level=result.confidence_level)
    words = words_of(result)
    side = words.side(result.alternative)
    alone = normal if result._rule is None else result._rule
    joint = with_reference(normal, reference)
    adjusted = conclude(
        _ConservativeRule(alone=alone, joint=joint, estimate=alone.estimate, null=alone.null, limits=alone.limits),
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
    if any(case.error.item() for case in normal.cases):
        notes += rule_notes(with_reference(normal, reference.largest), options.confidence_level, options.alternative)
    notes += monte_carlo_notes(with_error, size, options.sides, options)
    return replace(
        adjusted, n_resamples=size, seed=seed, pvalue_error=with_error.error, notes=tuple(dict.fromkeys(notes))
    )


def _with_common_draws(estimator: AutodiffEstimator, numbers: NDArray[np.int64]) -> AutodiffEstimator:
    """A measure orders its pairs in a way that depends on its parameters. Here each unit keeps one draw throughout."""

    def bind(sets: DataSets, parameters: Parameters, mirrored: bool) -> BoundFunction:
        bound = estimator.bind(sets, parameters, mirrored)
        return bound._replace(number=pad(take(numbers, bound.order), bound.number.shape[-1]))

    return replace(estimator, bind=bind)


def band(fitted: FittedPairs, tests: Sequence[Test], results: Sequence[Result], options: Options) -> list[Result]:
    """Return the results with simultaneous max-T intervals and adjusted p-values, by bootstrap.

    Swaps are not used, since they do not reproduce the correlation between the statistics.
    """
    numbers = draw_numbers(fitted.sets)
    sizes = [result.n_resamples for result in results if result.n_resamples]
    options = replace(options, n_resamples=max([options.n_resamples, *sizes]))

    def bootstrapped(case: FittedPairs, test: Test) -> Floats:
        fits = {test.measure.name: case.fit(test.measure, test.parameters)}
        estimator = _with_common_draws(case.general(test.measure), numbers)
        moments = estimator.moments(fitted.sets, test.parameters, fits, "weights")
        centre = case.normal_rule(test).centre_of_resamples()
        [resampled] = references(studentized(moments, [centre]), options, f"band of the {test.measure.words.short}")
        return resampled.values[0]

    # A setting without a standard error has no interval, and plays no part.
    usable = [(case, test) for case in fitted.cases() for test in tests if case.normal_rule(test).error.item() > 0]
    reference: Reference = NormalReference()
    if usable:
        reference = extremes_of(bootstrapped(case, test) for case, test in usable)
    return [
        made_simultaneous(result, fitted.large_sample_rule(test._replace(method="asymptotic")), reference, options.seed)
        for result, test in zip(results, tests, strict=True)
    ]
