"""The tests of independent groups: each group's contrast with a reference, and the test that all are equal."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from jpaired._support.arrays import Floats, take, unsort
from jpaired._support.notes import Note
from jpaired.data.pairs import joined
from jpaired.estimands.designs import by_unit, cluster_shares, count_units
from jpaired.inference.comparison import contrast_words
from jpaired.inference.driver import CURE_FOR_CLUSTERS, FittedPairs, design_fields, fields_of_cases
from jpaired.inference.group_statistics import (
    DunnettReference,
    bootstrap_within,
    contrast,
    nearest_to_equal,
    shuffle_job,
    wald,
    welch_pvalue,
    welch_reference,
)
from jpaired.inference.resamples import (
    TiltedTail,
    can_tilt,
    draw_until,
    for_sides,
    pvalue_against,
    references,
    smaller_tail,
    tilting_pays,
)
from jpaired.inference.simultaneous import made_simultaneous
from jpaired.inference.tests import Test
from jpaired.options import Options
from jpaired.results.conclude import conclude
from jpaired.results.guard import Guard, GuardLimits, why_few_clusters, why_thin_weighted_sum
from jpaired.results.references import Reference, ResampledReference, StudentReference, drawn, extremes_of
from jpaired.results.result import Result
from jpaired.results.rule_notes import monte_carlo_notes, undefined_notes
from jpaired.results.rules import (
    CasesRule,
    MonteCarloPValue,
    Rule,
    StudentizedRule,
    cases_of,
    counted_pvalue,
    deciding_number,
    over_cases,
)
from jpaired.results.scales import WHOLE_RANGES

_WALD = 0
_CONTRAST = 1


class Shuffles:
    """The reference group comes first. One run serves Wald's statistic and the contrast, and is kept for both."""

    def __init__(self, groups: Sequence[FittedPairs], test: Test, options: Options) -> None:
        self._pooled = FittedPairs(joined([group.pairs for group in groups]))
        self._sizes = [count_units(group.sets) for group in groups]
        self._test = test
        self._options = options
        self._label = f"groups' {test.measure.words.short} by shuffles"
        self._longest: list[ResampledReference] = []
        self._tails: dict[tuple[float, int, float], MonteCarloPValue | None] = {}

    def _first(self, output: int, size: int) -> ResampledReference:
        if not self._longest or self._longest[output].sizes.item() < size:
            job = shuffle_job(self._pooled, self._test, self._sizes)
            self._longest = references(job, replace(self._options, n_resamples=size), self._label)
        return ResampledReference(self._longest[output].values[:, :size], np.array([size]), exact=np.array([False]))

    def of_wald(self, size: int) -> ResampledReference:
        return self._first(_WALD, size)

    def of_contrast(self, size: int) -> ResampledReference:
        return self._first(_CONTRAST, size)

    @cached_property
    def _gains(self) -> Floats:
        """Return each unit's influence on the pooled estimate, in the order of the draws."""
        test = self._test
        influence = by_unit(self._pooled.fit(test.measure, test.parameters).influence, self._pooled.design)
        bound = self._pooled.general(test.measure).bind(self._pooled.sets, test.parameters, False)
        [gains] = unsort(take(influence, bound.order), bound.number[:, : sum(self._sizes)])
        return gains

    def should_tilt(self, found: MonteCarloPValue, sides: int) -> bool:
        """Take the p-value of the first plain run."""
        precision = self._options.precision
        if precision is None or len(self._sizes) != 2:
            return False
        return tilting_pays(found, self._options.n_resamples, precision, sides, math.inf) and can_tilt(self._gains)

    def tail(self, contrast: float, sign: int, beside: float = 0.0) -> MonteCarloPValue | None:
        """Return the chance of a contrast at least (+1) or at most (-1) this one, or None if no shuffle gave one."""
        assert self._options.precision is not None
        if (contrast, sign, beside) not in self._tails:
            job = shuffle_job(self._pooled, self._test, self._sizes, "swaps")
            tail = TiltedTail(job, _CONTRAST, contrast, sign, self._gains, self._options, self._label, self._sizes[1])
            self._tails[contrast, sign, beside] = tail.estimate(self._options.precision, beside)
        return self._tails[contrast, sign, beside]

    def both_tails(self, contrast: float) -> MonteCarloPValue | None:
        """Wald's statistic of two groups is the contrast's square."""
        sign = 1 if contrast > 0 else -1
        near = self.tail(contrast, sign)
        if near is None:
            return None
        far = self.tail(-contrast, -sign, beside=near.value)
        if far is None:
            return near
        return MonteCarloPValue(near.value + far.value, math.hypot(near.error, far.error), near.n_tilted + far.n_tilted)


