"""A simultaneous band over several settings of one measure, by one bootstrap of the pairs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats, pad, take, unsort
from jpaired.data import Observations
from jpaired.data.sorting import pair_keys
from jpaired.estimands import AutodiffEstimator, BoundFunction, Estimand, studentized
from jpaired.inference import FittedPairs, Test, made_simultaneous, options_under, references
from jpaired.options import Parameters, Plan
from jpaired.results import Result
from jpaired.rules import NormalReference, Reference, StudentizedRule, extremes_of


def _with_common_draws(measure: Estimand, numbers: NDArray[np.int64]) -> AutodiffEstimator:
    """A measure orders its pairs in a way that depends on its options. Here each pair keeps one draw throughout."""

    def bind(data: Observations, options: Parameters, mirrored: bool) -> BoundFunction:
        bound = measure.bind(data, options, mirrored)
        return bound._replace(number=pad(take(numbers, bound.order), bound.number.shape[-1]))

    return replace(measure.general, bind=bind)


def band(analysis: FittedPairs, tests: Sequence[Test], results: Sequence[Result], plan: Plan) -> list[Result]:
    """Swaps would not do: they do not reproduce the correlation between the statistics."""
    tests = [test._replace(options=options_under(test, plan.method)) for test in tests]
    rules, data = [analysis.normal_rule(test) for test in tests], analysis.data
    numbers = unsort(np.arange(len(analysis.pairs)), np.argsort(pair_keys(data), -1))
    size = max(plan.n_resamples, *(result.n_resamples or 0 for result in results))

    def resampled(test: Test, rule: StudentizedRule) -> Floats:
        fits = {test.measure.name: analysis.fit(test.measure, test.options)}
        moments = _with_common_draws(test.measure, numbers).moments(data, test.options, fits, "weights")
        return references(plan._replace(n_resamples=size), studentized(moments, [rule.resampled_round()]))[0].values[0]

    # A setting without a standard error has no interval, and plays no part.
    usable = [(test, rule) for test, rule in zip(tests, rules, strict=True) if rule.error.item() > 0]
    reference: Reference = extremes_of(resampled(*own) for own in usable) if usable else NormalReference()
    return [made_simultaneous(result, rule, reference, plan.seed) for result, rule in zip(results, rules, strict=True)]
