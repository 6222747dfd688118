"""The global test and the contrasts of some fitted groups."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from jpaired._support.arrays import Floats
from jpaired._support.notes import Note
from jpaired.analysis._between import DunnettReference, bootstrap_within, contrast, shuffle_job, wald
from jpaired.analysis.comparison import contrast_words
from jpaired.data import joined
from jpaired.inference import FittedPairs, Test, draw_until, pvalue_against, references
from jpaired.options import Options
from jpaired.results import Guard, Result, conclude, made_simultaneous, monte_carlo_notes, undefined_notes
from jpaired.rules import MonteCarloPValue, StudentizedRule, counted_pvalue
from jpaired.rules.guard import GuardLimits, why_thin_weighted_sum
from jpaired.rules.references import Reference, ResampledReference, drawn, extremes_of
from jpaired.rules.scales import WHOLE_RANGES

# Only shuffles adapt to small groups.
_LIMITS_WITHOUT_SHUFFLES = GuardLimits(least_pairs=45, least_informative=16)


def why_contrast_is_thin(of_reference: Floats, of_other: Floats, method: str) -> str | None:
    """Take the two groups' own influence values."""
    influence = np.concatenate([-of_reference, of_other])
    sizes = [len(of_reference), len(of_other)]
    weights = np.repeat([-1 / sizes[0], 1 / sizes[1]], sizes)
    limits = GuardLimits() if method == "permutation" else _LIMITS_WITHOUT_SHUFFLES
    return why_thin_weighted_sum(influence, weights, influence / weights, limits)


class GlobalTest(NamedTuple):
    """Wald's test that all groups are equal."""

    statistic: float
    pvalue: float
    pvalue_error: float | None = None
    n_resamples: int | None = None
    notes: tuple[Note, ...] = ()


