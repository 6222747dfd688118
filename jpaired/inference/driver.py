"""From one data set's tests to their results."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jpaired._support.arrays import Floats
from jpaired._support.errors import InputError
from jpaired._support.notes import Note, warn
from jpaired._support.wording import figure
from jpaired.data.design import Design
from jpaired.data.pairs import Pairs, data_sets, observations
from jpaired.data.sorting import masses
from jpaired.estimands.assumptions import signs_in
from jpaired.estimands.designs import NO_SWAPS, by_unit, cluster_shares, why_no_cases, why_no_units, why_not_offered
from jpaired.estimands.measure import Estimand, FittedTest, Measure
from jpaired.inference.fitted import FittedSets
from jpaired.inference.resamples import sharpen
from jpaired.inference.tests import Test, feasible_method, the_test
from jpaired.options import Options, Parameters
from jpaired.results.conclude import conclude
from jpaired.results.guard import Guard, shape_of, why_few_clusters, why_thin
from jpaired.results.result import Result
from jpaired.results.rules import CasesRule, MonteCarloPValue, Rule

NO_SWAPS_NOTE = Note(f"{NO_SWAPS} The bootstrap was used.", "no_swaps")
SPREAD_NOTE = Note(
    "Each event was spread evenly over the interval before its scan. That is a sensitivity analysis, which lessens "
    "the bias of a schedule but need not remove it.",
    "spread",
)
# A last complete pair that stands for more pairs than this hides a mass that follow-up may not reach.
_MOST_FOR_THE_LAST = 2


def design_fields(design: Design) -> dict[str, Any]:
    """Return the fields of a `Result` that do not depend on its measure."""
    scan1, scan2 = design.scans or (None, None)
    return {"n_clusters": design.n_clusters, "scan1": scan1, "scan2": scan2}


def _masses(fitted: FittedSets, test: Test) -> Floats:
    totals = fitted.rows.at(test.parameters).totals
    assert totals is not None
    [of_the_one_set] = masses(totals.event)
    return of_the_one_set


def case_fields(fitted: FittedSets, test: Test) -> dict[str, float]:
    if not fitted.design.successive:
        return {}
    worst, best = (case.fit(test.measure, test.parameters) for case in fitted.cases())
    return {
        "left_over": abs(float(_masses(fitted, test)[-1])),
        "worst": worst.estimate.item(),
        "worst_error": worst.standard_error.item(),
        "best": best.estimate.item(),
        "best_error": best.standard_error.item(),
    }


def _successive_notes(fitted: FittedSets, test: Test) -> list[Note]:
    found = case_fields(fitted, test)
    if found["left_over"] > 0:
        text = (
            f"Follow-up cannot reach a probability of {found['left_over']:.3g}. That leaves {figure(found['worst'])} "
            f"in the worst case and {figure(found['best'])} in the best. The estimate lies between them, and the "
            "interval and the p-value allow for both."
        )
        if test.measure.feels_ties:
            text += " Each case ties that probability at one time, so the true extremes lie somewhat further out."
        return [Note(text, "unreached")]
    of_pairs = _masses(fitted, test)[:-1]
    if np.round(of_pairs[-1] * len(of_pairs), 9) <= _MOST_FOR_THE_LAST:
        return []
    text = (
        f"The pair with the longest follow-up is complete, and so takes all of a probability of {of_pairs[-1]:.3g}, "
        "though censored pairs may have lived on. The interval does not allow for that, and can be too narrow."
    )
    return [Note(text, "follow_up")]


def design_notes(fitted: FittedSets, test: Test) -> list[Note]:
    notes = _successive_notes(fitted, test) if fitted.design.successive else []
    if fitted.design.scans is not None:
        notes.append(SPREAD_NOTE)
    return notes


def fields_of_cases(rule: Rule) -> dict[str, Any]:
    """The same fields for a contrast or a coefficient, whose rule has its standard errors."""
    if not isinstance(rule, CasesRule):
        return {}
    return {
        "worst": rule.worst.estimate.item(),
        "worst_error": rule.worst.error.item(),
        "best": rule.best.estimate.item(),
        "best_error": rule.best.error.item(),
    }


_CURE = "Treat this as rough: only more pairs or events would help."
_CURE_FOR_A_MEASURE = f"{_CURE} In a small trial, the RTE with method 'beta' holds."
CURE_FOR_CLUSTERS = "Treat this as rough: only more clusters would help."


class FittedPairs(FittedSets):
    """One data set, and its results."""

    def __init__(self, pairs: Pairs) -> None:
        super().__init__(data_sets(pairs))
        self.pairs = pairs

    def pairs_of_rows(self, parameters: Parameters) -> Pairs:
        return self.rows.at(parameters).sets.pairs(0)

    def why_undefined(self, test: Test) -> str | None:
        reason = why_not_offered(self.design, test.method) or why_no_units(self.design)
        reason = reason or self.why_unfit(test.measure, test.parameters)
        if reason or self.design.successive:
            return reason
        return test.measure.undefined(self.pairs, self.fit(test.measure, test.parameters))

    def why_unfit(self, measure: Estimand, parameters: Parameters) -> str | None:
        if not (self.design.successive and measure.words.is_functional):
            return measure.why_unfit(self.pairs_of_rows(parameters), parameters)
        try:
            reason = measure.why_unfit(self.pairs_of_rows(parameters), parameters)
        except KeyError as error:
            if not any(name in self.pairs.covariates for name in error.args):
                raise
            return (
                f"With successive times a functional cannot use the covariate {error}, which is unknown for the mass "
                "that follow-up cannot reach. Use compare_groups or regress."
            )
        return reason or why_no_cases(measure, self.sets, parameters, self.rows.at(parameters))

    def why_no_swaps(self, test: Test) -> str | None:
        if test.method != "permutation":
            return None
        if self.design.successive:
            return NO_SWAPS
        return test.measure.why_no_swaps(self.pairs_of_rows(test.parameters), test.parameters)

    def times_without_events(self) -> list[str]:
        events = (self.pairs.event1, self.pairs.event2)
        return [name for name, event in zip(self.pairs.names, events, strict=True) if not event.any()]

    def result(self, test: Test, options: Options) -> Result:
        feasible = test._replace(method=feasible_method(test.method, self.design))
        [result] = self.results([feasible], options)
        if feasible.method == test.method:
            return result
        return replace(result, notes=(*result.notes, NO_SWAPS_NOTE))

    def results(self, tests: Sequence[Test], options: Options) -> list[Result]:
        """Return a result for each of some tests that share their work."""
        for test in tests:
            self._refuse_impossible(test, options)
        if not tests[0].resamples or options.precision is None:
            rules = self.rules(tests, options)
            return [self._conclude(test, rule, options) for test, rule in zip(tests, rules, strict=True)]

        by_case = [case.resampled_rules(tests, options) for case in self.cases()]
        jobs = [job for _, job in by_case]
        results = []
        for output, test in enumerate(tests):
            first_rule = self.over_cases(test, [rules[output] for rules, _ in by_case])
            rule, tilted = sharpen(test, first_rule, options, jobs, output, partial(self._gains, test))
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
        """Return how much each coin's unit adds to the estimate while it is not swapped, to first order."""
        _, of_units, of_images = self.general(test.measure).at_equal_weights(self.sets, test.parameters)
        return (of_units - of_images) / 2

    def _notes(self, test: Test, fitted: FittedTest) -> list[Note]:
        notes = test.measure.doubts_about(fitted)
        if not self.design.successive:  # whose two cases allow for the end of follow-up
            notes += test.measure.notes(fitted)
        for name in self.times_without_events():
            text = f"{name} has no observed event at all. Check its status: the estimate rests on censored times alone."
            notes.append(Note(text, "no_events"))
        return notes + design_notes(self, test)

    def _why_thin(self, measure: Estimand, test: FittedTest) -> str | None:
        cause = None if self.design.successive else measure.blind_spot(test)
        for case in self.cases():
            fit = case.fit(measure, test.parameters)
            if cause is None and fit.standard_error.item() > 0:
                limits = measure.guard_limits(observations(self.pairs), test.parameters)
                cause = why_thin(shape_of(fit.influence[0]), limits.for_method(test.method))
        return cause

    def _guard(self, measure: Estimand, test: FittedTest) -> Guard | None:
        if test.method in measure.extra_methods and measure.extra_methods[test.method].holds_on_thin_data:
            return None
        if self.has_kink(measure, test.parameters):  # whose note says more
            return None
        [influence] = by_unit(test.fit.influence, self.design)
        if self.design.cluster is not None and test.fit.standard_error.item() > 0:
            cause = why_few_clusters(influence, cluster_shares(self.design)[0])
            if cause is not None:
                return Guard(influence=influence, cause=cause, cure=CURE_FOR_CLUSTERS)
        guard = Guard(influence=influence, cause=self._why_thin(measure, test), cure=_CURE)
        if not self.design.is_plain or not isinstance(measure, Measure):  # no safer method is on offer
            return guard
        safer_test = None if measure.safer_test is None else partial(measure.safer_test, test)
        return guard._replace(cure=_CURE_FOR_A_MEASURE, safer_test=safer_test)

    def _conclude(self, test: Test, rule: Rule, options: Options, tilted: MonteCarloPValue | None = None) -> Result:
        fit = self.fit(test.measure, test.parameters)
        fitted = FittedTest(
            pairs=self.pairs_of_rows(test.parameters),
            parameters=test.parameters,
            method=test.method,
            options=options,
            fit=fit,
            rule=rule,
            refit=partial(self.fit, test.measure),
        )
        result = conclude(
            rule,
            options,
            test.measure.words,
            guard=self._guard(test.measure, fitted),
            notes=self._notes(test, fitted),
            influence=fit.influence,
            tilted=tilted,
            method=test.method,
            standard_error=fit.standard_error.item(),
            n=len(self.pairs),
            seed=test.seed_used(options),
            description=test.measure.describe(self.pairs.names, test.parameters, None),
            **test.parameters._asdict(),
            **{name: values.item() for name, values in fit.fields.items()},
            **design_fields(self.design),
            **case_fields(self, test),
        )
        return replace(result, notes=(*result.notes, *signs_in(self.pairs)))


def run_test(measure: Measure, pairs: Pairs, options: Options, null: float) -> Result:
    """The body of each measure's own function."""
    options = replace(options, nulls=(measure.null_value(null),))
    test = the_test(measure, options)
    result = FittedPairs(pairs).result(test, options)
    warn(result.notes)
    return result
