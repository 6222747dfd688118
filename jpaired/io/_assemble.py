"""From a table to checked pairs, with an account of every decision."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jpaired._support import InputError, first_few, warn
from jpaired.data import Pairs
from jpaired.io._long import leave_out, match_records
from jpaired.io._names import Sense, key, listing, looks_like_status
from jpaired.io._numbers import Durations
from jpaired.io._options import Options
from jpaired.io._roles import Roles, find_roles
from jpaired.io._status import Status, read_statuses
from jpaired.io._table import Account, Column, Table, quoted, text_of
from jpaired.io._times import read_times

_SUMMARY_WORDS = {"total", "totals", "sum", "mean", "median", "average", "summe", "gesamt", "mittelwert"}


def _statuses(
    table: Table, roles: Roles, records: NDArray[np.int64], options: Options, account: Account
) -> list[Status | None]:
    if roles.period is not None and roles.first.status is not None:
        # One column serves both periods, so its codes must mean the same in both.
        column = table.column(roles.first.status).select(records.ravel())
        [both] = read_statuses([(column, roles.first.sense, "")], options.event_value, account)
        return [Status(*halves) for halves in zip(*(np.split(flags, 2) for flags in both), strict=True)]
    sides = (roles.first, roles.second)
    columns = [(table.column(side.status), side.sense, side.suffix) for side in sides if side.status is not None]
    found = iter(read_statuses(columns, options.event_value, account))
    return [None if side.status is None else next(found) for side in sides]


def _events(name: str, column: Column, time: Durations, status: Status | None, account: Account) -> Status:
    """Join the status column with the marks in the time cells."""
    marked, missing = time.marked_censored, np.isnan(time.values)
    if marked.any():
        account.reading.append(f"In {name}, a time written as 13+ or >13 is censored.")
    if status is None:
        if not marked.any():
            account.reading.append(f"{name} has no status column: every time is taken as observed.")
        return Status(~marked, missing)
    if (marked & status.event).any():
        raise column.fault(
            marked & status.event, "is marked as censored, though its status is an event,", "Make them agree."
        )
    return Status(status.event, missing | (status.missing & ~marked))


def _check_columns(table: Table, roles: Roles, options: Options, account: Account) -> None:
    used = roles.used()
    if unused := [name for at, name in enumerate(table.names) if at not in used and looks_like_status(name)]:
        flags = (
            "--event or --censored" if roles.period is not None else "--event1, --event2, --censored1 or --censored2"
        )
        account.notes.append(
            f"Not used, though the name suggests a status: {listing(unused)}. To use one, give {flags}."
        )
    for side in dict.fromkeys((roles.first, roles.second)):
        as_event = options.given(f"event{side.suffix}") and options.event_value is None
        if as_event and side.status is not None and side.sense is Sense.CENSORED:
            account.notes.append(
                f"Column {quoted(table.names[side.status])} was given as --event{side.suffix}, but by its name 1 "
                "means censored, and it was read so. If 1 means an event, add --event-value 1."
            )


def _refuse_summaries(table: Table) -> None:
    """A row of totals at the foot would otherwise pass for a pair."""
    size = len(table.rows)
    foot = table.column(0).select(np.arange(max(0, size - 5), size))
    summary = np.array([key(text_of(cell)) in _SUMMARY_WORDS for cell in foot.cells], bool)
    if summary.any():
        raise foot.fault(summary, "names a summary", "Delete that row: it is no pair.")


def _refuse_mixed_units(table: Table, records: NDArray[np.int64]) -> None:
    for position, name in enumerate(table.names):
        if key(name) in ("avalu", "unit"):
            units = {
                key(text).removesuffix("s") for text in table.column(position).select(records.ravel()).distinct()[0]
            }
            if len(units := units - {""}) > 1:
                raise InputError(f"Column {quoted(name)} has several units: {listing(sorted(units))}. Convert to one.")


def _ids(column: Column, account: Account) -> NDArray[Any]:
    ids = np.array([text_of(cell) for cell in column.cells], object)
    if repeated := [quoted(text) for text, count in Counter(ids.tolist()).items() if count > 1 and text]:
        account.notes.append(
            f"Column {quoted(column.name)} repeats {first_few(repeated)}. Each row counts as an independent pair."
        )
    return ids


def _groups(column: Column, records: NDArray[np.int64]) -> NDArray[Any]:
    labels = {text_of(value): label for value, label in column.labels.items()}
    first, second = column.texts()[records]
    if (differ := (first != second) & (first != "") & (second != "")).any():
        raise column.select(records[1]).fault(
            differ, "changes within a subject", "--by needs one value for each subject."
        )
    return np.array([labels.get(text, text) or "(missing)" for text in np.where(first == "", second, first)], object)


def assemble(table: Table, options: Options, account: Account) -> Pairs:
    roles = find_roles(table.names, options)
    if len(table.rows) == 0:
        raise InputError("There is a header but no data. At least two pairs are needed.")
    _refuse_summaries(table)
    _check_columns(table, roles, options, account)
    columns = [[table.column(position) for position in side.time] for side in (roles.first, roles.second)]
    sources = [" minus ".join(quoted(column.name) for column in side[::-1]) for side in columns]
    names = (columns[0][0].name, columns[1][0].name)
    names = (names[0] if len(columns[0]) == 1 else "time1", names[1] if len(columns[1]) == 1 else "time2")
    records = np.tile(np.arange(len(table.rows)), (2, 1))
    if roles.period is not None and roles.id is not None:
        names, records = match_records(table.column(roles.id), table.column(roles.period), options, account)
        _refuse_mixed_units(table, records)
        columns = [[column.select(own) for column in side] for side, own in zip(columns, records, strict=True)]
        sources = [f"{source} for {quoted(name)}" for source, name in zip(sources, names, strict=True)]
        names = (names[0], names[1]) if not names[0].isdecimal() else (f"period {names[0]}", f"period {names[1]}")
    account.reading.append(f"First time: {sources[0]}. Second time: {sources[1]}.")

    times = read_times(columns, options, table.delimiter, account)
    statuses = _statuses(table, roles, records, options, account)
    first, second = (
        _events(name, side[-1], time, status, account)
        for name, side, time, status in zip(names, columns, times, statuses, strict=True)
    )
    missing = np.stack([first.missing, second.missing])
    if missing.any():
        sides = [name for name, gaps in zip(names, missing, strict=True) if gaps.any()]
        leave_out(
            f"A time or status of {' or '.join(sides)} is missing in row",
            np.unique(table.rows[records[missing]]).tolist(),
            options,
            account,
        )
    keep = ~missing.any(0)
    if options.cumulative and not first.event[keep].all():
        account.notes.append("Some first times are censored, so --cumulative cannot tell when the second one began.")
    pairs = Pairs(
        times[0].values[keep],
        times[1].values[keep],
        event1=first.event[keep],
        event2=second.event[keep],
        ids=None if roles.id is None else _ids(table.column(roles.id).select(records[0, keep]), account),
        groups=None if roles.by is None else _groups(table.column(roles.by), records[:, keep]),
        names=names,
        reading=account.reading,
        notes=account.notes,
    )
    warn(account.notes)
    return pairs
