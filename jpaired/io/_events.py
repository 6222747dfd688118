"""Whether each time ended in an event, by its status column and by the marks in its cells."""

import numpy as np
from numpy.typing import NDArray

from jpaired.columns.cells import quoted
from jpaired.columns.typed import TypedColumn
from jpaired.io._names import Sense, sense_of
from jpaired.io._numbers import Durations
from jpaired.io._options import ReadingOptions
from jpaired.io._roles import Roles
from jpaired.io._status import Status, StatusColumn, read_statuses
from jpaired.io._table import Account, Table


def _status_column(column: TypedColumn, suffix: str, options: ReadingOptions, account: Account) -> StatusColumn:
    """Say what 1 means in the column: by the flag that chose it, by its name and by its variable label."""
    if options.given(f"censored{suffix}"):
        return StatusColumn(column, Sense.CENSORED, suffix)
    sense = sense_of(column.name, column.label)
    is_given_as_event = options.given(f"event{suffix}")
    if is_given_as_event and sense is Sense.EITHER:
        sense = Sense.EVENT
    if sense is Sense.CENSORED and options.event_value is None:
        by_label = sense_of(column.name) is not Sense.CENSORED
        sign = f"label {quoted(column.label)}" if by_label else "name"
        if is_given_as_event:
            account.notes.append(
                f"Column {quoted(column.name)} was given as --event{suffix}, but by its {sign} 1 "
                "means censored, and it was read so. If 1 means an event, add --event-value 1."
            )
        elif by_label:
            account.reading.append(f"Column {quoted(column.name)} has the {sign}.")
    return StatusColumn(column, sense, suffix)


def statuses_of_sides(
    table: Table, roles: Roles, records: NDArray[np.int64], options: ReadingOptions, account: Account
) -> list[Status | None]:
    """Return None for a side that has no status column."""
    if roles.is_long and roles.first.status is not None:
        # One column serves both periods, so its codes must mean the same in both.
        column = table.column(roles.first.status).select(records.ravel())
        [both] = read_statuses([_status_column(column, "", options, account)], options.event_value, account)
        event1, event2 = np.split(both.event, 2)
        missing1, missing2 = np.split(both.missing, 2)
        return [Status(event1, missing1, both.guess), Status(event2, missing2, both.guess)]
    columns = []
    for side in roles.sides:
        if side.status is not None:
            columns.append(_status_column(table.column(side.status), side.suffix, options, account))
    statuses = read_statuses(columns, options.event_value, account)
    by_suffix = {column.suffix: status for column, status in zip(columns, statuses, strict=True)}
    return [by_suffix.get(side.suffix) for side in roles.sides]


def joined_status(name: str, column: TypedColumn, time: Durations, status: Status | None, account: Account) -> Status:
    """Join the status column with the marks in the time cells."""
    marked = time.marked_censored
    time_is_missing = np.isnan(time.values)
    if marked.any():
        account.reading.append(f"In {name}, a time written as 13+ or >13 is censored.")
    if status is None:
        if not marked.any():
            account.reading.append(f"{name} has no status column: every time is taken as observed.")
        return Status(event=~marked, missing=time_is_missing)
    disagrees = marked & status.event
    if disagrees.any():
        cure = status.guess or "Make them agree."
        raise column.fault(disagrees, "is marked as censored, though its status is an event,", cure)
    status_is_missing = status.missing & ~marked
    return status._replace(missing=time_is_missing | status_is_missing)