# Some groups' positions, and a case for each.
Cells = tuple[Sequence[int], Sequence[int]]


class GroupFits:
    """The groups' fits on the tested scale, and the resamples that their tests share."""

    def __init__(self, groups: Mapping[str, FittedPairs], reference: str, test: Test, options: Options) -> None:
        self.groups = groups
        self.reference = reference
        self.test = test
        self.options = options
        self.design = groups[reference].design
        self.rules = [group.normal_rule(test) for group in groups.values()]
        self.size = float(sum(np.max(rule.size) for rule in self.rules))
        # These have a row for each group, and a column for each case.
        of_cases = [[case.normal_rule(test) for case in group.cases()] for group in groups.values()]
        self.values = np.array([[rule.centre_of_resamples().item() for rule in row] for row in of_cases])
        self.errors = np.array([[rule.error.item() for rule in row] for row in of_cases])
        self._bootstrap = lru_cache(1)(self._draw_bootstrap)
        self.shuffles = lru_cache(1)(self._make_shuffles)

    def position(self, label: str) -> int:
        return list(self.groups).index(label)

    def cells_of_contrast(self, label: str) -> list[Cells]:
        """The worst case of a contrast sets the group's worst against the reference's best, and so the other way."""
        rows = [self.position(self.reference), self.position(label)]
        last = self.values.shape[1] - 1
        return [(rows, [last - case, case]) for case in range(last + 1)]

    def student_references(self, rows: Sequence[int]) -> list[StudentReference]:
        """Only clusters have them."""
        found = [self.rules[row].reference for row in rows]
        return [reference for reference in found if isinstance(reference, StudentReference)]

    def _draw_bootstrap(self, size: int) -> tuple[Floats, Floats]:
        return bootstrap_within(list(self.groups.values()), self.test, replace(self.options, n_resamples=size))

    def _make_shuffles(self, *others: str) -> Shuffles:
        return Shuffles([self.groups[label] for label in (self.reference, *others)], self.test, self.options)

    def others(self) -> list[str]:
        return [label for label in self.groups if label != self.reference]

    @np.errstate(all="ignore")
    def bootstrapped(self, statistic: Callable[..., Floats], cells: Cells, size: int) -> Floats:
        deviations, errors = self._bootstrap(size)
        deviations = deviations[cells]
        errors = errors[cells]
        failed = np.isnan(deviations + errors).any(0)
        return np.where(failed, np.nan, statistic(np, deviations, errors, self.size))

    def should_tilt(self, others: Sequence[str], found: MonteCarloPValue, sides: int) -> bool:
        return self.test.method == "permutation" and self.shuffles(*others).should_tilt(found, sides)

    def precise_enough(
        self, draw: Callable[[int], ResampledReference], judge: Callable[[ResampledReference], MonteCarloPValue]
    ) -> ResampledReference:
        first = draw(self.options.n_resamples)
        if self.options.precision is None:
            return first
        return draw_until(self.options.precision, first, draw, judge)

    def _on_own_scale(self, values: Floats) -> Floats:
        """Take two groups' values on the tested scale, and return their contrast."""
        gap = np.diff(values)
        return np.exp(gap) if self.test.measure.scale == "log" else gap

    def _contrast_in_case(self, cells: Cells) -> StudentizedRule:
        estimate = self._on_own_scale(self.values[cells])
        errors = self.errors[cells]
        error = np.array([np.hypot(errors[1], errors[0])])
        if self.test.measure.scale == "log":
            rule = StudentizedRule(estimate, error, null=1.0, scale="log", limits=WHOLE_RANGES["log"])
        else:
            low, high = self.test.measure.limits_for(self.test.parameters)
            limits = (low - high, high - low)
            rule = StudentizedRule(estimate, error, null=0.0, scale="identity", limits=limits, size=self.size)
        of_clusters = self.student_references(cells[0])
        return replace(rule, reference=welch_reference(errors, of_clusters)) if of_clusters else rule

    def normal_contrast(self, label: str) -> StudentizedRule | CasesRule:
        rules = [self.rules[self.position(name)] for name in (self.reference, label)]
        estimate = self._on_own_scale(np.concatenate([rule.centre_of_resamples() for rule in rules]))
        return over_cases(estimate, [self._contrast_in_case(cells) for cells in self.cells_of_contrast(label)])


