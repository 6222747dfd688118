"""Successive times in a file: second times that never began, and the signs of such data."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats
from jpaired._support.wording import counted
from jpaired.columns.ties import NEAR_TIE
from jpaired.columns.typed import TypedColumn
from jpaired.io._leaving_out import note_maybe_successive
from jpaired.io._numbers import Durations
from jpaired.io._options import ReadingOptions
from jpaired.io._origin import n_alike
from jpaired.io._status import Status
from jpaired.io._table import Account


def second_of_cohort(
    times: Sequence[Durations],
    statuses: Sequence[Status],
    lacks_record: NDArray[np.bool_],
    options: ReadingOptions,
    account: Account,
) -> tuple[Floats, Status]:
    """A second time that never began becomes a censoring at its own start."""
    first, second = statuses
    time1, time2 = (time.values for time in times)
    first_is_censored = ~first.event & ~first.missing
    never_began = lacks_record | (first_is_censored & (np.isnan(time2) | (time2 == 0)))
    n_cut_short = int(np.sum(lacks_record & first.event))
    if n_cut_short:
        account.notes.append(
            f"After a first event there is no second record for {counted(n_cut_short, 'subject')}. "
            "Their follow-up was taken to end with that event."
        )
    without_status = lacks_record | first_is_censored
    status = Status(event=second.event & ~without_status, missing=second.missing & ~without_status)
    return np.where(never_began, time1 if options.cumulative else 0.0, time2), status


def refuse_second_without_first(
    time1: Floats, time2: Floats, first: Status, second: Status, column: TypedColumn, options: ReadingOptions
) -> None:
    """`second` has an event only where a status column says so."""
    first_is_censored = ~first.event & ~first.missing
    has_begun = time2 > (time1 * (1 + NEAR_TIE) if options.cumulative else 0)
    contradicts = first_is_censored & (has_begun | second.event)
    if contradicts.any():
        allowed = "empty or equal to the first" if options.cumulative else "empty or 0"
        cure = (
            f"With --successive the second time starts at the first event, so without one it must be {allowed}, and "
            "censored. If the first therapy ended for another reason, count that as its event, or end follow-up there."
        )
        guess = first.guess or (second.guess if second.event[contradicts].any() else "")
        raise column.fault(contradicts, "follows a censored first time", f"{guess} {cure}".lstrip())


def note_signs(
    starts: list[TypedColumn], first_end: TypedColumn | None, options: ReadingOptions, account: Account
) -> None:
    if options.cumulative:
        note_maybe_successive("The second times count from the start of the first.", options, account)
    elif starts and first_end is not None:
        if 2 * n_alike(starts[1], first_end) > len(first_end):
            note_maybe_successive("The second time starts where the first ends.", options, account)
        elif options.successive:
            account.reading.append("Any gap between the first end and the second start is not counted as follow-up.")


def without_second(first: Status, time2: Floats, options: ReadingOptions) -> NDArray[np.bool_]:
    """Mark those whose second time may be missing because it never began. A stray gap after an event is no sign."""
    is_empty = np.isnan(time2) & ~first.missing
    if options.successive or is_empty.sum() >= max(3, len(time2) / 10):
        return is_empty
    return ~first.event & ~first.missing
