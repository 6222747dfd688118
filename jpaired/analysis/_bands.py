"""A simultaneous band over several settings of one measure, by one bootstrap of the units."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats, pad, take
from jpaired.data import DataSets
from jpaired.designs import draw_numbers
from jpaired.estimands import AutodiffEstimator, BoundFunction, studentized
from jpaired.inference import FittedPairs, Test, references
from jpaired.options import Options, Parameters
from jpaired.results import Result, made_simultaneous
from jpaired.rules.references import NormalReference, Reference, extremes_of


def _with_common_draws(estimator: AutodiffEstimator, numbers: NDArray[np.int64]) -> AutodiffEstimator:
    """A measure orders its pairs in a way that depends on its parameters. Here each unit keeps one draw throughout."""

    def bind(sets: DataSets, parameters: Parameters, mirrored: bool) -> BoundFunction:
        bound = estimator.bind(sets, parameters, mirrored)
        return bound._replace(number=pad(take(numbers, bound.order), bound.number.shape[-1]))

    return replace(estimator, bind=bind)


def band(fitted: FittedPairs, tests: Sequence[Test], results: Sequence[Result], options: Options) -> list[Result]:
    """Swaps would not do: they do not reproduce the correlation between the statistics."""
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
        made_simultaneous(result, fitted.large_sample_rule(test), reference, options.seed)
        for result, test in zip(results, tests, strict=True)
    ]