# Only shuffles adapt to small groups.
_LIMITS_WITHOUT_SHUFFLES = GuardLimits(least_pairs=45, least_informative=16)


def why_contrast_is_thin(of_reference: Floats, of_other: Floats, method: str) -> str | None:
    """Take the two groups' own influence values."""
    influence = np.concatenate([-of_reference, of_other])
    sizes = [len(of_reference), len(of_other)]
    weights = np.repeat([-1 / sizes[0], 1 / sizes[1]], sizes)
    limits = GuardLimits() if method == "permutation" else _LIMITS_WITHOUT_SHUFFLES
    return why_thin_weighted_sum(influence, weights, influence / weights, limits)


def _contrast_reference(fits: GroupFits, label: str, cells: Cells, size: int) -> ResampledReference:
    if fits.test.method == "bootstrap":
        return drawn(fits.bootstrapped(contrast, cells, size))
    return fits.shuffles(label).of_contrast(size)


def _resampled_contrast(fits: GroupFits, label: str) -> tuple[Rule, MonteCarloPValue | None]:
    """Return the rule, and a p-value from tilted shuffles if it needs them."""
    normal = fits.normal_contrast(label)
    side = fits.test.measure.words.side(fits.options.alternative)
    draws = [partial(_contrast_reference, fits, label, cells) for cells in fits.cells_of_contrast(label)]
    cases = cases_of(normal)
    cases = [replace(case, reference=draw(fits.options.n_resamples)) for case, draw in zip(cases, draws, strict=True)]
    number, side = deciding_number(over_cases(normal.estimate, cases), side)
    judge = partial(pvalue_against, cases[number], side)
    if fits.should_tilt([label], judge(draws[number](fits.options.n_resamples)), fits.options.sides):
        [rule] = cases
        tail = fits.shuffles(label).tail(rule.statistic().item(), smaller_tail(rule))
        if tail is not None:
            return rule, for_sides(tail, fits.options.sides)
    cases[number] = replace(cases[number], reference=fits.precise_enough(draws[number], judge))
    return over_cases(normal.estimate, cases), None


def _guard(fits: GroupFits, label: str) -> Guard:
    test = fits.test
    base = fits.groups[fits.reference]
    other = fits.groups[label]

    def influence_of(group: FittedPairs) -> Floats:
        return group.fit(test.measure, test.parameters).influence

    [influence] = np.concatenate(
        [-by_unit(influence_of(base), base.design), by_unit(influence_of(other), other.design)], -1
    )
    if fits.design.cluster is not None:
        [shares] = np.concatenate([cluster_shares(group.design) / len(group.pairs) for group in (base, other)], -1)
        cause = why_few_clusters(influence, shares / shares.sum())
        if cause is not None:
            return Guard(influence=influence, cause=cause, cure=CURE_FOR_CLUSTERS)
    cause = None
    for of_base, of_other in zip(reversed(base.cases()), other.cases(), strict=True):
        cause = cause or why_contrast_is_thin(influence_of(of_base)[0], influence_of(of_other)[0], test.method)
    return Guard(influence=influence, cause=cause, cure=_cure(fits, label))


def _cure(fits: GroupFits, label: str) -> str:
    smaller = min((label, fits.reference), key=lambda name: len(fits.groups[name].pairs))
    advice = "Merge small groups, or treat this as rough." if len(fits.groups) > 2 else "Treat this as rough."
    cure = f"Group {smaller} has {len(fits.groups[smaller].pairs):,} pairs. {advice}"
    if fits.test.method != "permutation" and not fits.design.successive:
        cure += " The permutation method needs fewer pairs."
    return cure


