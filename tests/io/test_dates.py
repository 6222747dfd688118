"""Dates that a program has changed on their way into the file, and sound ones that look alike."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import jpaired as jp
from tests.helpers import with_notes

DAYS = [84, 126, 30, 168, 45, 200, 61, 97, 150, 12, 240, 75]
STARTS = [dt.datetime(2021, 1, 11) + dt.timedelta(23 * number) for number in range(len(DAYS))]
ENDS = [start + dt.timedelta(days) for start, days in zip(STARTS, DAYS, strict=True)]
OPTIONS = {"start1": "a", "end1": "b", "unit": "days"}
WRITERS = {
    "csv": pd.DataFrame.to_csv,
    "xlsx": pd.DataFrame.to_excel,
    "ods": pd.DataFrame.to_excel,
    "parquet": pd.DataFrame.to_parquet,
    "sav": pyreadstat.write_sav,
}


@pytest.fixture
def read(tmp_path):
    def read(route, starts, ends, **options):
        frame = pd.DataFrame({"a": starts, "b": ends, "time2": 0.0})
        if route in WRITERS:
            WRITERS[route](frame, tmp_path / f"a.{route}")
            pairs = jp.read_pairs(tmp_path / f"a.{route}", **OPTIONS, **options)
        else:
            pairs = jp.Pairs.from_frame(pl.from_pandas(frame) if route == "polars" else frame, **OPTIONS, **options)
        return pairs.time1.tolist()

    return read


def half_converted(dates, typed_as="%d/%m/%Y"):
    return [
        date.strftime(typed_as) if date.day > 12 else date.replace(day=date.month, month=date.day) for date in dates
    ]


@pytest.mark.parametrize("route", ["xlsx", "ods", "csv", "pandas"])
@pytest.mark.parametrize("typed_as", ["%d/%m/%Y", "%m/%d/%y"])
def test_half_converted_dates_are_refused(read, route, typed_as):
    with pytest.raises(jp.InputError, match="swaps the day and the month"):
        read(route, half_converted(STARTS, typed_as), half_converted(ENDS, typed_as))


def test_half_converted_dates_show_beside_sound_ones(read):
    for starts in (STARTS, [start.strftime("%d/%m/%Y") for start in STARTS]):
        with pytest.raises(jp.InputError, match="'b' has text among converted dates"):
            read("xlsx", starts, half_converted(ENDS), day_first=True)


def test_one_cell_that_was_mended_hides_nothing(read):
    later = [end + dt.timedelta(400) for end in ENDS]
    with pytest.raises(jp.InputError, match="swaps the day and the month"):
        read("xlsx", half_converted(STARTS + ENDS), [*half_converted(later + later[:-1]), dt.datetime(2023, 12, 31)])


def test_a_few_such_dates_could_be_chance(read):
    starts = [dt.date(2021, 1, 2), dt.date(2021, 1, 5)]
    with pytest.warns(jp.AnalysisWarning, match="'13/01/2021'.*swaps the day and the month"):
        assert read("xlsx", starts, [dt.date(2021, 1, 9), "13/01/2021"]) == [7, 8]


def test_sound_dates_raise_no_alarm(read):
    early = [dt.date(2021, month, month % 7 + 1) for month in range(1, 13)]
    assert read("xlsx", early, [date + dt.timedelta(5) for date in early]) == [5] * 12
    some_as_text = [end.strftime("%d/%m/%Y") if number % 3 else end for number, end in enumerate(ENDS)]
    assert read("xlsx", STARTS, some_as_text) == DAYS
    assert read("xlsx", [dt.date(2021, 1, 1)] * 2, [dt.date(2021, 2, 2), "13/01/2021"]) == [32, 12]


def in_utc(dates, zone):
    return pd.DatetimeIndex(dates).tz_localize(zone, nonexistent="shift_forward").tz_convert("UTC")


@pytest.mark.parametrize("route", ["csv", "parquet", "pandas", "polars", "xlsx", "sav"])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "America/New_York", "Pacific/Auckland"])
def test_local_midnights_in_utc_are_calendar_days(read, route, zone):
    starts, ends = in_utc(STARTS, zone), in_utc(ENDS, zone)
    if route in ("xlsx", "sav"):  # these hold no zone
        starts, ends = starts.tz_localize(None), ends.tz_localize(None)
    assert read(route, starts, ends) == DAYS
    assert read(route, STARTS, ends) == DAYS


@pytest.mark.parametrize("route", ["csv", "parquet", "pandas", "xlsx"])
@pytest.mark.parametrize("zone", ["Europe/London", "Atlantic/Azores"])
@pytest.mark.parametrize(("first_day", "days"), [("2021-01-05", 150), ("2021-07-05", 180)])
def test_a_column_may_lie_wholly_in_the_season_of_utc(read, route, zone, first_day, days):
    dates = pd.date_range(first_day, periods=8)
    starts, ends = in_utc(dates, zone), in_utc(dates + dt.timedelta(days), zone)
    if route == "xlsx":
        starts, ends = starts.tz_localize(None), ends.tz_localize(None)
    assert read(route, starts, ends) == [days] * 8


@with_notes
def test_plain_dates_do_not_hide_a_change_of_clocks():
    january = pd.date_range("2021-01-05", periods=3)
    frame = {name: in_utc(january + dt.timedelta(days), "Europe/London") for name, days in (("a", 0), ("b", 100))}
    frame |= {"c": ["2021-06-01"] * 3, "d": ["2021-09-09"] * 3}
    pairs = jp.Pairs.from_frame(frame, start1="a", end1="b", start2="c", end2="d")
    assert pairs.time1.tolist() == pairs.time2.tolist() == [100] * 3


@pytest.mark.parametrize(("first_day", "hour"), [("2021-01-05", 22), ("2021-01-05", 9), ("2021-06-05", 23)])
def test_an_hour_that_no_change_of_clocks_explains_stays(read, first_day, hour):
    starts = pd.date_range(first_day, periods=8)
    assert read("csv", starts, starts + dt.timedelta(100, hours=hour)) == pytest.approx([100 + hour / 24] * 8)


def test_a_day_without_a_midnight(read):
    ends = in_utc(["2021-09-05", "2021-09-06"], "America/Santiago")
    assert read("csv", in_utc(["2021-09-01"] * 2, "America/Santiago"), ends) == [4, 5]


@pytest.mark.parametrize("route", ["csv", "parquet"])
@pytest.mark.parametrize("hours", [(9, 10), (22, 23), (0, 14)])
def test_real_times_of_day_stay(read, route, hours):
    starts = in_utc(STARTS, "UTC") + dt.timedelta(hours=hours[0])
    ends = in_utc(ENDS, "UTC") + dt.timedelta(hours=hours[1])
    assert read(route, starts, ends) == pytest.approx(np.add(DAYS, (hours[1] - hours[0]) / 24), rel=1e-10)
