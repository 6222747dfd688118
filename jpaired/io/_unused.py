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

_SAMPLE, _MOST_WORDS = 200, 8
# Beside a first time that is always observed, as is usual, these are no cause for doubt.
_COVARIATES = re.compile(
    r"sex|gender|male|arm|group|cohort|treat|trt|^rx|site|cent(?:er|re)|strat|smok|ecog|stage|grade|fl$"
)


def _values(column: TypedColumn) -> list[str]:
    """Return the distinct values, or none if there are clearly too many for a status."""
    for own in (column.select(np.arange(min(_SAMPLE, len(column.rows)))), column):
        texts = without_unknowns(own).distinct()[0]
        if len(texts) > _MOST_WORDS:
            return []
    return [text for text in texts if text.casefold() not in MISSING_WORDS]


def with_status_by_stem(table: Table, roles: Roles, options: ReadingOptions) -> Roles:
    """Take a 0/1 column `OS` as the status of `OS.time`."""

    def completed(side: Side) -> Side:
        name = table.names[side.time[-1]]
        if side.status is None and not options.given(f"event{side.suffix}") and key(name).endswith("time"):
            for position, other in enumerate(table.names):
                fits = position not in roles.used() and key(other) == stem_of(name)
                if fits and (values := _values(table.column(position))) and set(map(plain_code, values)) <= {"0", "1"}:
                    return side._replace(status=position)
        return side

    return roles._replace(first=completed(roles.first), second=completed(roles.second))


def _likeness(name: str, time_name: str, suffix: str) -> tuple[bool, ...]:
    stem, digits = stem_of(time_name), (number_in(time_name), suffix)
    return (
        key(name).startswith(stem) or stem.startswith(key(name)),
        number_in(name) in set(digits) - {""},
        looks_like_status(name),
    )


def _could_be_status(column: TypedColumn | None, only_first: bool) -> bool:
    """`column` is None if it cannot be read."""
    if column is None:
        return not only_first
    values = _values(column)
    if any(map(says_status, values)) or any(says_status(column.value_labels.get(text, "")) for text in values):
        return True
    if len(values) != 2 or len(column.rows) <= 2:
        return False
    return not only_first or (all(map(is_answer, values)) and not _COVARIATES.search(key(column.name)))


def note_unused(table: Table, roles: Roles, lacking: Sequence[Side], taken: Collection[int], account: Account) -> None:
    """`lacking` are the sides that have no status of any kind."""
    unused = [at for at, name in enumerate(table.names) if name and at not in roles.used() and at not in taken]
    lacking = list(dict.fromkeys(lacking))
    only_first = [side.suffix for side in lacking] == ["1"]
    found = [
        table.names[at]
        for at in unused
        if looks_like_status(table.names[at]) or (lacking and _could_be_status(table.if_readable(at), only_first))
    ]
    if not found:
        return
    times = [(table.names[side.time[-1]], side.suffix) for side in lacking]
    found.sort(key=lambda name: max((_likeness(name, *time) for time in times), default=()), reverse=True)
    suffixes = [side.suffix for side in lacking or dict.fromkeys((roles.first, roles.second))]
    flags = " or ".join(f"--event{suffix}, --censored{suffix}" for suffix in suffixes)
    note = f"Not used, though its name or content suggests a status: {listing(found)}. To use one, give {flags}."
    if lacking:
        confirm = " ".join(f"--event{suffix} none" for suffix in suffixes)
        observed = listing([name for name, _ in times])
        note += f" Every time in {observed} was taken as observed; to confirm that, give {confirm}."
    account.notes.append(note)
