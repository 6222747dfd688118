import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jpaired as jp
from jpaired.io import table
from tests.helpers import r_coding, rows_of, with_notes
from tests.helpers import read_text as read

ROWS = [(6, True, 4.5, False), (5, True, 13, True), (1200, True, 0, True)]


@pytest.mark.parametrize(
    "text",
    [
        "time1,time2,event2\n6,4.5,0\n5,13,1\n1200,0,1",
        "\ufeffPFS 1 ,pfs_2,Status\r\n6,4.5,0\r\n\r\n,,\r\n5,13,1\r\n1200,0,1\r\n\x1a",
        "TTP1\tTTP2\r6\t4.5+\r5\t13\r1 200\t0\r",
        "sep=;\nt1;t2;censored\n6;4,5;1\n5;13;0\n1.200;0;0\n",
        "Trial: PFS1 and PFS2\n;;\nPFS1 (Monate);PFS2 (Monate);event\n6,0;4,5;nein\n5,0;13,0;ja\n1.200,0;0,0;ja\n",
        '# it\'s 5" wide, time1,time2\ntime1,time2,,remark\n6,>4.5,x,"two\nlines,"\n# aside\n5,13,,\n"1,200.0",0,,\n',
        '"PFS1" "PFS2" "status"\n"1" 6 4.5 1\n"2" 5 13 2\n"3" 1200 0 2\n',
        "# time1,time2,event2\n6.0e+00,4.5e+00,0.0\n5.0e+00,1.3e+01,1.0\n1.2e+03,0.0e+00,1.0\n",
        'time1|time2|CNSR\n"6" |\xa04.5|2\n 5 |13|0\n1\u2019200|0|0\n',
    ],
)
@r_coding
def test_ordinary_files_read_as_the_clean_one(text):
    assert rows_of(read(text)) == ROWS


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(encoding):
    content = "id,time1,time2\nMüller €,2,1\nB,3,4\n".encode(encoding)
    assert jp.read_pairs(io.BytesIO(content)).ids.tolist() == ["Müller €", "B"]


@pytest.mark.parametrize(
    ("text", "options", "times"),
    [
        ("time1,time2\n1.234,1\n850,2\n", {}, [1.234, 850]),
        ("time1;time2\n1,234;1,000\n8,500;2,000\n", {}, [1.234, 8.5]),
        ("time1;time2\n1.234;0.125\n850;2\n", {}, [1.234, 850]),
        ("time1;time2\n1.234;1\n850;2\n", {"decimal": ","}, [1234, 850]),
        ("time1\ttime2\n1,234\t1\n850\t2\n", {"decimal": "."}, [1234, 850]),
    ],
)
def test_a_mark_before_three_digits(text, options, times):
    assert read(text, **options).time1.tolist() == times


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time1;time2\n1.234;1\n850;2\n", "row 2.*--decimal"),
        ("time1\ttime2\n1,234\t1\n850\t2\n", "--decimal"),
        ("time1;time2\n1,5;1,5\n2.5;2,5\n", "another decimal mark in row 3"),
        ("time1,time2\n1,5,2,5\n3,4\n", "more cells than the header's 2 in row 2"),
        ('time1,time2,x\n1,2,"open\n3,4,y\n5,6,z\n', "quotation mark"),
        ('time1,time2,x\n1,2,"a\nb\nc"\n3,4,"open\n', "Row 5 is damaged"),
        ("Title\n\ntime1,time2\n1,2\n3,<4\n", r"'time2' is not a number in row 5 \('<4'\)"),
        ("time1,time2\n1,2\n3,1_0\n", "not a number"),
        ("time1,time2\n1,2\n3,13\xb9\n", "not a number"),
        ("time1,time2\n1,2\n3,inf\n", "not a number"),
        ("time1,time2\n1,2\n3,1e999\n", "infinite in row 3"),
        ("time1,time2\n-1,2\n3,1\n", "negative in row 2"),
        ('time1,time2,x\n1,2,"a\nb"\n\n3,NA,c\n', "of time2 is missing in row 5.*--drop-incomplete"),
        ("before,after\n1,2\n3,1\n", "columns are: 'before', 'after'.*--time1"),
        ("time1,PFS1,time2\n1,2,3\n", "More than one column fits --time1"),
        ("time1,time2,time2\n1,2,3\n", "Rename"),
        ("PFS1_days,PFS2_months\n1,2\n3,1\n", "units differ"),
        ("id,time1,time2\na,1,2\nb,3,1\nTotal,4,3\n", "summary in row 4"),
        ("time1,time2\n", "no data"),
        ("", "empty"),
        ("\n \n", "empty"),
        ("\x89PNG\r\n\x1a\n\0\0\0\rIHDR" * 9, "binary"),
        ("PK\x03\x04 cut off", "damaged"),
    ],
)
def test_what_is_unclear_is_refused(text, message):
    with pytest.raises(jp.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("time1,time2,relapse\n2,1,0\n3,4,1\n", "suggests a status: 'relapse'"),
        ("time1,time2\n1,2\n3,4\n", "--cumulative"),
        ("id,time1,time2\na,2,1\na,3,4\n", "repeats 'a'"),
        ("time1,time2,age\n2,1\n3,4,50\n", "fewer cells.* row 2"),
        ('time1,time2\n"1,200",1\n850,2\n', "thousands"),
        ('time1,time2,x\n2,1,"a\n5,6,b\n7,8,c"\n3,4,d\n', "look like rows"),
    ],
)
def test_doubts_become_notes(text, note):
    with pytest.warns(jp.AnalysisWarning, match=note):
        assert len(read(text).notes) == 1


