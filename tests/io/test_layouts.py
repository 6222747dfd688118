import pytest

import jpaired as jp
from tests.helpers import r_coding, read_text, rows_of

ADTTE = "USUBJID,ARM,PARAMCD,AVAL,CNSR\nb,y,PFS2,4,2\na,x,OS,,\na,x,PFS1,2,0\nb,y,PFS1,3,1\na,x,PFS2,1,0\n"
PERIODS = {"first": "PFS1", "second": "pfs2"}
DATES = {name: name for name in ("start1", "end1", "start2", "end2")}


def test_adtte():
    pairs = read_text(ADTTE, by="ARM", **PERIODS)
    assert rows_of(pairs) == [(3, False, 4, False), (2, True, 1, True)]
    assert (pairs.ids.tolist(), pairs.groups.tolist(), pairs.names) == (["b", "a"], ["y", "x"], ("PFS1", "PFS2"))


@r_coding
def test_another_long_layout_has_one_coding_for_both_periods():
    text = "who,line,months,state\n1,old,2,1\n1,new,1,2\n2,old,3,1\n2,new,4,1\n"
    pairs = read_text(text, id="who", period="line", time="months", event="state", first="old", second="new")
    assert rows_of(pairs) == [(2, False, 1, True), (3, False, 4, False)]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (ADTTE, {}, "--first and --second.*'OS', 'PFS1', 'PFS2'"),
        (ADTTE, {"first": "PFS1", "second": "PFS3"}, "No record fits --second"),
        (ADTTE + "c,x,PFS1,2,0\n", PERIODS, "no 'PFS2' record for subject 'c'"),
        (ADTTE + "a,x,PFS1,9,0\n", PERIODS | {"drop_incomplete": True}, r"more than one 'PFS1'.*'a' \(rows 4, 7\)"),
        (ADTTE + ",x,PFS1,9,0\n", PERIODS, "missing in row 7"),
        (ADTTE.replace("PFS2,1,0", "PFS2,,0"), PERIODS, "missing in row 6"),
        (ADTTE.replace("b,y,PFS1", "b,x,PFS1"), PERIODS | {"by": "ARM"}, "changes within a subject"),
        (ADTTE.replace("ARM", "AVALU"), PERIODS, "several units"),
    ],
)
def test_faults_of_the_long_format(text, options, message):
    with pytest.raises(jp.InputError, match=message):
        read_text(text, **options)


def test_an_incomplete_subject_can_be_dropped():
    with pytest.warns(jp.AnalysisWarning, match="subject 'c'"):
        assert len(read_text(ADTTE + "c,x,PFS1,2,0\n", drop_incomplete=True, **PERIODS)) == 2


def dated(*dates, **options):
    row = ";".join([*dates, "2020-01-01", "2020-01-01"])
    return read_text(f"start1;end1;start2;end2\n{row}\n{row}\n", **DATES, **options)


@pytest.mark.parametrize(
    ("start", "end", "options", "time"),
    [
        ("2020-02-07", "2020-03-13", {}, 35),
        ("07/02/2020", "13/03/2020", {}, 35),
        ("2/7/20", "3/13/20", {}, 35),
        ("7.2.2020", "13.3.2020 12:00", {}, 35.5),
        ("07FEB2020", "March 13, 2020", {}, 35),
        ("7-Feb-20", "20200313", {"unit": "weeks"}, 5),
        ("2020-02-07T00:00:00Z", "2020-03-13T01:00:00+01:00", {}, 35),
        ("01/02/2020", "01/03/2020", {"day_first": True}, 29),
        ("01/02/2020", "01/03/2020", {"day_first": False}, 1),
        ("2020-01-01", "2024-01-01", {"unit": "months"}, 48),
    ],
)
def test_dates(start, end, options, time):
    assert dated(start, end, **options).time1.tolist() == [time, time]


@pytest.mark.parametrize(
    ("start", "end", "message"),
    [
        ("01/02/2020", "01/03/2020", "--day-first or --month-first"),
        ("13/02/2020", "03/14/2020", "the other way round"),
        ("20-02-07", "20-03-13", "could start with the year"),
        ("2020-02-30", "2020-03-13", "not a date in row 2"),
        ("0001-01-01", "2020-03-13", "not a date"),
        ("2020-01-01 27:00 am", "2020-03-13", "not a date"),
        ("2020-02", "2020-03-13", "not a date"),
        ("43868", "2020-03-13", "a number among dates"),
        ("2020-03-13", "2020-02-07", "'end1' lies before 'start1' in row 2"),
    ],
)
def test_unclear_dates(start, end, message):
    with pytest.raises(jp.InputError, match=message):
        dated(start, end)


def test_dates_beside_a_duration_need_its_unit():
    text = "PFS1,a,b\n9,2020-01-01,2020-01-15\n1,2020-01-01,2020-01-08\n"
    with pytest.raises(jp.InputError, match="unit of 'PFS1' with --unit"):
        read_text(text, start2="a", end2="b")
    assert read_text(text, start2="a", end2="b", unit="weeks").time2.tolist() == [2, 1]
