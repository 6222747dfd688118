"""Dates from cells, as days since 1970.

Whether the day or the month comes first is decided once for the whole file. Two traces of other programs are
recognised: dates that a spreadsheet converted only in part, and local midnights that were stored in UTC.
"""

import datetime as dt
import math
import re
import zoneinfo
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from jpaired.io.columns import TypedColumn, quoted
from jpaired.io.missing import MISSING_WORDS
from jpaired.io.table import Account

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


# What is decided from all dates together.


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


# Dates that a spreadsheet converted only in part.

_SHARE_OF_STRAY_DATES = 0.1  # a few cells of a half-converted sheet may have been mended by hand
_ODDS_AGAINST_CHANCE = 100


def _nearly_all(signs: Sequence[bool]) -> bool:
    return bool(signs) and signs.count(False) <= _SHARE_OF_STRAY_DATES * len(signs)


def _check_half_converted(dates: _Dates, days: dict[str, float], account: Account) -> None:
    """Refuse, or note, a mix of dates and text that points to exchanged days and months.

    A spreadsheet that expects the other order swaps day and month where it can, and leaves the rest as text.
    """
    as_typed = {match.string: match for match in map(_NUMERIC.fullmatch, dates.texts) if match}
    if not as_typed:
        return
    as_dates = {text for text, value in days.items() if np.isfinite(value)}.difference(as_typed)
    # Columns that hold one form alone may come from another source, and would blur the signs.
    in_mixed_columns: set[str] = set()
    for _, texts, _ in dates.columns:
        if as_dates.intersection(texts) and as_typed.keys() & texts:
            in_mixed_columns.update(texts)
    judged = in_mixed_columns or dates.texts
    converted = [_EPOCH + dt.timedelta(days[text]) for text in judged & as_dates]
    left = [as_typed[text] for text in sorted(judged.intersection(as_typed))]
    could_be_swapped = [date.day <= len(_MONTHS) for date in converted]
    could_not_be_swapped = [max(int(match["one"]), int(match["other"])) > len(_MONTHS) for match in left]
    if not (_nearly_all(could_be_swapped) and _nearly_all(could_not_be_swapped)):
        return
    if all(date.day == date.month for date in converted):
        return  # a swap would change nothing
    cause = (
        f"Dates with a day above 12, such as {quoted(left[0].string)}, are written in another way than the others. "
        "A spreadsheet does that if it expects the other order, and it swaps the day and the month of the others."
    )
    cure = "Import the original again with the dates as text. If all dates are right, write them all as 2021-02-07."
    # In a sound file, any of the dates could have been the ones that were typed as text.
    if in_mixed_columns and math.comb(len(converted) + len(left), len(left)) >= _ODDS_AGAINST_CHANCE:
        dates.refuse_any({match.string for match in left}, "has text among converted dates", f"{cause} {cure}")
    account.notes.append(f"{cause} Check them. {cure}")


# Local midnights that were stored in UTC.

_SECONDS_A_DAY = 86_400
_AN_HOUR_EITHER_WAY = (3600, _SECONDS_A_DAY - 3600)
_ZONE_STEP = 900  # every zone lies a multiple of this many seconds from UTC
_MOST_OFFSETS = 3  # from UTC: in winter, in summer, and after a country has changed its zone


def _local_time(days: float, zone: dt.tzinfo) -> dt.datetime:
    moment = _EPOCH + dt.timedelta(seconds=round(days * _SECONDS_A_DAY))
    return moment.replace(tzinfo=dt.UTC).astimezone(zone)


def _starts_a_day(days: float, zone: dt.tzinfo) -> bool:
    """Where the clocks skip midnight, a day starts at 1:00."""
    local = _local_time(days, zone)
    return local.timestamp() == local.replace(hour=0, minute=0).timestamp()


def _distinct_moments(days: Iterable[NDArray[np.float64]]) -> NDArray[np.float64]:
    moments = np.unique(np.concatenate([np.empty(0), *days]))
    return moments[np.isfinite(moments)]


def _times_of_day(moments: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the distinct ones, in seconds."""
    return np.unique(np.round(moments * _SECONDS_A_DAY) % _SECONDS_A_DAY)


def _zone_of_midnights(moments: NDArray[np.float64]) -> dt.tzinfo | None:
    """Find a place where all these moments in UTC are midnights. Real times of day do not follow its clocks."""
    if len(_times_of_day(moments)) < 2:
        return None  # any single time of day is midnight somewhere, so only a change of clocks is evidence
    for name in sorted(zoneinfo.available_timezones()):
        zone = zoneinfo.ZoneInfo(name)
        with suppress(OverflowError):
            if all(_starts_a_day(moment, zone) for moment in moments):
                return zone
    return None


def _with_local_midnights(
    columns: Sequence[TypedColumn], days: list[NDArray[np.float64]], account: Account
) -> list[NDArray[np.float64]]:
    """Return the days, as whole days if they stand for local midnights.

    Local midnights show in UTC as one time of day, or as two that lie an hour apart.
    """
    has_clock = [bool(np.any(values % 1 > 0)) for values in days]
    moments = _distinct_moments(compress(days, has_clock))
    seconds = _times_of_day(moments)
    if len(seconds) == 0 or len(seconds) > _MOST_OFFSETS or np.any(seconds % _ZONE_STEP):
        return days
    zone = _zone_of_midnights(moments)
    # A column that is all 00:00 may hold plain dates. But it may also show the change of clocks: London in winter.
    is_an_hour_off = len(seconds) == 1 and seconds[0] in _AN_HOUR_EITHER_WAY
    for values, timed in zip(days, has_clock, strict=True):
        if zone is None and is_an_hour_off and not timed:
            zone = _zone_of_midnights(_distinct_moments([moments, values]))
    zone_is_unknown = all(column.has_unknown_zone for column in compress(columns, has_clock))
    is_one_local_time = len(seconds) <= 2 and np.ptp(seconds) in (0, *_AN_HOUR_EITHER_WAY)
    if zone is not None:
        first_day = (_local_time(moments[0], zone).date() - _EPOCH.date()).days
    elif zone_is_unknown and is_one_local_time:
        first_day = round(moments[0])
    else:
        return days
    account.reading.append("The dates were taken as local midnights, stored in UTC, and count as calendar days.")
    offset = moments[0] - first_day
    return [np.round(values - offset) if timed else values for values, timed in zip(days, has_clock, strict=True)]


def read_dates(columns: Sequence[TypedColumn], day_first: bool | None, account: Account) -> list[NDArray[np.float64]]:
    """Return each column in days, with NaN where a date is missing."""
    dates = _Dates(columns)
    day_first = _day_comes_first(dates, day_first, account)
    # Local midnights stand for days, and a day on which the clocks change is still one day.
    by_calendar = _zoned_are_midnights(dates)
    days = {text: _days(text, day_first, by_calendar) for text in dates.texts}
    unreadable = {text for text, value in days.items() if value == np.inf}
    dates.refuse_any(unreadable, "is not a date", "Write it as 2021-02-07.")
    _check_day_counts(dates, days, account)
    _check_half_converted(dates, days, account)
    days_of_columns = []
    for _, texts, codes in dates.columns:
        distinct_days = np.array([days[text] for text in texts])
        days_of_columns.append(distinct_days[codes])
    return _with_local_midnights(columns, days_of_columns, account)
