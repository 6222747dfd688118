"""The tables of a report, and their layout as text."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from jpaired._support.text import aligned, printable
from jpaired._support.wording import figure, percent, span, with_unit
from jpaired.analysis import contrast_rows, global_test
from jpaired.report._findings import Findings, description_of, leading_results
from jpaired.report._prose import medians_sentence, rounded
from jpaired.results import Result, claim_of, pvalue_shown, result_label, shows_error, words_of
from jpaired.results.wording import method_name

OLDER_WARNING = "Older methods, for comparison only: under censoring they can miss their nominal level"
_WIDTH = 100


class TextTable(NamedTuple):
    """The first `n_labels` columns are words, and the others figures."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    n_labels: int


def _bound(result: Result, side: str) -> str:
    """A measure that falls with a longer second time has its bound at the other end, and says so."""
    upper = words_of(result).side(side) == "less"
    value = figure(result.interval(alternative=side)[upper])
    return f"{'upper' if upper else 'lower'}: {value}" if words_of(result).falls else value


def _table(results: Sequence[Result], caption: str) -> TextTable:
    is_valid, level = not words_of(results[0]).older, percent(results[0].confidence_level)
    side = "less" if results[0].alternative == "less" else "greater"
    bound = f"{level} {'upper' if side == 'less' else 'lower'} bound"
    rows = [
        [
            result_label(result),
            *[result.method + " (exact)" * result.exact] * is_valid,
            figure(result.estimate),
            span(*result.interval(alternative="two-sided")),
            _bound(result, side),
            pvalue_shown(result),
        ]
        for result in results
    ]
    header = [*["measure"] * is_valid, "method", "estimate", f"{level} interval", bound, "p-value"]
    return TextTable(caption, header, rows, 1 + is_valid)


def tables(results: Sequence[Result]) -> list[TextTable]:
    """Return a table for all pairs, and one for each subgroup."""
    parts: dict[str | None, list[Result]] = {}
    for result in results:
        parts.setdefault(result.group, []).append(result)
    return [
        _table(own, "" if group is None else f"Subgroup {group}, {own[0].n:,} pairs (unadjusted for multiplicity)")
        for group, own in parts.items()
    ]


def table_of(caption: str, rows: list[list[str]]) -> TextTable:
    return TextTable(caption, rows[0], rows[1:], 1)


def comparison_tables(findings: Findings) -> list[TextTable]:
    return [table_of(global_test(comparison), contrast_rows(comparison)) for comparison in findings.comparisons]


def band_tables(findings: Findings) -> list[TextTable]:
    caption = "Intervals and adjusted p-values that hold for all deltas at once, by a bootstrap of the pairs"
    return [_table(findings.simultaneous, caption)] if findings.simultaneous else []


def what_was_tested(findings: Findings) -> list[str]:
    lines: dict[str, str] = {}
    overall, with_means = [result for result in findings.valid if result.group is None], False
    for result in overall:
        means, label = "", result_label(result)
        if result.rmst1 is not None and result.rmst2 is not None and not with_means and label not in lines:
            means = (
                f" The means are {rounded(result.rmst2, 3)} and {with_unit(rounded(result.rmst1, 3), findings.unit)}."
            )
            with_means = True
        lines.setdefault(
            label, f"{label}: {description_of(result, findings)}{means} Tested: whether it {claim_of(result)}."
        )
    side = "two-sided" if findings.settings["alternative"] == "two-sided" else "one-sided"
    closing = f"The intervals are two-sided, the bounds one-sided, and the p-values {side}."
    if sizes := sorted({r.n_resamples + r.n_tilted for r in overall if r.n_resamples and not r.exact}):
        drawn = " to ".join(dict.fromkeys(f"{size:,}" for size in (sizes[0], sizes[-1])))
        closing += f" Resamples: {drawn}, seed {findings.settings['seed']}."
    errors = [f"{result.pvalue_error:.2g} ({result_label(result)})" for result in overall if shows_error(result)]
    return [*lines.values(), closing + f" Monte Carlo errors of the p-values: {'; '.join(errors)}." * bool(errors)]


def older_summary(findings: Findings) -> str:
    first, second = findings.names
    claim = claim_of(findings.classical[0])
    return f"They estimate how often {second} / {first} exceeds delta, with no horizon. Tested: whether that {claim}."


def caveats(findings: Findings) -> list[str]:
    """Say what each older method estimates and why it can mislead."""
    methods = {result.notes[0]: result.method for result in findings.classical}
    return [f"{method_name(method).removesuffix(' (Wald)')}: {note}" for note, method in methods.items()]


def wrapped(lines: Iterable[str], indent: str = "  ") -> list[str]:
    return [
        textwrap.fill(
            printable(line), _WIDTH, initial_indent=indent, subsequent_indent=indent + "  ", break_on_hyphens=False
        )
        for line in lines
    ]


def _section(title: str, shown: Sequence[TextTable], explanation: list[str]) -> list[str]:
    lines = ["", title]
    for table in shown:
        lines += ["", *wrapped([table.caption])] if table.caption else []
        lines += ["  " + line for line in aligned([table.header, *table.rows], table.n_labels)]
    return [*lines, *[""] * bool(explanation), *wrapped(explanation)]


def about_data(findings: Findings) -> list[str]:
    first, second = findings.names
    falling = [words_of(own).short for own in leading_results(findings) if words_of(own).falls]
    unless = f", except for the {' and the '.join(falling)}" * bool(falling)
    order = f"The first time is {first} and the second is {second}. Larger values favour the second{unless}."
    return [*findings.reading, *medians_sentence(findings), order]


def as_text(findings: Findings, *, with_notes: bool) -> str:
    lines = ["Data", *wrapped(about_data(findings))]
    lines += _section(
        "Valid methods (Munko et al. 2025)", tables(findings.valid) + band_tables(findings), what_was_tested(findings)
    )
    if findings.comparisons:
        lines += _section("Comparison of the groups", comparison_tables(findings), [])
    if findings.classical:
        lines += _section(OLDER_WARNING, tables(findings.classical), [older_summary(findings)])
    if with_notes and findings.notes:
        lines += ["", "Notes", *wrapped(findings.notes)]
    return "\n".join(lines)
