"""The one path from measures to rules and results. An analysis has one data set, and a simulation has hundreds."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypedDict

import numpy as np

from jpaired._support.arrays import Floats
from jpaired._support.errors import InputError
from jpaired._support.signatures import takes_options_of
from jpaired.data import Observations, Pairs, as_one_data_set
from jpaired.estimands import Estimand, Estimator, Fit, FittedTest, ResamplingJob, studentized
from jpaired.inference._precision import sharpen
from jpaired.inference._references import references
from jpaired.options import (
    METHODS,
    RESAMPLING_METHODS,
    Parameters,
    Plan,
    Question,
    check_plan,
    check_question,
    refuse_idle_precision,
)
from jpaired.resampling import Rng, Scheme
from jpaired.results import Result, announce, conclude
from jpaired.rules import Rule, StudentizedRule
from jpaired.rules.scales import error_on_scale


class Test(NamedTuple):
    measure: Estimand
    options: Parameters
    null: float


def sharing_work(tests: Iterable[Test]) -> list[list[Test]]:
    """Group the tests that one pass over the resamples serves."""
    groups: dict[tuple[Estimator, Parameters], list[Test]] = {}
    for test in dict.fromkeys(tests):
        groups.setdefault((test.measure.estimator, test.options), []).append(test)
    return list(groups.values())


def options_under(test: Test, method: str) -> Parameters:
    own = test.measure.extra_methods.get(method)
    return test.options._replace(**own.fixed) if own else test.options


class FittedSets:
    """Data sets with their fits, each of which is made once."""

    def __init__(self, data: Observations) -> None:
        self.data = data
        self._fits: dict[tuple[Estimator, Parameters], Mapping[str, Fit]] = {}

    def fit(self, measure: Estimand, options: Parameters) -> Fit:
        key = (measure.estimator, options)
        if key not in self._fits:
            self._fits[key] = measure.estimator.fit(self.data, options)
        return self._fits[key][measure.name]

    def normal_rule(self, test: Test) -> StudentizedRule:
        measure, options, null = test
        return normal_rule(self.fit(measure, options), null, measure.scale_for(options), measure.limits_for(options))

    def moments(self, tests: Sequence[Test], scheme: Scheme) -> ResamplingJob:
        fits = {measure.name: self.fit(measure, options) for measure, options, _ in tests}
        return tests[0].measure.estimator.moments(self.data, tests[0].options, fits, scheme)

    def rules(self, tests: Sequence[Test], plan: Plan) -> tuple[Sequence[Rule], ResamplingJob | None]:
        """Return a rule for each of some tests that share their work, and the job that resampled them."""
        if plan.method not in METHODS:
            fits = (self.fit(test.measure, options_under(test, plan.method)) for test in tests)
            own = tests[0].measure.extra_methods[plan.method]
            return [own.rule(fit, test.null) for fit, test in zip(fits, tests, strict=True)], None
        rules = [self.normal_rule(test) for test in tests]
        if plan.method not in RESAMPLING_METHODS:
            return rules, None
        if permute := plan.method == "permutation":
            rules = [replace(rule, centre=test.measure.no_effect) for rule, test in zip(rules, tests, strict=True)]
        job = studentized(
            self.moments(tests, "swaps" if permute else "weights"), [rule.resampled_round() for rule in rules]
        )
        return [replace(rule, reference=own) for rule, own in zip(rules, references(plan, job), strict=True)], job


class FittedPairs(FittedSets):
    """One data set, and its results."""

    def __init__(self, pairs: Pairs) -> None:
        super().__init__(as_one_data_set(pairs))
        self.pairs = pairs

    def why_undefined(self, test: Test) -> str | None:
        return test.measure.undefined(self.pairs, self.fit(test.measure, test.options))

    def _gains(self, test: Test) -> Floats:
        _, own, image = test.measure.general.at_equal_weights(self.data, test.options)
        return (own - image) / 2

    def _without_events(self) -> list[str]:
        return [
            f"{name} has no observed event at all. Check its status: the estimate rests on censored times alone."
            for name, event in zip(self.pairs.names, (self.pairs.event1, self.pairs.event2), strict=True)
            if not event.any()
        ]

    def result(self, test: Test, rule: Rule, plan: Plan, question: Question, **details: Any) -> Result:
        measure, options = test.measure, options_under(test, plan.method)
        fit = self.fit(measure, options)
        case = FittedTest(self.pairs, options, fit, plan.method, rule, question, partial(self.fit, measure))
        details |= {name: values.item() for name, values in fit.fields.items()}
        return conclude(
            rule,
            question,
            [*measure.notes(case), *self._without_events()],
            fit.influence,
            words=measure.words,
            precision=plan.precision,
            method=plan.method,
            standard_error=fit.standard_error.item(),
            n=len(self.pairs),
            seed=plan.seed_used,
            description=measure.describe(self.pairs.names, options, None),
            **options._asdict(),
            **details,
        )

    def results(self, tests: Sequence[Test], plan: Plan, question: Question) -> list[Result]:
        for test in tests:
            if test.options.transform != options_under(test, plan.method).transform:
                raise InputError(f"method {plan.method!r} takes no transform. Leave transform at 'identity'.")
            if reason := self.why_undefined(test):
                raise InputError(reason)
        rules, job = self.rules(tests, plan)
        results = []
        for output, (test, rule) in enumerate(zip(tests, rules, strict=True)):
            found = None
            if job is not None and isinstance(rule, StudentizedRule):
                gains = partial(self._gains, test) if plan.method == "permutation" else None
                rule, found = sharpen(rule, test.measure.words.side(question.alternative), plan, job, output, gains)
            results.append(self.result(test, rule, plan, question, found=found))
        return results


class Shared(TypedDict, total=False):
    """The options of every test."""

    method: str
    n_resamples: int
    rng: Rng
    alternative: str
    confidence_level: float
    precision: float | None
    progress: bool
    batch_size: int | None


def check_shared(
    methods: Collection[str],
    *,
    method: str = "permutation",
    n_resamples: int = 9999,
    rng: Rng = None,
    alternative: str = "two-sided",
    confidence_level: float = 0.95,
    precision: float | None = None,
    progress: bool = False,
    batch_size: int | None = None,
) -> tuple[Plan, Question]:
    plan = check_plan(method, methods, n_resamples, rng, progress, batch_size, precision)
    refuse_idle_precision([plan])
    return plan, check_question(alternative, confidence_level)


takes_shared = takes_options_of(check_shared)


def run_test(measure: Estimand, pairs: Pairs, options: Parameters, null: object, shared: Shared) -> Result:
    test = Test(measure, options, measure.check_null("null", null, options))
    plan, question = check_shared(measure.methods, **shared)
    return announce(FittedPairs(pairs).results([test], plan, question)[0])


@np.errstate(all="ignore")
def normal_rule(fit: Fit, null: float, scale: str, limits: tuple[float, float]) -> StudentizedRule:
    error = fit.standard_error if scale == "log" else error_on_scale(np, scale, fit.estimate, fit.standard_error)
    return StudentizedRule(fit.estimate, np.where(error > 0, error, 0.0), null, scale, limits, size=fit.size)
