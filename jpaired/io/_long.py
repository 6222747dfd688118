"""The long format: match each subject's two records."""

import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError
from jpaired._support.notes import Note
from jpaired._support.wording import counted, first_few
from jpaired.columns.cells import plain_code, quoted, text_of
from jpaired.columns.typed import TypedColumn
from jpaired.io._names import is_time, key, listing
from jpaired.io._options import ReadingOptions
from jpaired.io._roles import Roles
from jpaired.io._table import Account, Table


def _levels(period: TypedColumn, found: list[str], options: ReadingOptions) -> tuple[str, str]:
    levels = sorted(set(found) - {""})
    labels = {level: period.value_labels.get(level, level) for level in levels}
    offer = f"Column {quoted(period.name)} holds: {listing(list(labels.values()))}."
    if options.first is None or options.second is None:
        plain = len(levels) == 2 and (list(map(plain_code, levels)) == ["1", "2"] or all(map(is_time, levels, "12")))
        if plain and not options.given("first", "second"):
            return levels[0], levels[1]
        raise InputError(f"Say which records to compare, with --first and --second. {offer}")

    def level(flag: str, wanted: str) -> str:
        alike = [level for level in levels if wanted in (level, plain_code(level), labels[level])] or [
            level for level in levels if key(wanted) in (key(level), key(labels[level]))
        ]
        if len(alike) != 1:
            raise InputError(f"No record fits {flag} {quoted(wanted)}. {offer}")
        return alike[0]

    first, second = level("--first", text_of(options.first)), level("--second", text_of(options.second))
    if first == second:
        raise InputError(f"--first and --second must differ. {offer}")
    return first, second


def _in_file_order(subject: TypedColumn) -> TypedColumn:
    counters: defaultdict[str, Iterator[int]] = defaultdict(lambda: itertools.count(1))
    places = np.array([next(counters[text]) for text in subject.texts()])
    return TypedColumn(name="place in the file", values=places, rows=subject.rows)


def _distinguishing(table: Table, roles: Roles, positions: NDArray[np.int64], who: NDArray[np.int64]) -> str:
    """Name the columns in which every subject's repeated records differ, those with the fewest values first."""
    found = {}
    for position, name in enumerate(table.names):
        column = table.if_readable(position) if name and position not in roles.used() else None
        if column is not None:
            texts, codes = column.select(positions).distinct()
            if len(set(zip(who.tolist(), codes.tolist(), strict=True))) == len(positions):
                found[name] = texts
    if not found:
        return "Keep one record for each subject and period."
    best, *_ = ranked = sorted(found, key=lambda name: len(found[name]))
    example = quoted(f"{best}={max(found[best], key=bool)}")
    return f"They differ in {listing(ranked)}. Choose with --where, such as --where {example}."


def match_records(
    table: Table, roles: Roles, options: ReadingOptions, account: Account
) -> tuple[tuple[str, str], NDArray[np.int64]]:
    """Return the two periods' names, and the positions of each complete subject's records, of shape (2, n)."""
    subject = table.column(roles.id or 0)
    period = _in_file_order(subject) if roles.period is None else table.column(roles.period)
    ids, who = subject.distinct()
    periods = period.texts()
    levels = _levels(period, periods.tolist(), options)
    nameless = (np.array(ids, object)[who] == "") | (periods == "")
    if nameless.any():
        problem = f"{quoted(subject.name)} or {quoted(period.name)} is missing in row"
        leave_out(problem, subject.rows[nameless].tolist(), options, account)
    records = np.full((2, len(ids)), -1)
    for side, level in enumerate(levels):
        positions = np.flatnonzero((periods == level) & ~nameless)
        repeated = np.flatnonzero(np.bincount(who[positions], minlength=len(ids)) > 1)
        if repeated.size:
            shown = [
                f"{quoted(ids[one])} (rows {first_few(subject.rows[positions[who[positions] == one]].tolist())})"
                for one in repeated[:5]
            ]
            rivals = positions[np.isin(who[positions], repeated)]
            raise InputError(
                f"There is more than one {quoted(level)} record for subject {first_few(shown, repeated.size)}. "
                + _distinguishing(table, roles, rivals, who[rivals])
            )
        records[side, who[positions]] = positions
    for level, found in zip(levels, records, strict=True):
        if lacking := [quoted(ids[one]) for one in np.flatnonzero(found < 0) if ids[one]]:
            leave_out(f"There is no {quoted(level)} record for subject", lacking, options, account)
    others = int(np.sum((periods != levels[0]) & (periods != levels[1]) & ~nameless))
    account.reading.append(
        f"One row a time: subjects in column {quoted(subject.name)}, periods in {quoted(period.name)}; "
        f"{counted(others, 'record')} of other periods not used."
    )
    first, second = (period.value_labels.get(level, plain_code(level)) for level in levels)
    return (first, second), records[:, (records >= 0).all(0)]


def leave_out(problem: str, items: list[str] | list[int], options: ReadingOptions, account: Account) -> None:
    """Refuse incomplete rows or subjects, or else report every one that is left out."""
    if not options.drop_incomplete:
        raise InputError(f"{problem} {first_few(items, most=10)}. Complete the data, or give --drop-incomplete.")
    text = f"Left out as incomplete ({len(items):,}): {problem} {', '.join(map(str, items))}."
    account.notes.append(Note(text, "incomplete"))