def contrast_of(fits: GroupFits, label: str) -> Result:
    test = fits.test
    words = test.measure.words
    rule, tilted = _resampled_contrast(fits, label) if test.resamples else (fits.normal_contrast(label), None)
    both = [fits.groups[name] for name in (fits.reference, label)]
    errors = [fits.rules[fits.position(name)].error.item() for name in (label, fits.reference)]
    of_design = design_fields(fits.design) | fields_of_cases(rule)
    if fits.design.cluster is not None:
        of_design["n_clusters"] = sum(count_units(group.sets) for group in both)
    link = "divided by" if words.logarithmic else "minus"
    return conclude(
        rule,
        fits.options,
        contrast_words(words),
        method=test.method,
        guard=_guard(fits, label),
        tilted=tilted,
        standard_error=math.hypot(*errors),
        n=sum(len(group.pairs) for group in both),
        seed=test.seed_used(fits.options),
        group=label,
        description=f"The {words.short} in group {label}, {link} that in group {fits.reference}.",
        **test.parameters._asdict(),
        **of_design,
    )


def simultaneous_contrasts(fits: GroupFits, contrasts: Mapping[str, Result]) -> dict[str, Result]:
    if len(contrasts) < 2:
        return {}
    reference: Reference
    if fits.test.resamples or not fits.design.is_plain:
        size = max(result.n_resamples or fits.options.n_resamples for result in contrasts.values())
        all_cells = [cells for label in contrasts for cells in fits.cells_of_contrast(label)]
        reference = extremes_of(fits.bootstrapped(contrast, cells, size) for cells in all_cells)
    else:
        base = fits.position(fits.reference)
        reference = DunnettReference(fits.errors[base].item(), np.delete(fits.errors, base))
    return {
        label: made_simultaneous(result, fits.normal_contrast(label), reference, fits.options.seed)
        for label, result in contrasts.items()
    }


class GlobalTest(NamedTuple):
    """Wald's test that all groups are equal."""

    statistic: float
    pvalue: float
    pvalue_error: float | None = None
    n_resamples: int | None = None
    notes: tuple[Note, ...] = ()


def _wald_reference(fits: GroupFits, cells: Cells, size: int) -> ResampledReference:
    if fits.test.method == "bootstrap":
        return drawn(fits.bootstrapped(wald, cells, size))
    return fits.shuffles(*fits.others()).of_wald(size)


def global_test(fits: GroupFits) -> GlobalTest:
    values, cases = nearest_to_equal(fits.values, fits.errors)
    cells = (range(len(values)), cases.tolist())
    errors = fits.errors[cells]
    statistic = np.array([wald(np, values, errors, fits.size)])
    of_clusters = fits.student_references(cells[0])
    if of_clusters and not fits.test.resamples:
        return GlobalTest(statistic.item(), welch_pvalue(values, errors, of_clusters, fits.size))
    if not fits.test.resamples:
        from scipy.special import chdtrc

        return GlobalTest(statistic.item(), chdtrc(len(fits.groups) - 1, statistic).item())

    def judge(reference: ResampledReference) -> MonteCarloPValue:
        greater, _ = reference.tails(statistic)
        return counted_pvalue(greater.item(), 1, reference)

    reference = _wald_reference(fits, cells, fits.options.n_resamples)
    found = None
    if fits.should_tilt(fits.others(), judge(reference), 1):
        [other] = fits.others()
        found = fits.shuffles(other).both_tails(fits.normal_contrast(other).statistic().item())
    if found is None:
        reference = fits.precise_enough(partial(_wald_reference, fits, cells), judge)
        found = judge(reference)
    size = reference.sizes.item()
    return GlobalTest(
        statistic=statistic.item(),
        pvalue=found.value,
        pvalue_error=found.error,
        n_resamples=size,
        notes=(*undefined_notes(reference), *monte_carlo_notes(found, size, 1, fits.options)),
    )
