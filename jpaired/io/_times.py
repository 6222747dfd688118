"""Both times, from durations or from starts and ends."""

import re
from collections.abc import Sequence

import numpy as np

from jpaired._support.wording import first_few
from jpaired.columns.cells import quoted
from jpaired.columns.typed import TypedColumn
from jpaired.io._dates import DAY_COUNT, read_dates
from jpaired.io._missing import MISSING_WORDS
from jpaired.io._numbers import Durations, read_durations
from jpaired.io._options import ReadingOptions
from jpaired.io._table import Account

_NUMBER = re.compile(r"-?(?=[.,]?\d)\d{0,5}(?:[.,]\d+)?(?:[eE](?:-\d+|\+?0*[0-3]))?")
_LATEST_LIKELY_START = 3000  # in weeks, months or years; a later start may well count days


def _are_numbers(columns: Sequence[TypedColumn]) -> bool:
    """Tell points on a time axis from dates, which can be five-digit counts of days or longer runs of digits."""
    if all(column.unit for column in columns):
        return True
    texts: set[str] = set()
    for column in columns:
        distinct, _ = column.distinct()
        texts.update(text for text in distinct if text.casefold() not in MISSING_WORDS)
    n_day_counts = sum(DAY_COUNT.fullmatch(text) is not None for text in texts)
    return all(map(_NUMBER.fullmatch, texts)) and n_day_counts < len(texts) / 2


def _note_labelled_times(column: TypedColumn, account: Account) -> None:
    if not column.value_labels:
        return
    texts, _ = column.distinct()
    codes = sorted(set(texts) & column.value_labels.keys())
    if codes:
        shown = first_few([f"{code} = {quoted(column.value_labels[code])}" for code in codes])
        account.notes.append(
            f"In {quoted(column.name)}, labelled values were read as times: {shown}. If they are codes, mend them."
        )


def _note_late_starts(column: TypedColumn, starts: Durations, unit: str | None, account: Account) -> None:
    if unit not in (None, "days") and not column.unit and (starts.values > _LATEST_LIKELY_START).any():
        account.notes.append(
            f"The numbers in {quoted(column.name)} were taken as {unit}. If they count days, give --unit days."
        )


def _check_range(side: list[TypedColumn], time: Durations) -> None:
    is_negative = time.values < 0
    if is_negative.any():
        problem = "is negative" if len(side) == 1 else f"lies before {quoted(side[0].name)}"
        raise side[-1].fault(is_negative, problem, "Times must be 0 or more; leave a missing one empty.")
    is_infinite = np.isinf(time.values)
    if is_infinite.any():
        raise side[-1].fault(is_infinite, "is infinite", "Give the last follow-up time, as censored.")


def read_times(
    sides: Sequence[list[TypedColumn]], options: ReadingOptions, delimiter: str | None, account: Account
) -> list[Durations]:
    """Each side is one column of durations, or a start and an end column."""
    starts_and_ends = []
    for side in sides:
        if len(side) == 2:
            starts_and_ends += side
    has_dates = not _are_numbers(starts_and_ends)
    date_columns = starts_and_ends if has_dates else []
    number_columns = []
    for side in sides:
        if len(side) == 1 or not has_dates:
            number_columns += side

    # Each kind is read in one go, since a decimal mark or an order of day and month holds for the whole file.
    numbers = read_durations(number_columns, options.decimal, delimiter, account)
    dates = read_dates(date_columns, options.day_first, account)
    if starts_and_ends and not has_dates:
        account.reading.append("Starts and ends are numbers on a time axis, not dates.")

    times = []
    for side in sides:
        if len(side) == 1:
            time = numbers.pop(0)
            _note_labelled_times(side[0], account)
        elif has_dates:
            first_day = dates.pop(0)
            last_day = dates.pop(0)
            time = Durations(last_day - first_day, np.zeros(len(first_day), bool), in_days=True)
        else:
            start = numbers.pop(0)
            end = numbers.pop(0)
            time = end._replace(values=end.values - start.values)
            _note_late_starts(side[0], start, options.unit, account)
        _check_range(side, time)
        times.append(time)
    return times
