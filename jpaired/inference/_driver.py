"""The one path from tests to rules and results. An analysis has one data set, and a simulation has hundreds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jpaired._support.arrays import Floats
from jpaired._support.errors import InputError
from jpaired._support.notes import Note, warn
from jpaired.data import DataSets, Pairs, data_sets, observations
from jpaired.estimands import Estimand, Estimator, Fit, FittedTest, Measure, ResamplingJob, studentized
from jpaired.inference._precision import sharpen
from jpaired.inference._references import references
from jpaired.inference._tests import Test, the_test
from jpaired.options import RESAMPLING_METHODS, Options, Parameters
from jpaired.resampling import Scheme
from jpaired.results import Guard, Result, conclude
from jpaired.rules import MonteCarloPValue, Rule, StudentizedRule
from jpaired.rules.guard import shape_of, why_thin
from jpaired.rules.scales import error_on_scale

_CURE = "Treat this as rough: only more pairs or events would help."
_CURE_FOR_A_MEASURE = f"{_CURE} In a small trial, the RTE with method 'beta' holds."


class FittedSets:
    """Data sets with their fits, each of which is made once.

    A simulation gives the number of its first data set, which decides the draws, and the device to run on.
    """

    def __init__(self, sets: DataSets, first_set: int = 0, device: Any = None) -> None:
        self.sets = sets
        self.data = sets.observations
        self._first_set = first_set
        self._device = device
        self._fits: dict[tuple[Estimator, Parameters], Mapping[str, Fit]] = {}

    def only(self, number: int) -> "FittedSets":
        """Return one of the data sets, which keeps its draws."""
        return FittedSets(data_sets(self.sets.pairs(number)), self._first_set + number, self._device)

    def fit(self, measure: Estimand, parameters: Parameters) -> Fit:
        key = (measure.estimator, parameters)
        if key not in self._fits:
            self._fits[key] = measure.estimator.fit(self.sets, parameters)
        return self._fits[key][measure.name]

    @np.errstate(all="ignore")
    def normal_rule(self, test: Test) -> StudentizedRule:
        fit = self.fit(test.measure, test.parameters)
        scale = test.measure.scale_for(test.parameters)
        error = fit.standard_error
        if scale != "log":  # a ratio's standard error is already that of its logarithm
            error = error_on_scale(np, scale, fit.estimate, error)
        return StudentizedRule(
            estimate=fit.estimate,
            error=np.where(error > 0, error, 0.0),
            null=test.measure.no_effect_in(self.sets, test.parameters) if math.isnan(test.null) else test.null,
            scale=scale,
            limits=test.measure.limits_for(test.parameters),
            size=fit.size,
        )

    def moments(self, tests: Sequence[Test], scheme: Scheme) -> ResamplingJob:
        fits = {test.measure.name: self.fit(test.measure, test.parameters) for test in tests}
        return tests[0].measure.estimator.moments(self.sets, tests[0].parameters, fits, scheme)

    def _rule_before_resampling(self, test: Test) -> StudentizedRule:
        rule = self.normal_rule(test)
        if test.method == "permutation":
            return replace(rule, centre=test.measure.no_effect_in(self.sets, test.parameters))
        return rule

    def resampled_rules(self, tests: Sequence[Test], options: Options) -> tuple[list[StudentizedRule], ResamplingJob]:
        """Return a rule for each of some tests that share their work, and the job that resampled them."""
        method = tests[0].method
        rules = [self._rule_before_resampling(test) for test in tests]
        moments = self.moments(tests, "swaps" if method == "permutation" else "weights")
        job = studentized(moments, [rule.centre_of_resamples() for rule in rules])
        found = references(job, options, method, first_set=self._first_set, device=self._device)
        return [replace(rule, reference=reference) for rule, reference in zip(rules, found, strict=True)], job

    def rules(self, tests: Sequence[Test], options: Options) -> Sequence[Rule]:
        """Return a rule for each of some tests that share their work."""
        method = tests[0].method
        if method in RESAMPLING_METHODS:
            rules, _ = self.resampled_rules(tests, options)
            return rules
        if method == "asymptotic":
            return [self.normal_rule(test) for test in tests]
        make_rule = tests[0].measure.extra_methods[method].rule
        return [make_rule(self.fit(test.measure, test.parameters), test.null) for test in tests]


class FittedPairs(FittedSets):
    """One data set, and its results."""

    def __init__(self, pairs: Pairs) -> None:
        super().__init__(data_sets(pairs))
        self.pairs = pairs

    def why_undefined(self, test: Test) -> str | None:
        reason = test.measure.why_unfit(self.pairs, test.parameters)
        return reason or test.measure.undefined(self.pairs, self.fit(test.measure, test.parameters))

    def why_no_swaps(self, test: Test) -> str | None:
        if test.method != "permutation":
            return None
        return test.measure.why_no_swaps(self.pairs, test.parameters)

    def times_without_events(self) -> list[str]:
        events = (self.pairs.event1, self.pairs.event2)
        return [name for name, event in zip(self.pairs.names, events, strict=True) if not event.any()]

    def result(self, test: Test, options: Options) -> Result:
        [result] = self.results([test], options)
        return result

    def results(self, tests: Sequence[Test], options: Options) -> list[Result]:
        """Return a result for each of some tests that share their work."""
        for test in tests:
            self._refuse_impossible(test, options)
        if not tests[0].resamples or options.precision is None:
            rules = self.rules(tests, options)
            return [self._conclude(test, rule, options) for test, rule in zip(tests, rules, strict=True)]

        first_rules, job = self.resampled_rules(tests, options)
        results = []
        for output, (test, first_rule) in enumerate(zip(tests, first_rules, strict=True)):
            rule, tilted = sharpen(test, first_rule, options, job, output, partial(self._gains, test))
            results.append(self._conclude(test, rule, options, tilted))
        return results

    def _refuse_impossible(self, test: Test, options: Options) -> None:
        if test.method in test.measure.extra_methods and options.transform != test.parameters.transform:
            raise InputError(f"method {test.method!r} takes no transform. Leave transform at 'identity'.")
        reason = self.why_undefined(test)
        if reason:
            raise InputError(reason)
        reason = self.why_no_swaps(test)
        if reason:
            raise InputError(f"{reason} Use method='bootstrap'.")

    def _gains(self, test: Test) -> Floats:
        """Return how much each coin's pair adds to the estimate while it is not swapped, to first order."""
        _, of_pairs, of_images = test.measure.general.at_equal_weights(self.sets, test.parameters)
        return (of_pairs - of_images) / 2

    def _notes(self, measure: Estimand, fitted: FittedTest) -> list[Note]:
        notes = measure.doubts_about(fitted)
        for name in self.times_without_events():
            text = f"{name} has no observed event at all. Check its status: the estimate rests on censored times alone."
            notes.append(Note(text, "no_events"))
        return notes

    def _conclude(self, test: Test, rule: Rule, options: Options, tilted: MonteCarloPValue | None = None) -> Result:
        fit = self.fit(test.measure, test.parameters)
        fitted = FittedTest(
            pairs=self.pairs,
            parameters=test.parameters,
            method=test.method,
            options=options,
            fit=fit,
            rule=rule,
            refit=partial(self.fit, test.measure),
        )
        return conclude(
            rule,
            options,
            test.measure.words,
            guard=_guard(test.measure, fitted),
            notes=self._notes(test.measure, fitted),
            influence=fit.influence,
            tilted=tilted,
            method=test.method,
            standard_error=fit.standard_error.item(),
            n=len(self.pairs),
            seed=test.seed_used(options),
            description=test.measure.describe(self.pairs.names, test.parameters, None),
            **test.parameters._asdict(),
            **{name: values.item() for name, values in fit.fields.items()},
        )


def _guard(measure: Estimand, test: FittedTest) -> Guard | None:
    if test.method in measure.extra_methods and measure.extra_methods[test.method].holds_on_thin_data:
        return None
    [influence] = test.fit.influence
    cause = measure.blind_spot(test)
    if cause is None and test.fit.standard_error.item() > 0:
        limits = measure.guard_limits(observations(test.pairs), test.parameters)
        cause = why_thin(shape_of(influence), limits.for_method(test.method))
    safer_test = None if measure.safer_test is None else partial(measure.safer_test, test)
    cure = _CURE_FOR_A_MEASURE if isinstance(measure, Measure) else _CURE
    return Guard(influence=influence, cause=cause, cure=cure, safer_test=safer_test)


def run_test(measure: Measure, pairs: Pairs, options: Options, null: float) -> Result:
    """The body of each measure's own function."""
    options = replace(options, nulls=(measure.null_value(null),))
    test = the_test(measure, options)
    result = FittedPairs(pairs).result(test, options)
    warn(result.notes)
    return result
