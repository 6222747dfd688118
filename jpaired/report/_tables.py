"""The tables of a report, and their layout as text."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from jpaired._text import aligned, printable
from jpaired.inference import _wording
from jpaired.inference._result import Result, result_label
from jpaired.inference._wording import figure, percent
from jpaired.report._findings import OLDER, Findings

OLDER_WARNING = "Older methods, for comparison only: under censoring they can miss their nominal level"
_WIDTH = 100


class Table(NamedTuple):
    """The first `n_labels` columns are words, and the others figures."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    n_labels: int


def _table(results: Sequence[Result], caption: str) -> Table:
    is_valid, level = results[0].measure != OLDER, percent(results[0].confidence_level)
    upper = results[0].alternative == "less"
    bound = f"{level} {'upper' if upper else 'lower'} bound"
    rows = [
        [
            result_label(result),
            *[result.method + " (exact)" * result.exact] * is_valid,
            figure(result.estimate),
            _wording.span(*result.interval(alternative="two-sided")),
            figure(result.interval(alternative="less" if upper else "greater")[upper]),
            _wording.pvalue_text(result.pvalue),
        ]
        for result in results
    ]
    header = [*["measure"] * is_valid, "method", "estimate", f"{level} interval", bound, "p-value"]
    return Table(caption, header, rows, 1 + is_valid)


def tables(results: Sequence[Result]) -> list[Table]:
    """Return a table for all pairs, and one for each subgroup."""
    parts: dict[str | None, list[Result]] = {}
    for result in results:
        parts.setdefault(result.group, []).append(result)
    return [
        _table(own, "" if group is None else f"Subgroup {group}, {own[0].n:,} pairs (unadjusted for multiplicity)")
        for group, own in parts.items()
    ]


def what_was_tested(findings: Findings) -> list[str]:
    lines = {}
    for result in findings.valid:
        if result.group is None:
            claim = f"Tested: whether it {_wording.ALTERNATIVE_WORDS[result.alternative]} {result.null:g}."
            means = ""
            if result.measure == "rmst_difference" and result.rmst1 is not None and result.rmst2 is not None:
                means = f" The means are {figure(result.rmst2)} and {figure(result.rmst1)}."
            lines[result_label(result)] = f"{result_label(result)}: {result.description}{means} {claim}"
    side = "two-sided" if findings.settings["alternative"] == "two-sided" else "one-sided"
    resampled = any(result.n_resamples for result in findings.valid)
    draws = f" Resamples: {findings.settings['n_resamples']:,}, seed {findings.settings['seed']}." * resampled
    return [*lines.values(), f"The intervals are two-sided, the bounds one-sided, and the p-values {side}.{draws}"]


def caveats(findings: Findings) -> list[str]:
    """Say what each older method estimates and why it can mislead."""
    methods = {result.notes[0]: result.method for result in findings.classical}
    names = {note: _wording.method_name(method) for note, method in methods.items()}
    first, second = findings.names
    claim = f"{_wording.ALTERNATIVE_WORDS[findings.settings['alternative']]} {findings.settings['null']:g}"
    lines = [f"{name.removesuffix(' (Wald)')}: {note}" for note, name in names.items()]
    return [f"The ratio is {second} / {first}, with no horizon. Tested: whether the probability {claim}.", *lines]


def wrapped(lines: Iterable[str], indent: str = "  ") -> list[str]:
    return [
        textwrap.fill(
            printable(line), _WIDTH, initial_indent=indent, subsequent_indent=indent + "  ", break_on_hyphens=False
        )
        for line in lines
    ]


def _section(title: str, results: Sequence[Result], explanation: list[str]) -> list[str]:
    lines = ["", title]
    for table in tables(results):
        lines += ["", *wrapped([table.caption])] if table.caption else []
        lines += ["  " + line for line in aligned([table.header, *table.rows], table.n_labels)]
    return [*lines, "", *wrapped(explanation)]


def as_text(findings: Findings, *, with_notes: bool) -> str:
    first, second = findings.names
    order = f"The first time is {first} and the second is {second}. Larger values favour the second."
    lines = ["Data", *wrapped([*findings.reading, order])]
    lines += _section("Valid methods (Munko et al. 2025)", findings.valid, what_was_tested(findings))
    if findings.classical:
        lines += _section(OLDER_WARNING, findings.classical, caveats(findings))
    if with_notes and findings.notes:
        lines += ["", "Notes", *wrapped(findings.notes)]
    return "\n".join(lines)
