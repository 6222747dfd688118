"""The result of a comparison of groups."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jpaired._support import strict_json
from jpaired._support.record import frame_of
from jpaired._support.text import ShownAsText, aligned, printable
from jpaired._support.wording import figure, percent, pvalue_text, span
from jpaired.measures import words_for
from jpaired.results import Result, doubts, is_floor, pvalue_shown, records_of, result_from, result_label, words_of
from jpaired.results.wording import MeasureWords

_PARTS = ("groups", "contrasts", "simultaneous")


def contrast_words(words: MeasureWords) -> MeasureWords:
    kind = "ratio" if words.logarithmic else "difference"
    return words._replace(title=f"{words.title}, {kind} between groups", axis=None)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(ShownAsText):
    """One measure in several groups, from `compare_groups`. Labels are text.

    Attributes:
        statistic, degrees_of_freedom, pvalue: the Wald test of "all groups are equal".
        pvalue_error: its Monte Carlo standard error; None without resampling.
        groups: a `Result` for each group.
        contrasts: a `Result` for each other group: it minus the reference, or it over the reference for a ratio.
        simultaneous: with three or more groups, the contrasts with simultaneous intervals and adjusted p-values.
    """

    measure: str
    method: str
    reference: str
    statistic: float
    degrees_of_freedom: int
    pvalue: float
    pvalue_error: float | None
    n_resamples: int | None
    seed: int | None
    groups: Mapping[str, Result]
    contrasts: Mapping[str, Result]
    simultaneous: Mapping[str, Result]
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return the comparison as strict JSON values."""
        parts = {part: {label: own.to_dict() for label, own in getattr(self, part).items()} for part in _PARTS}
        return strict_json.strict(vars(self) | parts | {"notes": list(self.notes)})

    def to_records(self) -> list[dict[str, Any]]:
        """Return a row for each result, whose `kind` is "groups", "contrasts" or "simultaneous"."""
        common = {"reference": self.reference, "wald": self.statistic, "wald_pvalue": self.pvalue}
        return [{"kind": part} | row | common for part in _PARTS for row in records_of(getattr(self, part).values())]

    def to_frame(self) -> Any:
        """Return the records as a pandas data frame."""
        return frame_of(self.to_records())

    def __repr__(self) -> str:
        groups = [
            (label, f"{own.n:,}", figure(own.estimate), span(*own.confidence_interval))
            for label, own in self.groups.items()
        ]
        remarks = [f"Group {label}: {note}" for label, own in self.groups.items() for note in doubts(own.notes)]
        lines = [*aligned([("group", "pairs", "estimate", "interval"), *groups]), *aligned(contrast_rows(self))]
        return "\n  ".join(
            [printable(global_test(self)), *lines, *(printable(f"Note: {note}") for note in (*self.notes, *remarks))]
        )


def global_at_floor(comparison: Comparison) -> bool:
    return bool(comparison.n_resamples and is_floor(comparison.pvalue, 1, comparison.n_resamples))


def global_test(comparison: Comparison) -> str:
    return (
        f"{result_label(comparison.groups[comparison.reference])}: the test that all groups are equal gives "
        f"p {'<=' if global_at_floor(comparison) else '='} {pvalue_text(comparison.pvalue)} "
        f"(Wald {comparison.statistic:.3g} on {comparison.degrees_of_freedom} df, {comparison.method})"
    )


def contrast_rows(comparison: Comparison) -> list[list[str]]:
    """Return a header, and a row for each contrast."""
    first = next(iter(comparison.contrasts.values()))
    link, level = "over" if words_of(first).logarithmic else "minus", percent(first.confidence_level)
    interval = f"{'' if first.alternative == 'two-sided' else 'one-sided '}{level} interval"
    rows = [
        ["contrast", "estimate", interval, "p-value", *["simultaneous", "adjusted p"] * bool(comparison.simultaneous)]
    ]
    for label, own in comparison.contrasts.items():
        both = filter(None, (own, comparison.simultaneous.get(label)))
        figures = (text for result in both for text in (span(*result.confidence_interval), pvalue_shown(result)))
        rows.append([f"{label} {link} {comparison.reference}", figure(own.estimate), *figures])
    return rows


def comparison_from(stored: dict[str, Any]) -> Comparison:
    plain, words = strict_json.restore(stored), words_for(stored["measure"])
    for part in _PARTS:
        own = words if part == "groups" else contrast_words(words)
        plain[part] = {label: result_from(result, own) for label, result in stored[part].items()}
    plain["notes"] = tuple(plain["notes"])
    return Comparison(**plain)
