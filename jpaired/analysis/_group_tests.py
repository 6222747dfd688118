"""The global test and the contrasts of some fitted groups."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from jpaired._support.arrays import Floats
from jpaired.analysis._between import DunnettReference, bootstrap_within, contrast, shuffle_job, wald
from jpaired.analysis._comparison import contrast_words
from jpaired.data import Observations
from jpaired.inference import FittedPairs, FittedSets, Test, draw_until, made_simultaneous, references
from jpaired.options import RESAMPLING_METHODS, Plan, Question
from jpaired.results import Result, conclude, monte_carlo_notes, undefined_notes
from jpaired.rules import (
    MonteCarloPValue,
    Reference,
    ResampledReference,
    StudentizedRule,
    counted_pvalue,
    drawn,
    extremes_of,
    pvalue,
    sides_of,
)


class GroupTests:
    """The groups' fits and resamples. A comparison of None is the global test, and a label is its contrast."""

    def __init__(self, groups: Mapping[str, FittedPairs], reference: str, test: Test, plan: Plan) -> None:
        self.groups, self.reference, self.test, self.plan = groups, reference, test, plan
        self.rules = {label: group.normal_rule(test) for label, group in groups.items()}
        self.size = float(sum(np.max(rule.size) for rule in self.rules.values()))
        self.values = np.concatenate([rule.resampled_round() for rule in self.rules.values()])
        self.errors = np.concatenate([rule.error for rule in self.rules.values()])
        self._bootstrap = lru_cache(1)(
            lambda size: bootstrap_within([*groups.values()], test, plan._replace(n_resamples=size))
        )
        self._shuffles = lru_cache(1)(self._shuffle)

    def _shuffle(self, labels: tuple[str, ...], size: int) -> list[ResampledReference]:
        parts = [self.groups[label].data for label in labels]
        pooled = FittedSets(Observations._make(np.concatenate(own, -1) for own in zip(*parts, strict=True)))
        job = shuffle_job(pooled, self.test, [own.time1.size for own in parts])
        return references(self.plan._replace(n_resamples=size), job)

    def _two(self, label: str) -> list[int]:
        return [list(self.groups).index(own) for own in (self.reference, label)]

    @np.errstate(all="ignore")
    def bootstrapped(self, label: str | None, size: int) -> Floats:
        chosen, statistic = (slice(None), wald) if label is None else (self._two(label), contrast)
        deviations, errors = (own[chosen] for own in self._bootstrap(size))
        return np.where(np.isnan(deviations + errors).any(0), np.nan, statistic(np, deviations, errors, self.size))

    def resampled(
        self, label: str | None, judge: Callable[[ResampledReference], MonteCarloPValue]
    ) -> ResampledReference:
        def draw(size: int) -> ResampledReference:
            if self.plan.method == "bootstrap":
                return drawn(self.bootstrapped(label, size))
            others = [own for own in self.groups if own != self.reference and label in (None, own)]
            return self._shuffles((self.reference, *others), size)[label is not None]

        first = draw(self.plan.n_resamples)
        return first if self.plan.precision is None else draw_until(self.plan.precision, first, draw, judge)

    def normal_contrast(self, label: str) -> StudentizedRule:
        (base, own), (low, high) = self._two(label), self.rules[label].limits
        gap, error = self.values[[own]] - self.values[base], np.hypot(self.errors[[own]], self.errors[base])
        if self.test.measure.scale == "log":
            return StudentizedRule(np.exp(gap), error, 1.0, "log", (0.0, math.inf))
        return StudentizedRule(gap, error, 0.0, "identity", (low - high, high - low), size=self.size)

    def contrast(self, label: str, question: Question) -> Result:
        (measure, options, _), rule, plan = self.test, self.normal_contrast(label), self.plan
        side = measure.words.side(question.alternative)

        def judge(reference: ResampledReference) -> MonteCarloPValue:
            return counted_pvalue(pvalue(replace(rule, reference=reference), side).item(), sides_of(side), reference)

        link = "divided by" if measure.scale == "log" else "minus"
        return conclude(
            replace(rule, reference=self.resampled(label, judge)) if plan.method in RESAMPLING_METHODS else rule,
            question,
            [],
            words=contrast_words(measure.words),
            precision=plan.precision,
            method=plan.method,
            standard_error=rule.error.item(),
            n=len(self.groups[label].pairs) + len(self.groups[self.reference].pairs),
            seed=plan.seed_used,
            group=label,
            description=f"The {measure.words.short} in group {label}, {link} that in group {self.reference}.",
            **options._asdict(),
        )

    def simultaneous(self, contrasts: Mapping[str, Result]) -> dict[str, Result]:
        if len(contrasts) < 2:
            return {}
        base = list(self.groups).index(self.reference)
        reference: Reference = DunnettReference(self.errors[base], np.delete(self.errors, base))
        if size := max(own.n_resamples or 0 for own in contrasts.values()):
            reference = extremes_of(self.bootstrapped(label, size) for label in contrasts)
        return {
            label: made_simultaneous(own, self.normal_contrast(label), reference, self.plan.seed)
            for label, own in contrasts.items()
        }

    def global_test(self, level: float) -> tuple[dict[str, Any], list[str]]:
        statistic, freedom = np.array([wald(np, self.values, self.errors, self.size)]), len(self.groups) - 1
        found = {"statistic": statistic.item(), "degrees_of_freedom": freedom, "seed": self.plan.seed_used}
        if self.plan.method not in RESAMPLING_METHODS:
            from scipy.special import chdtrc

            return found | {"pvalue": chdtrc(freedom, statistic).item(), "pvalue_error": None, "n_resamples": None}, []

        def judge(reference: ResampledReference) -> MonteCarloPValue:
            return counted_pvalue(reference.tails(statistic)[0].item(), 1, reference)

        reference = self.resampled(None, judge)
        counted = judge(reference)
        notes = [*undefined_notes(reference), *monte_carlo_notes(counted, reference, 1, level, self.plan.precision)]
        return found | {
            "pvalue": counted.value,
            "pvalue_error": counted.error,
            "n_resamples": reference.sizes.item(),
        }, notes