class GroupTests:
    """The groups' fits on the tested scale, and the resamples that their tests share."""

    def __init__(self, groups: Mapping[str, FittedPairs], reference: str, test: Test, options: Options) -> None:
        self._groups = groups
        self._reference = reference
        self._test = test
        self._options = options
        rules = [group.normal_rule(test) for group in groups.values()]
        self._values = np.concatenate([rule.centre_of_resamples() for rule in rules])
        self._errors = np.concatenate([rule.error for rule in rules])
        self._size = float(sum(np.max(rule.size) for rule in rules))
        self._bootstrap = lru_cache(1)(self._draw_bootstrap)
        self._shuffles = lru_cache(1)(self._draw_shuffles)

    def _position(self, label: str) -> int:
        return list(self._groups).index(label)

    def _draw_bootstrap(self, size: int) -> tuple[Floats, Floats]:
        return bootstrap_within(list(self._groups.values()), self._test, replace(self._options, n_resamples=size))

    def _draw_shuffles(self, labels: tuple[str, ...], size: int) -> list[ResampledReference]:
        parts = [self._groups[label].pairs for label in labels]
        job = shuffle_job(FittedPairs(joined(parts)), self._test, [len(part) for part in parts])
        return references(job, replace(self._options, n_resamples=size), self._test.method)

    @np.errstate(all="ignore")
    def _bootstrapped(self, statistic: Callable[..., Floats], labels: Iterable[str], size: int) -> Floats:
        deviations, errors = self._bootstrap(size)
        rows = [self._position(label) for label in labels]
        deviations = deviations[rows]
        errors = errors[rows]
        failed = np.isnan(deviations + errors).any(0)
        return np.where(failed, np.nan, statistic(np, deviations, errors, self._size))

    def _wald_reference(self, size: int) -> ResampledReference:
        if self._test.method == "bootstrap":
            return drawn(self._bootstrapped(wald, self._groups, size))
        others = [label for label in self._groups if label != self._reference]
        of_wald, _ = self._shuffles((self._reference, *others), size)
        return of_wald

    def _contrast_reference(self, label: str, size: int) -> ResampledReference:
        if self._test.method == "bootstrap":
            return drawn(self._bootstrapped(contrast, (self._reference, label), size))
        _, of_contrast = self._shuffles((self._reference, label), size)
        return of_contrast

    def _precise_enough(
        self, draw: Callable[[int], ResampledReference], judge: Callable[[ResampledReference], MonteCarloPValue]
    ) -> ResampledReference:
        first = draw(self._options.n_resamples)
        if self._options.precision is None:
            return first
        return draw_until(self._options.precision, first, draw, judge)

    def _normal_contrast(self, label: str) -> StudentizedRule:
        base = self._position(self._reference)
        other = self._position(label)
        gap = np.array([self._values[other] - self._values[base]])
        error = np.array([np.hypot(self._errors[other], self._errors[base])])
        if self._test.measure.scale == "log":
            return StudentizedRule(np.exp(gap), error, null=1.0, scale="log", limits=WHOLE_RANGES["log"])
        low, high = self._test.measure.limits_for(self._test.parameters)
        return StudentizedRule(gap, error, null=0.0, scale="identity", limits=(low - high, high - low), size=self._size)

    def _guard(self, label: str) -> Guard:
        test = self._test
        [of_reference] = self._groups[self._reference].fit(test.measure, test.parameters).influence
        [of_other] = self._groups[label].fit(test.measure, test.parameters).influence
        smaller = label if len(of_other) <= len(of_reference) else self._reference
        size = len(self._groups[smaller].pairs)
        advice = "Merge small groups, or treat this as rough." if len(self._groups) > 2 else "Treat this as rough."
        cure = f"Group {smaller} has {size:,} pairs. {advice}"
        if test.method != "permutation":
            cure += " The permutation method needs fewer pairs."
        cause = why_contrast_is_thin(of_reference, of_other, test.method)
        return Guard(influence=np.concatenate([-of_reference, of_other]), cause=cause, cure=cure)

    def contrast(self, label: str) -> Result:
        test = self._test
        words = test.measure.words
        rule = self._normal_contrast(label)
        if test.resamples:
            judge = partial(pvalue_against, rule, words.side(self._options.alternative))
            rule = replace(rule, reference=self._precise_enough(partial(self._contrast_reference, label), judge))
        link = "divided by" if words.logarithmic else "minus"
        return conclude(
            rule,
            self._options,
            contrast_words(words),
            method=test.method,
            guard=self._guard(label),
            standard_error=rule.error.item(),
            n=len(self._groups[label].pairs) + len(self._groups[self._reference].pairs),
            seed=test.seed_used(self._options),
            group=label,
            description=f"The {words.short} in group {label}, {link} that in group {self._reference}.",
            **test.parameters._asdict(),
        )

    def simultaneous(self, contrasts: Mapping[str, Result]) -> dict[str, Result]:
        if len(contrasts) < 2:
            return {}
        reference: Reference
        if self._test.resamples:
            size = max(result.n_resamples or 0 for result in contrasts.values())
            reference = extremes_of(self._bootstrapped(contrast, (self._reference, label), size) for label in contrasts)
        else:
            base = self._position(self._reference)
            reference = DunnettReference(self._errors[base], np.delete(self._errors, base))
        return {
            label: made_simultaneous(result, self._normal_contrast(label), reference, self._options.seed)
            for label, result in contrasts.items()
        }

    def global_test(self) -> GlobalTest:
        statistic = np.array([wald(np, self._values, self._errors, self._size)])
        if not self._test.resamples:
            from scipy.special import chdtrc

            return GlobalTest(statistic.item(), chdtrc(len(self._groups) - 1, statistic).item())

        def judge(reference: ResampledReference) -> MonteCarloPValue:
            greater, _ = reference.tails(statistic)
            return counted_pvalue(greater.item(), 1, reference)

        reference = self._precise_enough(self._wald_reference, judge)
        found = judge(reference)
        size = reference.sizes.item()
        return GlobalTest(
            statistic=statistic.item(),
            pvalue=found.value,
            pvalue_error=found.error,
            n_resamples=size,
            notes=(*undefined_notes(reference), *monte_carlo_notes(found, size, 1, self._options)),
        )
