"""Dates from cells, as days. Whether the day or the month comes first is decided once for the whole file."""

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jpaired.columns.typed import TypedColumn
from jpaired.io._missing import MISSING_WORDS
from jpaired.io._table import Account

_CLOCK = r"(?:[ T:,]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d))?(?:\.\d+)? ?(?P<half>[ap]m)?)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_NUMERIC = re.compile(rf"(?P<one>\d\d?)(?P<mark>[/.-]) ?(?P<other>\d\d?)(?P=mark) ?{_YEAR}{_CLOCK}", re.IGNORECASE)
_UNAMBIGUOUS = [
    re.compile(form + _CLOCK, re.IGNORECASE)
    for form in (
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<year>\d{4})[/.-](?P<month>\d\d?)[/.-](?P<day>\d\d?)",
        rf"(?P<day>\d\d?)[ ./-]*(?P<month>[a-z]{{3,9}})[ .,/-]*{_YEAR}",
        rf"(?P<month>[a-z]{{3,9}})[ .-]*(?P<day>\d\d?)[ ,-]+{_YEAR}",
    )
]
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
# Excel, SAS and Stata store a date as a count of days, which an export may leave bare.
DAY_COUNT = re.compile(r"\d{5}(?:\.\d+)?")
_ZONED = re.compile(r"[T ]([\d:.]+)(?:Z|[-+][\d:]+)$")
_EPOCH = dt.datetime(1970, 1, 1)
_SECONDS_A_DAY = 86_400
_CLOCK_CHANGE = 3600
_ZONE_STEP = 900  # every zone lies a multiple of this many seconds from UTC
_ORDER_FLAGS = "--day-first or --month-first"


def _moment(parts: dict[str, str | None], day: str, month: str) -> dt.datetime:
    year = int(parts["year"] or "")
    if year < 100:
        year += 2000 if year < 69 else 1900
    named = [number for number, name in enumerate(_MONTHS, 1) if name.startswith(month.lower())]
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    if half := parts["half"]:
        hour = hour % 12 + 12 * (half.lower() == "pm")
    return dt.datetime(year, named[0] if named else int(month), int(day), hour, minute, second)


def _days(text: str, day_first: bool, by_calendar: bool) -> float:
    """Return NaN for a missing date, and infinity for text that is no date."""
    if text.casefold() in MISSING_WORDS:
        return np.nan
    if DAY_COUNT.fullmatch(text):
        return float(text)
    try:
        if match := _NUMERIC.fullmatch(text):
            moment = _moment(match.groupdict(), *match.group(*(("one", "other") if day_first else ("other", "one"))))
        elif match := next(filter(None, (form.fullmatch(text) for form in _UNAMBIGUOUS)), None):
            moment = _moment(match.groupdict(), match["day"], match["month"])
        else:
            moment = dt.datetime.fromisoformat(text)
            moment = (moment.astimezone(dt.UTC) if moment.tzinfo and not by_calendar else moment).replace(tzinfo=None)
    except (ValueError, OverflowError):
        return np.inf
    return (moment - _EPOCH) / dt.timedelta(days=1) if moment.year >= 1900 else np.inf


class _Dates:
    def __init__(self, columns: Sequence[TypedColumn]) -> None:
        self.columns = [(column, *column.distinct()) for column in columns]
        self.texts = {text for _, texts, _ in self.columns for text in texts}

    def refuse_any(self, bad: set[str], problem: str, cure: str) -> None:
        for column, texts, codes in self.columns:
            if bad.intersection(texts):
                raise column.fault(np.array([text in bad for text in texts])[codes], problem, cure)


def _day_comes_first(dates: _Dates, chosen: bool | None, account: Account) -> bool:
    numeric = [match for match in map(_NUMERIC.fullmatch, dates.texts) if match]
    if chosen is None:
        by_day, by_month = ({match[0] for match in numeric if int(match[part]) > 12} for part in ("one", "other"))
        if by_day and by_month:
            fewer = min(by_day, by_month, key=len)
            dates.refuse_any(fewer, "has day and month the other way round", "Write all dates in one order.")
        unsure = {match[0] for match in numeric if match["mark"] == "-" and len(match["year"]) == 2}
        dates.refuse_any(unsure, "could start with the year", f"Write four-digit years, or give {_ORDER_FLAGS}.")
        if not by_day and not by_month:
            unsure = {match[0] for match in numeric if int(match["one"]) != int(match["other"])}
            dates.refuse_any(unsure, "could have the day or the month first", f"Give {_ORDER_FLAGS}.")
        chosen = not by_month
    if numeric:
        account.reading.append(f"Dates have the {'day' if chosen else 'month'} first.")
    return chosen


def _with_local_midnights(
    columns: Sequence[TypedColumn], days: list[NDArray[np.float64]], account: Account
) -> list[NDArray[np.float64]]:
    """Midnights of an unknown time zone show in UTC as one time of day, or as two that lie an hour apart."""
    unzoned = [values for column, values in zip(columns, days, strict=True) if column.has_unknown_zone]
    moments = np.concatenate([np.empty(0), *unzoned])
    moments = moments[np.isfinite(moments)]
    seconds = np.unique(np.round(moments * _SECONDS_A_DAY) % _SECONDS_A_DAY)
    if len(seconds) not in (1, 2) or np.any(seconds % _ZONE_STEP):
        return days
    if np.ptp(seconds) not in (0, _CLOCK_CHANGE, _SECONDS_A_DAY - _CLOCK_CHANGE):
        return days
    account.reading.append("The dates have no time zone, and were taken as local midnights.")
    offset = moments[0] - np.round(moments[0])
    return [
        np.round(values - offset) if column.has_unknown_zone else values
        for column, values in zip(columns, days, strict=True)
    ]


def read_dates(columns: Sequence[TypedColumn], day_first: bool | None, account: Account) -> list[NDArray[np.float64]]:
    dates = _Dates(columns)
    order = _day_comes_first(dates, day_first, account)
    # Local midnights stand for days, and a day on which the clocks change is still one day.
    by_calendar = all(not clock[1].strip("0:.") for clock in map(_ZONED.search, dates.texts) if clock)
    days = {text: _days(text, order, by_calendar) for text in dates.texts}
    dates.refuse_any(
        {text for text, value in days.items() if value == np.inf}, "is not a date", "Write it as 2021-02-07."
    )
    if counts := set(filter(DAY_COUNT.fullmatch, dates.texts)):
        if any(np.isfinite(value) for text, value in days.items() if text not in counts):
            dates.refuse_any(counts, "has a number among dates", "Format those cells as dates.")
        account.reading.append("Dates are counts of days.")
    found = [np.array([days[text] for text in texts])[codes] for _, texts, codes in dates.columns]
    return _with_local_midnights(columns, found, account)
