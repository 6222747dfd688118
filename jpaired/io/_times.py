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


def _are_numbers(columns: Sequence[TypedColumn]) -> bool:
    """Tell points on a time axis from dates, which can be five-digit counts of days or longer runs of digits."""
    if all(column.unit for column in columns):
        return True
    texts = {text for column in columns for text in column.distinct()[0] if text.casefold() not in MISSING_WORDS}
    day_counts = sum(DAY_COUNT.fullmatch(text) is not None for text in texts)
    return all(map(_NUMBER.fullmatch, texts)) and 2 * day_counts < len(texts)


def _note_labelled_times(column: TypedColumn, account: Account) -> None:
    if column.value_labels and (codes := sorted(set(column.distinct()[0]) & column.value_labels.keys())):
        shown = first_few([f"{code} = {quoted(column.value_labels[code])}" for code in codes])
        account.notes.append(
            f"In {quoted(column.name)}, labelled values were read as times: {shown}. If they are codes, mend them."
        )


def read_times(
    sides: Sequence[list[TypedColumn]], options: ReadingOptions, delimiter: str | None, account: Account
) -> list[Durations]:
    """Each side is one column of durations, or a start and an end column."""
    spans = [column for side in sides if len(side) == 2 for column in side]
    dated = [] if _are_numbers(spans) else spans
    plain = [column for side in sides if len(side) == 1 or not dated for column in side]
    numbers = iter(read_durations(plain, options.decimal, delimiter, account))
    dates = iter(read_dates(dated, options.day_first, account))
    if spans and not dated:
        account.reading.append("Starts and ends are numbers on a time axis, not dates.")
    times = []
    for side in sides:
        problem = "is negative" if len(side) == 1 else f"lies before {quoted(side[0].name)}"
        if len(side) == 1:
            time = next(numbers)
            _note_labelled_times(side[0], account)
        elif dated:
            first_day, last_day = next(dates), next(dates)
            time = Durations(last_day - first_day, np.zeros(len(first_day), bool), in_days=True)
        else:
            start, end = next(numbers), next(numbers)
            time = end._replace(values=end.values - start.values)
            if options.unit not in (None, "days") and not side[0].unit and (start.values > 3000).any():
                account.notes.append(
                    f"The numbers in {quoted(side[0].name)} were taken as {options.unit}. "
                    "If they count days, give --unit days."
                )
        if (time.values < 0).any():
            raise side[-1].fault(time.values < 0, problem, "Times must be 0 or more; leave a missing one empty.")
        if np.isinf(time.values).any():
            raise side[-1].fault(np.isinf(time.values), "is infinite", "Give the last follow-up time, as censored.")
        times.append(time)
    return times
