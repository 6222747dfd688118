"""The global test and the contrasts of some fitted groups."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from jpaired._support.arrays import Floats
from jpaired._support.notes import Note
from jpaired.analysis._between import (
    DunnettReference,
    bootstrap_within,
    contrast,
    nearest_to_equal,
    wald,
    welch_pvalue,
    welch_reference,
)
from jpaired.analysis._shuffles import Shuffles
from jpaired.analysis.comparison import contrast_words
from jpaired.designs import by_unit, cluster_shares, count_units
from jpaired.inference import (
    CURE_FOR_CLUSTERS,
    FittedPairs,
    Test,
    design_fields,
    draw_until,
    fields_of_cases,
    for_sides,
    pvalue_against,
    smaller_tail,
)
from jpaired.options import Options
from jpaired.results import Guard, Result, conclude, made_simultaneous, monte_carlo_notes, undefined_notes
from jpaired.rules import (
    CasesRule,
    MonteCarloPValue,
    Rule,
    StudentizedRule,
    cases_of,
    counted_pvalue,
    deciding_number,
    over_cases,
)
from jpaired.rules.guard import GuardLimits, why_few_clusters, why_thin_weighted_sum
from jpaired.rules.references import Reference, ResampledReference, StudentReference, drawn, extremes_of
from jpaired.rules.scales import WHOLE_RANGES

# Some groups' positions, and a case for each.
_Cells = tuple[Sequence[int], Sequence[int]]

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
        self._design = groups[reference].design
        self._rules = [group.normal_rule(test) for group in groups.values()]
        self._size = float(sum(np.max(rule.size) for rule in self._rules))
        # These have a row for each group, and a column for each case.
        of_cases = [[case.normal_rule(test) for case in group.cases()] for group in groups.values()]
        self._values = np.array([[rule.centre_of_resamples().item() for rule in row] for row in of_cases])
        self._errors = np.array([[rule.error.item() for rule in row] for row in of_cases])
        self._bootstrap = lru_cache(1)(self._draw_bootstrap)
        self._shuffles = lru_cache(1)(self._make_shuffles)

    def _position(self, label: str) -> int:
        return list(self._groups).index(label)

    def _cells_of_contrast(self, label: str) -> list[_Cells]:
        """The worst case of a contrast sets the group's worst against the reference's best, and so the other way."""
        rows = [self._position(self._reference), self._position(label)]
        last = self._values.shape[1] - 1
        return [(rows, [last - case, case]) for case in range(last + 1)]

    def _student_references(self, rows: Sequence[int]) -> list[StudentReference]:
        """Only clusters have them."""
        found = [self._rules[row].reference for row in rows]
        return [reference for reference in found if isinstance(reference, StudentReference)]

    def _draw_bootstrap(self, size: int) -> tuple[Floats, Floats]:
        return bootstrap_within(list(self._groups.values()), self._test, replace(self._options, n_resamples=size))

    def _make_shuffles(self, *others: str) -> Shuffles:
        return Shuffles([self._groups[label] for label in (self._reference, *others)], self._test, self._options)

    def _others(self) -> list[str]:
        return [label for label in self._groups if label != self._reference]

    @np.errstate(all="ignore")
    def _bootstrapped(self, statistic: Callable[..., Floats], cells: _Cells, size: int) -> Floats:
        deviations, errors = self._bootstrap(size)
        deviations = deviations[cells]
        errors = errors[cells]
        failed = np.isnan(deviations + errors).any(0)
        return np.where(failed, np.nan, statistic(np, deviations, errors, self._size))

    def _wald_reference(self, cells: _Cells, size: int) -> ResampledReference:
        if self._test.method == "bootstrap":
            return drawn(self._bootstrapped(wald, cells, size))
        return self._shuffles(*self._others()).of_wald(size)

    def _contrast_reference(self, label: str, cells: _Cells, size: int) -> ResampledReference:
        if self._test.method == "bootstrap":
            return drawn(self._bootstrapped(contrast, cells, size))
        return self._shuffles(label).of_contrast(size)

    def _should_tilt(self, others: Sequence[str], found: MonteCarloPValue, sides: int) -> bool:
        return self._test.method == "permutation" and self._shuffles(*others).should_tilt(found, sides)

    def _precise_enough(
        self, draw: Callable[[int], ResampledReference], judge: Callable[[ResampledReference], MonteCarloPValue]
    ) -> ResampledReference:
        first = draw(self._options.n_resamples)
        if self._options.precision is None:
            return first
        return draw_until(self._options.precision, first, draw, judge)

    def _on_own_scale(self, values: Floats) -> Floats:
        """Take two groups' values on the tested scale, and return their contrast."""
        gap = np.diff(values)
        return np.exp(gap) if self._test.measure.scale == "log" else gap

    def _contrast_in_case(self, cells: _Cells) -> StudentizedRule:
        estimate = self._on_own_scale(self._values[cells])
        errors = self._errors[cells]
        error = np.array([np.hypot(errors[1], errors[0])])
        if self._test.measure.scale == "log":
            rule = StudentizedRule(estimate, error, null=1.0, scale="log", limits=WHOLE_RANGES["log"])
        else:
            low, high = self._test.measure.limits_for(self._test.parameters)
            limits = (low - high, high - low)
            rule = StudentizedRule(estimate, error, null=0.0, scale="identity", limits=limits, size=self._size)
        of_clusters = self._student_references(cells[0])
        return replace(rule, reference=welch_reference(errors, of_clusters)) if of_clusters else rule

    def _normal_contrast(self, label: str) -> StudentizedRule | CasesRule:
        rules = [self._rules[self._position(name)] for name in (self._reference, label)]
        estimate = self._on_own_scale(np.concatenate([rule.centre_of_resamples() for rule in rules]))
        return over_cases(estimate, [self._contrast_in_case(cells) for cells in self._cells_of_contrast(label)])

    def _resampled_contrast(self, label: str) -> tuple[Rule, MonteCarloPValue | None]:
        """Return the rule, and a p-value from tilted shuffles if it needs them."""
        normal = self._normal_contrast(label)
        side = self._test.measure.words.side(self._options.alternative)
        draws = [partial(self._contrast_reference, label, cells) for cells in self._cells_of_contrast(label)]
        cases = cases_of(normal)
        cases = [
            replace(case, reference=draw(self._options.n_resamples)) for case, draw in zip(cases, draws, strict=True)
        ]
        number, side = deciding_number(over_cases(normal.estimate, cases), side)
        judge = partial(pvalue_against, cases[number], side)
        if self._should_tilt([label], judge(draws[number](self._options.n_resamples)), self._options.sides):
            [rule] = cases
            tail = self._shuffles(label).tail(rule.statistic().item(), smaller_tail(rule))
            if tail is not None:
                return rule, for_sides(tail, self._options.sides)
        cases[number] = replace(cases[number], reference=self._precise_enough(draws[number], judge))
        return over_cases(normal.estimate, cases), None

    def _guard(self, label: str) -> Guard:
        test = self._test
        base = self._groups[self._reference]
        other = self._groups[label]

        def influence_of(group: FittedPairs) -> Floats:
            return group.fit(test.measure, test.parameters).influence

        [influence] = np.concatenate(
            [-by_unit(influence_of(base), base.design), by_unit(influence_of(other), other.design)], -1
        )
        if self._design.cluster is not None:
            [shares] = np.concatenate([cluster_shares(group.design) / len(group.pairs) for group in (base, other)], -1)
            cause = why_few_clusters(influence, shares / shares.sum())
            if cause is not None:
                return Guard(influence=influence, cause=cause, cure=CURE_FOR_CLUSTERS)
        cause = None
        for of_base, of_other in zip(reversed(base.cases()), other.cases(), strict=True):
            cause = cause or why_contrast_is_thin(influence_of(of_base)[0], influence_of(of_other)[0], test.method)
        return Guard(influence=influence, cause=cause, cure=self._cure(label))

    def _cure(self, label: str) -> str:
        smaller = min((label, self._reference), key=lambda name: len(self._groups[name].pairs))
        advice = "Merge small groups, or treat this as rough." if len(self._groups) > 2 else "Treat this as rough."
        cure = f"Group {smaller} has {len(self._groups[smaller].pairs):,} pairs. {advice}"
        if self._test.method != "permutation" and not self._design.successive:
            cure += " The permutation method needs fewer pairs."
        return cure

    def contrast(self, label: str) -> Result:
        test = self._test
        words = test.measure.words
        rule, tilted = self._resampled_contrast(label) if test.resamples else (self._normal_contrast(label), None)
        both = [self._groups[name] for name in (self._reference, label)]
        errors = [self._rules[self._position(name)].error.item() for name in (label, self._reference)]
        of_design = design_fields(self._design) | fields_of_cases(rule)
        if self._design.cluster is not None:
            of_design["n_clusters"] = sum(count_units(group.sets) for group in both)
        link = "divided by" if words.logarithmic else "minus"
        return conclude(
            rule,
            self._options,
            contrast_words(words),
            method=test.method,
            guard=self._guard(label),
            tilted=tilted,
            standard_error=math.hypot(*errors),
            n=sum(len(group.pairs) for group in both),
            seed=test.seed_used(self._options),
            group=label,
            description=f"The {words.short} in group {label}, {link} that in group {self._reference}.",
            **test.parameters._asdict(),
            **of_design,
        )

    def simultaneous(self, contrasts: Mapping[str, Result]) -> dict[str, Result]:
        if len(contrasts) < 2:
            return {}
        reference: Reference
        if self._test.resamples or not self._design.is_plain:
            size = max(result.n_resamples or self._options.n_resamples for result in contrasts.values())
            all_cells = [cells for label in contrasts for cells in self._cells_of_contrast(label)]
            reference = extremes_of(self._bootstrapped(contrast, cells, size) for cells in all_cells)
        else:
            base = self._position(self._reference)
            reference = DunnettReference(self._errors[base].item(), np.delete(self._errors, base))
        return {
            label: made_simultaneous(result, self._normal_contrast(label), reference, self._options.seed)
            for label, result in contrasts.items()
        }

    def global_test(self) -> GlobalTest:
        values, cases = nearest_to_equal(self._values, self._errors)
        cells = (range(len(values)), cases.tolist())
        errors = self._errors[cells]
        statistic = np.array([wald(np, values, errors, self._size)])
        of_clusters = self._student_references(cells[0])
        if of_clusters and not self._test.resamples:
            return GlobalTest(statistic.item(), welch_pvalue(values, errors, of_clusters, self._size))
        if not self._test.resamples:
            from scipy.special import chdtrc

            return GlobalTest(statistic.item(), chdtrc(len(self._groups) - 1, statistic).item())

        def judge(reference: ResampledReference) -> MonteCarloPValue:
            greater, _ = reference.tails(statistic)
            return counted_pvalue(greater.item(), 1, reference)

        reference = self._wald_reference(cells, self._options.n_resamples)
        found = None
        if self._should_tilt(self._others(), judge(reference), 1):
            [other] = self._others()
            found = self._shuffles(other).both_tails(self._normal_contrast(other).statistic().item())
        if found is None:
            reference = self._precise_enough(partial(self._wald_reference, cells), judge)
            found = judge(reference)
        size = reference.sizes.item()
        return GlobalTest(
            statistic=statistic.item(),
            pvalue=found.value,
            pvalue_error=found.error,
            n_resamples=size,
            notes=(*undefined_notes(reference), *monte_carlo_notes(found, size, 1, self._options)),
        )
