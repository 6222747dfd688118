"""Whether each time ended in an event, by its status column and by the marks in its cells."""

import numpy as np
from numpy.typing import NDArray

from jpaired.columns.cells import quoted
from jpaired.columns.typed import TypedColumn
from jpaired.io._names import Sense
from jpaired.io._numbers import Durations
from jpaired.io._options import ReadingOptions
from jpaired.io._roles import Roles
from jpaired.io._status import Status, StatusColumn, read_statuses
from jpaired.io._table import Account, Table


def note_turned_flags(table: Table, roles: Roles, options: ReadingOptions, account: Account) -> None:
    if options.event_value is not None:
        return
    for side in roles.distinct_sides:
        if side.status is not None and side.sense is Sense.CENSORED and options.given(f"event{side.suffix}"):
            account.notes.append(
                f"Column {quoted(table.names[side.status])} was given as --event{side.suffix}, but by its name 1 "
                "means censored, and it was read so. If 1 means an event, add --event-value 1."
            )


def statuses_of_sides(
    table: Table, roles: Roles, records: NDArray[np.int64], options: ReadingOptions, account: Account
) -> list[Status | None]:
    """Return None for a side that has no status column."""
    if roles.is_long and roles.first.status is not None:
        # One column serves both periods, so its codes must mean the same in both.
        column = table.column(roles.first.status).select(records.ravel())
        [both] = read_statuses([StatusColumn(column, roles.first.sense, "")], options.event_value, account)
        event1, event2 = np.split(both.event, 2)
        missing1, missing2 = np.split(both.missing, 2)
        return [Status(event1, missing1), Status(event2, missing2)]
    columns = []
    for side in roles.sides:
        if side.status is not None:
            columns.append(StatusColumn(table.column(side.status), side.sense, side.suffix))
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
        raise column.fault(disagrees, "is marked as censored, though its status is an event,", "Make them agree.")
    status_is_missing = status.missing & ~marked
    return Status(event=status.event, missing=time_is_missing | status_is_missing)