def test_dropped_rows_are_all_reported():
    with pytest.warns(jp.AnalysisWarning, match=r"\(13\).* row 3, 4, .*14, 16\."):
        pairs = read("time1,time2,status\n2,1,1\n" + ",1,1\n" * 12 + "3,4,0\n5,6,\n", drop_incomplete=True)
    assert rows_of(pairs) == [(2, True, 1, True), (3, True, 4, False)]


def test_cumulative_times():
    assert read("PFS1,PFS2\n3,6.9\n0.3,0.3\n", cumulative=True).time2.tolist() == [pytest.approx(3.9), 0]
    with pytest.raises(jp.InputError, match="below the first time in row 3"):
        read("PFS1,PFS2\n3,7\n5,4\n", cumulative=True)


def test_size_limits_and_missing_files(tmp_path, monkeypatch):
    with pytest.raises(jp.InputError, match="No such file"):
        jp.read_pairs(tmp_path / "none.csv")
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(table.MAX_BYTES + 1)
    with pytest.raises(jp.InputError, match="limit of 256 MiB"):
        jp.read_pairs(tmp_path / "large.csv")
    monkeypatch.setattr(table, "MAX_ROWS", 3)
    with pytest.raises(jp.InputError, match="the limit is 3"):
        read("time1,time2\n" + "2,1\n" * 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tme1": "a"}, "no reading option 'tme1'"),
        ({"time1": "a"}, "no column 'a' for --time1"),
        ({"time1": "time2", "time2": "time2"}, "its own column"),
        ({"event2": "x", "censored2": "x"}, "not both"),
        ({"start1": "x"}, "go together"),
        ({"time1": "x", "first": "y"}, "Use one kind"),
        ({"sheet": 2}, "for workbooks"),
        ({"encoding": "klingon"}, "no text encoding"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(jp.InputError, match=message):
        read("time1,time2\n2,1\n3,4\n", **options)


STATUS_FORMS = [
    ("event2", "0", "1"),
    ("Status", "FALSE", "TRUE"),
    ("PFS2 event", "no", "Yes"),
    ("status", "ongoing", "Progression"),
    ("PFS2_STATUS", "0:CENSORED", "1:PROGRESSION"),
    ("status2", "1", "2"),
    ("censored", "1", "0"),
    ("CNSR", "3", "0"),
    (None, "{}+", "{}"),
    (None, ">{}", "{}"),
]
hundredths = st.integers(0, 500_000)


@with_notes
@settings(max_examples=300)
@given(
    rows=st.lists(
        st.tuples(hundredths, hundredths, st.booleans(), st.text('ab ,;"\nü', max_size=5)), min_size=1, max_size=8
    ),
    status=st.sampled_from(STATUS_FORMS),
    delimiter=st.sampled_from(",;\t"),
    marks=st.sampled_from([",.", ".,", " ,", "'.", "_.", "_,"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    top=st.sampled_from(["", "sep={}\n", "# a note, with; marks\n", "Übersicht{0}{0}\n\n"]),
    order=st.permutations(range(4)),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_random_pairs_in_random_forms(rows, status, delimiter, marks, line_end, encoding, top, order, quoting):
    def number(value):
        return f"{value / 100:,.2f}".translate(str.maketrans(",.", marks)).replace("_", "")

    rows = [*rows, (1, 2, True, "")]  # R's coding shows only where there is an event
    table = [["PFS1", " pfs2", status[0] or "", "remark"]]
    for first, second, event, remark in rows:
        cells = [number(second), status[1 + event]] if status[0] else [status[1 + event].format(number(second)), ""]
        table.append([number(first), *cells, remark])
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, quoting=quoting).writerows([row[at] for at in order] for row in table)
    text = (top.format(delimiter) + out.getvalue()).replace("\r\n", "\n").replace("\n", line_end)
    pairs = jp.read_pairs(io.BytesIO(text.encode(encoding)))
    assert rows_of(pairs) == [(first / 100, True, second / 100, event) for first, second, event, _ in rows]


@with_notes
@settings(max_examples=300)
@given(
    body=st.text('0123456789,;."\n\r\t+>-eE #xNA\0', max_size=40),
    options=st.sampled_from([{}, {"drop_incomplete": True}]),
)
def test_garbage_gives_pairs_or_an_input_error(body, options):
    try:
        pairs = read("time1,time2,status\n2,1,1\n" + body, **options)
    except jp.InputError:
        return
    assert pairs.time1[0] == 2


@pytest.mark.parametrize("cell", ["#N/A", "#DIV/0!", "#VALUE!"])
def test_a_spreadsheets_error_is_a_missing_time(cell):
    with pytest.raises(jp.InputError, match=r"missing in row 3\. .*--drop-incomplete"):
        read(f"time1,time2\n2,1\n3,{cell}\n4,5\n")
