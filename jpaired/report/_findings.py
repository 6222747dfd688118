"""What an analysis found, as plain data."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from jpaired.analysis import Comparison
from jpaired.data import Pairs
from jpaired.measures import MEASURES
from jpaired.results import Result, parameters_of, words_of

MULTIPLICITY = "The subgroup results are exploratory: unadjusted for multiplicity."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Findings:
    results: tuple[Result, ...]
    notes: tuple[str, ...]
    n: int
    names: tuple[str, str]
    reading: tuple[str, ...]
    settings: Mapping[str, Any]
    versions: Mapping[str, str]
    pairs: Pairs | None = None
    unit: str | None = None
    medians: tuple[float, float] | None = None
    data_notes: tuple[str, ...] | None = None
    comparisons: tuple[Comparison, ...] = ()
    simultaneous: tuple[Result, ...] = ()

    @property
    def valid(self) -> tuple[Result, ...]:
        """The results of the valid methods."""
        return tuple(result for result in self.results if not words_of(result).older)

    @property
    def classical(self) -> tuple[Result, ...]:
        """The results of the older methods."""
        return tuple(result for result in self.results if words_of(result).older)


def leading_results(findings: Findings) -> list[Result]:
    """Return the first result of each valid measure, for all pairs."""
    firsts: dict[str, Result] = {}
    for result in findings.valid:
        if result.group is None:
            firsts.setdefault(result.measure, result)
    return list(firsts.values())


def description_of(result: Result, findings: Findings) -> str:
    """Say what is estimated, with the time unit."""
    return MEASURES[result.measure].describe(findings.names, parameters_of(result), findings.unit)


def doubts_about_data(findings: Findings) -> Sequence[str]:
    if findings.data_notes is not None:
        return findings.data_notes
    # Release 0.1.0 stored all notes in one list.
    others = (MULTIPLICITY, *(note for result in findings.results for note in result.notes))
    omission = re.compile("Subgroup |Left out (?!as incomplete)")
    return [note for note in findings.notes if not note.endswith(others) and not omission.match(note)]


def stored_settings(findings: Findings) -> dict[str, Any]:
    """Leave out the subgroup labels, which are data about single patients."""
    return {name: value for name, value in findings.settings.items() if name != "by"}


def merged(remarks: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Give each remark once, with all the labels that it is about."""
    labels: dict[str, dict[str, None]] = {}
    for label, remark in remarks:
        labels.setdefault(remark, {})[label] = None
    return {remark: "; ".join(own) for remark, own in labels.items()}
