"""Unused columns that could be a status. Without its status, a censored time would pass for an event."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from jpaired.columns.cells import plain_code
from jpaired.columns.typed import TypedColumn
from jpaired.io._missing import MISSING_WORDS, without_unknowns
from jpaired.io._names import key, listing, looks_like_status, number_in, stem_of
from jpaired.io._options import ReadingOptions
from jpaired.io._roles import Roles, Side
from jpaired.io._status import is_answer, says_status
from jpaired.io._table import Account, Table

_ROWS_IN_SAMPLE = 200
_MOST_WORDS = 8
# Beside a first time that is always observed, as is usual, these are no cause for doubt.
_COVARIATES = re.compile(
    r"sex|gender|male|arm|group|cohort|treat|trt|^rx|site|cent(?:er|re)|strat|smok|ecog|stage|grade|fl$"
)


def _values(column: TypedColumn) -> list[str]:
    """Return the distinct values, or none if there are clearly too many for a status."""
    sample = column.select(np.arange(min(_ROWS_IN_SAMPLE, len(column))))
    for part in (sample, column):  # the sample rules out most columns quickly
        texts, _ = without_unknowns(part).distinct()
        if len(texts) > _MOST_WORDS:
            return []
    return [text for text in texts if text.casefold() not in MISSING_WORDS]


def _side_with_status(side: Side, table: Table, used: Collection[int], options: ReadingOptions) -> Side:
    time_name = table.names[side.time[-1]]
    if side.status is not None or options.given(f"event{side.suffix}") or not key(time_name).endswith("time"):
        return side
    for position, name in enumerate(table.names):
        if position not in used and key(name) == stem_of(time_name):
            codes = {plain_code(text) for text in _values(table.column(position))}
            if codes and codes <= {"0", "1"}:
                return side._replace(status=position)
    return side


def with_status_by_stem(table: Table, roles: Roles, options: ReadingOptions) -> Roles:
    """Take a 0/1 column `OS` as the status of `OS.time`."""
    first = _side_with_status(roles.first, table, roles.used(), options)
    second = _side_with_status(roles.second, table, roles.used(), options)
    return roles._replace(first=first, second=second)


def _likeness(name: str, time_name: str, suffix: str) -> tuple[bool, ...]:
    """Return the signs that a column is this time's status, the strongest first."""
    stem = stem_of(time_name)
    shares_stem = key(name).startswith(stem) or stem.startswith(key(name))
    number = number_in(name)
    shares_number = number != "" and number in (number_in(time_name), suffix)
    return shares_stem, shares_number, looks_like_status(name)


def _best_likeness(name: str, table: Table, sides: Sequence[Side]) -> tuple[bool, ...]:
    return max(_likeness(name, table.names[side.time[-1]], side.suffix) for side in sides)


def _could_be_status(column: TypedColumn | None, only_first: bool) -> bool:
    """`column` is None if it cannot be read."""
    if column is None:
        return not only_first
    values = _values(column)
    if any(map(says_status, values)) or any(says_status(column.value_labels.get(text, "")) for text in values):
        return True
    if len(values) != 2 or len(column.rows) <= 2:
        return False
    if not only_first:
        return True
    return all(map(is_answer, values)) and not _COVARIATES.search(key(column.name))


def _possible_statuses(table: Table, lacking: Sequence[Side], used: Collection[int]) -> list[str]:
    """Return the names of such columns, the likeliest first. Their cells count only where a side has no status."""
    only_first = [side.suffix for side in lacking] == ["1"]
    found = []
    for position, name in enumerate(table.names):
        if not name or position in used:
            continue
        if looks_like_status(name) or (lacking and _could_be_status(table.if_readable(position), only_first)):
            found.append(name)
    if lacking:
        found.sort(key=lambda name: _best_likeness(name, table, lacking), reverse=True)
    return found


def note_unused(table: Table, roles: Roles, lacking: Sequence[Side], taken: Collection[int], account: Account) -> None:
    """`lacking` are the sides that have no status of any kind."""
    lacking = [side for side in roles.distinct_sides if side in lacking]
    found = _possible_statuses(table, lacking, roles.used().union(taken))
    if not found:
        return
    suffixes = [side.suffix for side in lacking or roles.distinct_sides]
    flags = " or ".join(f"--event{suffix}, --censored{suffix}" for suffix in suffixes)
    note = f"Not used, though its name or content suggests a status: {listing(found)}. To use one, give {flags}."
    if lacking:
        confirm = " ".join(f"--event{suffix} none" for suffix in suffixes)
        observed = listing([table.names[side.time[-1]] for side in lacking])
        note += f" Every time in {observed} was taken as observed; to confirm that, give {confirm}."
    account.notes.append(note)
