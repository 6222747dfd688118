"""Both times in one unit, from durations or dates."""

from collections.abc import Sequence

import numpy as np

from jpaired._support import InputError
from jpaired.data import NEAR_TIE
from jpaired.io._dates import read_dates
from jpaired.io._names import unit_of
from jpaired.io._numbers import Durations, read_durations
from jpaired.io._options import DAYS_IN, Options
from jpaired.io._table import Account, Column, quoted


def _in_one_unit(
    sides: Sequence[list[Column]], times: list[Durations], unit: str | None, account: Account
) -> list[Durations]:
    named = {
        columns[0].name: unit_of(columns[0].name)
        for columns, time in zip(sides, times, strict=True)
        if not time.in_days
    }
    stated = {own for own in (*named.values(), unit) if own}
    if len(stated) > 1:
        raise InputError(
            f"The units differ ({' and '.join(sorted(stated))}, going by {', '.join(map(quoted, named))}"
            f"{' and --unit' if unit else ''}). Convert the columns to one unit, and name them for it."
        )
    if not any(time.in_days for time in times):
        return times
    if named and not stated:
        raise InputError(f"One time comes from dates or time spans. Give the unit of {quoted(*named)} with --unit.")
    unit = stated.pop() if stated else "days"
    account.reading.append(f"Times are in {unit}" + ("." if unit == "days" else f" of {DAYS_IN[unit]:g} days."))
    return [time._replace(values=time.values / DAYS_IN[unit]) if time.in_days else time for time in times]


def read_times(
    sides: Sequence[list[Column]], options: Options, delimiter: str | None, account: Account
) -> list[Durations]:
    """Each side is one column of durations, or a start and an end column."""
    numbers = iter(read_durations([side[0] for side in sides if len(side) == 1], options.decimal, delimiter, account))
    dates = iter(
        read_dates([column for side in sides if len(side) == 2 for column in side], options.day_first, account)
    )
    times = []
    for side in sides:
        if len(side) == 1:
            time, problem = next(numbers), "is negative"
        else:
            start, end = next(dates), next(dates)
            time = Durations(end - start, np.zeros(len(start), bool), in_days=True)
            problem = f"lies before {quoted(side[0].name)}"
        if (time.values < 0).any():
            raise side[-1].fault(time.values < 0, problem, "Times must be 0 or more; leave a missing one empty.")
        if np.isinf(time.values).any():
            raise side[-1].fault(np.isinf(time.values), "is infinite", "Give the last follow-up time, as censored.")
        times.append(time)
    first, second = _in_one_unit(sides, times, options.unit, account)
    return [first, _from_own_start(first, second, sides[1], options.cumulative, account)]


def _from_own_start(
    first: Durations, second: Durations, columns: list[Column], cumulative: bool, account: Account
) -> Durations:
    below = second.values < first.values * (1 - NEAR_TIE)
    if not cumulative:
        if not below.any():
            account.notes.append(
                "No second time is below its first. If the second times count from the start of the first therapy, "
                "as PFS2 often does, give --cumulative."
            )
        return second
    if below.any():
        raise columns[-1].fault(
            below, "is below the first time", "Such a time cannot be cumulative; check --cumulative."
        )
    account.reading.append("The second times are cumulative: each first time was subtracted.")
    gap = second.values - first.values
    return second._replace(values=np.where(gap <= NEAR_TIE * first.values, 0.0, gap))
