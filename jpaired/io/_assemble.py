"""From a table to the arguments of `Pairs`, with an account of every decision."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError
from jpaired.columns.cells import quoted
from jpaired.columns.covariates import is_missing
from jpaired.columns.typed import TypedColumn
from jpaired.io._long import leave_out, match_records
from jpaired.io._missing import without_unknowns
from jpaired.io._names import Sense
from jpaired.io._numbers import Durations
from jpaired.io._options import ReadingOptions
from jpaired.io._origin import from_own_start, note_one_origin, start_dates, with_a_second_line
from jpaired.io._roles import Roles, find_roles
from jpaired.io._rows import note_flags, refuse_summaries, selected
from jpaired.io._status import Status, read_statuses
from jpaired.io._subjects import SubjectColumns, covariate_positions, subject_ids, with_readable_ids
from jpaired.io._table import Account, Table
from jpaired.io._times import read_times
from jpaired.io._units import in_one_unit, stated_unit
from jpaired.io._unused import note_unused, with_status_by_stem


def _statuses(
    table: Table, roles: Roles, records: NDArray[np.int64], options: ReadingOptions, account: Account
) -> list[Status | None]:
    if roles.is_long and roles.first.status is not None:
        # One column serves both periods, so its codes must mean the same in both.
        column = table.column(roles.first.status).select(records.ravel())
        [both] = read_statuses([(column, roles.first.sense, "")], options.event_value, account)
        return [Status(*halves) for halves in zip(*(np.split(flags, 2) for flags in both), strict=True)]
    sides = (roles.first, roles.second)
    columns = [(table.column(side.status), side.sense, side.suffix) for side in sides if side.status is not None]
    found = iter(read_statuses(columns, options.event_value, account))
    return [None if side.status is None else next(found) for side in sides]


def _events(name: str, column: TypedColumn, time: Durations, status: Status | None, account: Account) -> Status:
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


def _note_turned_flags(table: Table, roles: Roles, options: ReadingOptions, account: Account) -> None:
    for side in dict.fromkeys((roles.first, roles.second)):
        as_event = options.given(f"event{side.suffix}") and options.event_value is None
        if as_event and side.status is not None and side.sense is Sense.CENSORED:
            account.notes.append(
                f"Column {quoted(table.names[side.status])} was given as --event{side.suffix}, but by its name 1 "
                "means censored, and it was read so. If 1 means an event, add --event-value 1."
            )


class _Sides(NamedTuple):
    """`records` has shape (2, n): the position of the row that holds each time. `columns` are cut to those rows."""

    names: tuple[str, str]
    records: NDArray[np.int64]
    columns: list[list[TypedColumn]]


def _sides(table: Table, roles: Roles, options: ReadingOptions, account: Account) -> _Sides:
    columns = [[without_unknowns(table.column(at)) for at in side.time] for side in (roles.first, roles.second)]
    sources = [" minus ".join(quoted(column.name) for column in side[::-1]) for side in columns]
    first, second = (side[0].name if len(side) == 1 else f"time{number}" for number, side in enumerate(columns, 1))
    records = np.tile(np.arange(len(table.rows)), (2, 1))
    if roles.is_long:
        names, records = match_records(table, roles, options, account)
        columns = [[column.select(own) for column in side] for side, own in zip(columns, records, strict=True)]
        sources = [f"{source} for {quoted(name)}" for source, name in zip(sources, names, strict=True)]
        first, second = (f"period {name}" if names[0].isdecimal() else name for name in names)
    account.reading.append(f"First time: {sources[0]}. Second time: {sources[1]}.")
    return _Sides((first, second), records, columns)


def _complete(
    gaps: Mapping[str, NDArray[np.bool_]],
    table: Table,
    records: NDArray[np.int64],
    options: ReadingOptions,
    account: Account,
) -> NDArray[np.bool_]:
    """`gaps` says what is missing in which records. Refuse or report those, and return the pairs that have it all."""
    keep = np.ones(records.shape[1], bool)
    for what, missing in gaps.items():
        if (missing := missing & keep).any():
            leave_out(f"{what} is missing in row", np.unique(table.rows[records[missing]]).tolist(), options, account)
            keep &= ~missing.any(0)
    return keep


def assemble(table: Table, options: ReadingOptions, account: Account) -> dict[str, Any]:
    roles = find_roles(table.names, options)
    if len(table.rows) == 0:
        raise InputError("There is a header but no data. At least two pairs are needed.")
    table, conditions = selected(table, options.where, account)
    roles = with_readable_ids(table, roles, options, account)
    refuse_summaries(table, roles, account)
    roles, positions = with_status_by_stem(table, roles, options), covariate_positions(table, options)
    _note_turned_flags(table, roles, options, account)
    names, records, columns = _sides(table, roles, options, account)
    times = read_times(columns, options, table.delimiter, account)
    stated = [
        stated_unit(table, side, rows if roles.is_long else None, account)
        for side, rows in zip(columns, records, strict=True)
    ]
    times, unit = in_one_unit(times, stated, names, options.unit, account)

    statuses = _statuses(table, roles, records, options, account)
    lacking = [
        side
        for side, time in zip((roles.first, roles.second), times, strict=True)
        if side.status is None and not time.marked_censored.any() and not options.given(f"event{side.suffix}")
    ]
    note_unused(table, roles, lacking, {*conditions, *positions.values()}, account)
    note_flags(table, records, {*conditions, *positions.values(), *roles.used()}, account)
    first, second = (
        _events(name, side[-1], time, status, account)
        for name, side, time, status in zip(names, columns, times, statuses, strict=True)
    )

    of_subjects = SubjectColumns(table, records, options, account)
    covariates = {name: of_subjects.covariate(position) for name, position in positions.items()}
    missing = np.stack([first.missing, second.missing])
    sides = " or ".join(name for name, gaps in zip(names, missing, strict=True) if gaps.any())
    gaps = {f"A time or status of {sides}": missing}
    for name, values in covariates.items():
        gaps[f"Covariate {quoted(name)}"] = np.tile(is_missing(values), (2, 1))
    keep = _complete(gaps, table, records, options, account)

    if options.cumulative:
        subjects = table.column(roles.id).select(records[0]) if roles.id is not None else None
        keep = with_a_second_line(keep, first.event, subjects, table.rows[records[0]], options, account)
        second_times = from_own_start(times[0].values, times[1].values, keep, columns[1][-1], account)
    else:
        second_times = times[1].values
        note_one_origin(times[0].values, second_times, start_dates(table, roles, records), account)
    groups = None if roles.by is None else SubjectColumns(table, records[:, keep], options, account).groups(roles.by)
    return {
        "time1": times[0].values[keep],
        "time2": second_times[keep],
        "event1": first.event[keep],
        "event2": second.event[keep],
        "ids": None if roles.id is None else subject_ids(table.column(roles.id).select(records[0, keep])),
        "groups": groups,
        "names": names,
        "reading": account.reading,
        "notes": account.notes,
        "covariates": {name: values.select(keep) for name, values in covariates.items()},
        "unit": unit,
    }
