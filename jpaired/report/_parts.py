"""The parts of an analysis: all pairs, each subgroup, and their comparison."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

from jpaired._support.errors import InputError
from jpaired.analysis import Comparison, band, compare
from jpaired.inference import FittedPairs, Test, options_under, sharing_work
from jpaired.options import METHODS, Plan, Question
from jpaired.report._findings import merged
from jpaired.report._older import older_results
from jpaired.report._request import Request, plans_for
from jpaired.results import Result, doubts, result_label, words_of


@dataclass
class ReportPart:
    """The analysis of all pairs, or of one subgroup. `first` has each test's result by its first method."""

    analysis: FittedPairs
    question: Question
    label: str | None
    first: dict[Test, Result] = field(default_factory=dict)
    results: list[Result] = field(default_factory=list)
    left_out: list[tuple[str, str]] = field(default_factory=list)

    def add(self, request: Request) -> Self:
        tests, plans = request.tests, request.plans
        self.left_out += request.impossible
        reasons = {test: self.analysis.why_undefined(test) for test in tests}
        self.left_out += [(f"the {test.measure.words.short}", reason) for test, reason in reasons.items() if reason]
        for group in sharing_work(test for test in tests if not reasons[test]):
            for plan in plans_for(group[0].measure.methods, plans):
                for test, result in zip(group, self.analysis.results(group, plan, self.question), strict=True):
                    self.results.append(replace(result, group=self.label))
                    self.first.setdefault(test, self.results[-1])
        if self.label is None and not self.results:
            raise InputError(self.left_out[-1][1])
        if request.older_null is not None:
            pairs = self.analysis.pairs
            results, left_out = older_results(pairs, request.deltas, request.older_null, plans[0], self.question)
            self.results += [replace(result, group=self.label) for result in results]
            self.left_out += left_out
        return self

    def bands(self, plans: list[Plan]) -> list[Result]:
        """Return a band over the deltas of each measure that has several, by its first method."""
        found = []
        for measure in dict.fromkeys(test.measure for test in self.first):
            if len(tests := [test for test in self.first if test.measure is measure]) > 1:
                plan = plans_for(measure.methods, plans)[0]
                found += band(self.analysis, tests, [self.first[test] for test in tests], plan)
        return found

    @property
    def _prefix(self) -> str:
        return "" if self.label is None else f"Subgroup {self.label}: "

    def remarks(self) -> list[str]:
        # An older method's first note is its standing caveat, which the tables give.
        notes = ((result_label(r), note) for r in self.results for note in r.notes[words_of(r).older :])
        return [f"{self._prefix}{labels}: {note}" for note, labels in merged(notes).items()]

    def band_remarks(self, bands: Sequence[Result]) -> list[str]:
        known = {note for result in self.results for note in result.notes}
        own = ((result_label(result), note) for result in bands for note in doubts(result.notes) if note not in known)
        return [f"Simultaneous {labels}: {note}" for note, labels in merged(own).items()]

    def omissions(self, everywhere: Iterable[tuple[str, str]]) -> list[str]:
        """What is left out for all pairs needs no second mention."""
        known = dict(everywhere)
        own = [(what, reason) for what, reason in self.left_out if what not in known]
        return [f"{self._prefix}Left out {labels}: {reason}" for reason, labels in merged(own).items()]


def comparisons_of(
    parts: Mapping[str, ReportPart], reference: str, tests: Sequence[Test], plans: list[Plan]
) -> tuple[list[Comparison], list[str]]:
    """Compare the subgroups by the first method that can. Return the comparisons, and their notes and omissions."""
    plan, groups = plans_for(METHODS, plans)[0], {label: part.analysis for label, part in parts.items()}
    comparisons, notes = [], []

    def first_result(test: Test, label: str) -> Result:
        return parts[label].first[test]

    for test in tests:
        question, method = parts[reference].question, plans_for(test.measure.methods, plans)[0].method
        # The contrasts must be those of the estimates beside them, also where a method fixes an option.
        as_shown = test._replace(options=options_under(test, method))
        try:
            found = compare(groups, reference, as_shown, plan, question, partial(first_result, test))
        except InputError as error:
            notes.append((f"the {test.measure.words.short}", f"Left out. {error}"))
            continue
        comparisons.append(found)
        notes += [(result_label(found.groups[reference]), note) for note in found.notes]
    return comparisons, [f"Comparison of groups, {labels}: {note}" for note, labels in merged(notes).items()]
