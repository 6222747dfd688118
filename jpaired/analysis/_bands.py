"""A simultaneous band over several settings of one measure, by one bootstrap of the pairs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats, pad, take, unsort
from jpaired.data import DataSets
from jpaired.data.sorting import pair_keys
from jpaired.estimands import AutodiffEstimator, BoundFunction, Estimand, studentized
from jpaired.inference import FittedPairs, Test, references
from jpaired.options import Options, Parameters
from jpaired.results import Result, made_simultaneous
from jpaired.rules import StudentizedRule
from jpaired.rules.references import NormalReference, Reference, extremes_of


def _with_common_draws(measure: Estimand, numbers: NDArray[np.int64]) -> AutodiffEstimator:
    """A measure orders its pairs in a way that depends on its parameters. Here each pair keeps one draw throughout."""

    def bind(sets: DataSets, parameters: Parameters, mirrored: bool) -> BoundFunction:
        bound = measure.bind(sets, parameters, mirrored)
        return bound._replace(number=pad(take(numbers, bound.order), bound.number.shape[-1]))

    return replace(measure.general, bind=bind)


def band(fitted: FittedPairs, tests: Sequence[Test], results: Sequence[Result], options: Options) -> list[Result]:
    """Swaps would not do: they do not reproduce the correlation between the statistics."""
    rules = [fitted.normal_rule(test) for test in tests]
    numbers = unsort(np.arange(len(fitted.pairs)), np.argsort(pair_keys(fitted.data), -1))
    sizes = [result.n_resamples for result in results if result.n_resamples]
    options = replace(options, n_resamples=max([options.n_resamples, *sizes]))

    def bootstrapped(test: Test, rule: StudentizedRule) -> Floats:
        fits = {test.measure.name: fitted.fit(test.measure, test.parameters)}
        moments = _with_common_draws(test.measure, numbers).moments(fitted.sets, test.parameters, fits, "weights")
        [resampled] = references(studentized(moments, [rule.centre_of_resamples()]), options, test.method)
        return resampled.values[0]

    # A setting without a standard error has no interval, and plays no part.
    usable = [(test, rule) for test, rule in zip(tests, rules, strict=True) if rule.error.item() > 0]
    reference: Reference = NormalReference()
    if usable:
        reference = extremes_of(bootstrapped(test, rule) for test, rule in usable)
    return [
        made_simultaneous(result, rule, reference, options.seed) for result, rule in zip(results, rules, strict=True)
    ]
