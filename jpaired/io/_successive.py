"""Successive times in a file: second times that never began, and the signs of such data."""

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats
from jpaired._support.wording import counted
from jpaired.columns.typed import TypedColumn
from jpaired.io._leaving_out import note_maybe_successive
from jpaired.io._numbers import Durations
from jpaired.io._options import ReadingOptions
from jpaired.io._origin import n_alike
from jpaired.io._status import Status
from jpaired.io._table import Account


def second_of_cohort(
    time: Durations,
    status: Status,
    first: Status,
    lacks_record: NDArray[np.bool_],
    account: Account,
) -> tuple[Floats, Status, NDArray[np.bool_]]:
    """Return the second times and statuses, and which never began. Those become censorings at 0."""
    is_empty = np.isnan(time.values)
    first_is_censored = ~first.event & ~first.missing
    never_began = lacks_record | (first_is_censored & is_empty)
    cut_short = lacks_record & first.event
    if cut_short.any():
        account.notes.append(
            f"After a first event there is no second record for {counted(int(cut_short.sum()), 'subject')}. "
            "Their follow-up was taken to end with that event."
        )
    without_status = never_began | first_is_censored
    status = Status(event=status.event & ~without_status, missing=status.missing & ~without_status)
    return np.where(never_began, 0.0, time.values), status, never_began


def refuse_second_without_first(time2: Floats, first: Status, keep: NDArray[np.bool_], column: TypedColumn) -> None:
    contradicts = keep & ~first.event & (time2 > 0)
    if contradicts.any():
        cure = "With --successive the second time starts at the first event, so without one it must be 0 or empty."
        raise column.fault(contradicts, "follows a censored first time", cure)


def note_signs(
    starts: list[TypedColumn], first_end: TypedColumn | None, options: ReadingOptions, account: Account
) -> None:
    if options.cumulative:
        note_maybe_successive("The second times count from the start of the first.", options, account)
    elif starts and first_end is not None and 2 * n_alike(starts[1], first_end) > len(first_end):
        note_maybe_successive("The second time starts where the first ends.", options, account)
