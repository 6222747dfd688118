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
_ZONED = re.compile(r"[T ](?P<clock>[\d:.]+)(?:Z|[-+][\d:]+)$")
_EPOCH = dt.datetime(1970, 1, 1)
_SECONDS_A_DAY = 86_400
_CLOCK_CHANGE = 3600
_ZONE_STEP = 900  # every zone lies a multiple of this many seconds from UTC
_EARLIEST_YEAR = 1900
_CENTURY_PIVOT = 69  # two-digit years run from 1969 to 2068
_ORDER_FLAGS = "--day-first or --month-first"


def _full_year(text: str) -> int:
    year = int(text)
    if len(text) > 2:
        return year
    return year + (2000 if year < _CENTURY_PIVOT else 1900)


def _month_number(text: str) -> int:
    for number, name in enumerate(_MONTHS, 1):
        if name.startswith(text.lower()):
            return number
    return int(text)


def _matched_moment(match: re.Match[str], day: str, month: str) -> dt.datetime:
    hour = int(match["hour"] or 0)
    minute = int(match["minute"] or 0)
    second = int(match["second"] or 0)
    if match["half"]:
        if hour > 12 and not (hour < 24 and match["half"].lower() == "pm"):
            raise ValueError("no such hour")
        hour %= 12
        if match["half"].lower() == "pm":
            hour += 12
    return dt.datetime(_full_year(match["year"]), _month_number(month), int(day), hour, minute, second)


def _moment(text: str, day_first: bool, by_calendar: bool) -> dt.datetime:
    match = _NUMERIC.fullmatch(text)
    if match:
        if day_first:
            return _matched_moment(match, day=match["one"], month=match["other"])
        return _matched_moment(match, day=match["other"], month=match["one"])
    for form in _UNAMBIGUOUS:
        match = form.fullmatch(text)
        if match:
            return _matched_moment(match, day=match["day"], month=match["month"])
    moment = dt.datetime.fromisoformat(text)
    if moment.tzinfo and not by_calendar:
        moment = moment.astimezone(dt.UTC)
    return moment.replace(tzinfo=None)


def _days(text: str, day_first: bool, by_calendar: bool) -> float:
    """Return NaN for a missing date, and infinity for text that is no date."""
    if text.casefold() in MISSING_WORDS:
        return np.nan
    if DAY_COUNT.fullmatch(text):
        return float(text)
    try:
        moment = _moment(text, day_first, by_calendar)
    except (ValueError, OverflowError):
        return np.inf
    if moment.year < _EARLIEST_YEAR:
        return np.inf
    return (moment - _EPOCH) / dt.timedelta(days=1)


class _Dates:
    """The distinct texts of all date columns, so that each is parsed once."""

    def __init__(self, columns: Sequence[TypedColumn]) -> None:
        self.columns: list[tuple[TypedColumn, list[str], NDArray[np.int64]]] = []
        self.texts: set[str] = set()
        for column in columns:
            texts, codes = column.distinct()
            self.columns.append((column, texts, codes))
            self.texts.update(texts)

    def refuse_any(self, bad: set[str], problem: str, cure: str) -> None:
        for column, texts, codes in self.columns:
            if bad.intersection(texts):
                is_bad = np.array([text in bad for text in texts])
                raise column.fault(is_bad[codes], problem, cure)


def _shows_day_first(dates: _Dates, numeric: Sequence[re.Match[str]]) -> bool:
    """Only a number that is too large for a month tells the order."""
    with_day_first = {match.string for match in numeric if int(match["one"]) > len(_MONTHS)}
    with_month_first = {match.string for match in numeric if int(match["other"]) > len(_MONTHS)}
    if with_day_first and with_month_first:
        fewer = min(with_day_first, with_month_first, key=len)
        dates.refuse_any(fewer, "has day and month the other way round", "Write all dates in one order.")
    unsure = {match.string for match in numeric if match["mark"] == "-" and len(match["year"]) == 2}
    dates.refuse_any(unsure, "could start with the year", f"Write four-digit years, or give {_ORDER_FLAGS}.")
    if not with_day_first and not with_month_first:
        unsure = {match.string for match in numeric if int(match["one"]) != int(match["other"])}
        dates.refuse_any(unsure, "could have the day or the month first", f"Give {_ORDER_FLAGS}.")
    return not with_month_first


def _day_comes_first(dates: _Dates, chosen: bool | None, account: Account) -> bool:
    numeric = [match for match in map(_NUMERIC.fullmatch, dates.texts) if match]
    day_first = _shows_day_first(dates, numeric) if chosen is None else chosen
    if numeric:
        account.reading.append(f"Dates have the {'day' if day_first else 'month'} first.")
    return day_first


def _zoned_are_midnights(dates: _Dates) -> bool:
    for text in dates.texts:
        zoned = _ZONED.search(text)
        if zoned and zoned["clock"].strip("0:."):
            return False
    return True


def _check_day_counts(dates: _Dates, days: dict[str, float], account: Account) -> None:
    counts = {text for text in dates.texts if DAY_COUNT.fullmatch(text)}
    if not counts:
        return
    if any(np.isfinite(value) for text, value in days.items() if text not in counts):
        dates.refuse_any(counts, "has a number among dates", "Format those cells as dates.")
    account.reading.append("Dates are counts of days.")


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
    day_first = _day_comes_first(dates, day_first, account)
    # Local midnights stand for days, and a day on which the clocks change is still one day.
    by_calendar = _zoned_are_midnights(dates)
    days = {text: _days(text, day_first, by_calendar) for text in dates.texts}
    unreadable = {text for text, value in days.items() if value == np.inf}
    dates.refuse_any(unreadable, "is not a date", "Write it as 2021-02-07.")
    _check_day_counts(dates, days, account)
    days_of_columns = []
    for _, texts, codes in dates.columns:
        distinct_days = np.array([days[text] for text in texts])
        days_of_columns.append(distinct_days[codes])
    return _with_local_midnights(columns, days_of_columns, account)
