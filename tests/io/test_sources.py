import datetime as dt
import io
import struct
import sys

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import jpaired as jp
from tests.helpers import EXPECTED, python, rows_of

COLUMNS = {"PFS1": [6.0, 3.0, 12.0], "PFS2": [4.5, 3.9, 0.0], "status": [0, 1, 1]}
ROWS = [(6, True, 4.5, False), (3, True, 3.9, True), (12, True, 0, True)]
FRAME = pd.DataFrame(COLUMNS)


@pytest.mark.parametrize(
    "frame",
    [
        COLUMNS,
        {name: np.array(values) for name, values in COLUMNS.items()},
        FRAME,
        FRAME.astype({"PFS1": "Int64", "PFS2": "Float32", "status": "boolean"}),
        FRAME.astype("category"),
        FRAME.astype("string"),
        FRAME.assign(status=pd.Categorical(["censored", "PD", "PD"], ["PD", "censored", "unused"])),
        FRAME.assign(PFS1=pd.to_timedelta(FRAME.PFS1, "D"), PFS2=pd.to_timedelta([6480, 5616, 0], "min")),
        pl.DataFrame(COLUMNS).cast({"PFS2": pl.Float32, "status": pl.Boolean}),
        pl.LazyFrame(COLUMNS | {"status": pl.Series(["no", "yes", "yes"], dtype=pl.Categorical)}),
    ],
)
def test_frames(frame):
    assert rows_of(jp.Pairs.from_frame(frame)) == ROWS


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.assign(status=pd.array([True, None, False], "boolean")),
        FRAME.assign(PFS1=pd.array([1, None, 2], "Int64")),
        FRAME.assign(PFS1=pd.array([1, None, 2], "Float32")),
        FRAME.assign(status=pd.Categorical(["PD", None, "PD"])),
        FRAME.assign(PFS1=pd.to_timedelta([1, None, 2], "D"), PFS2=pd.to_timedelta([0, 1, 2], "D")),
        pl.DataFrame(COLUMNS | {"status": [True, None, False]}),
        COLUMNS | {"PFS2": [1, None, 2]},
        COLUMNS | {"PFS2": np.ma.array([1, 1, 2], mask=[0, 1, 0])},
    ],
)
def test_missing_values_in_frames(frame):
    with pytest.raises(jp.InputError, match=r"missing in row 2\."):
        jp.Pairs.from_frame(frame)


@pytest.mark.parametrize(("frame", "message"), [([1, 2], "must be a pandas"), (COLUMNS | {"x": [1]}, "has length 1")])
def test_bad_frames(frame, message):
    with pytest.raises(jp.InputError, match=message):
        jp.Pairs.from_frame(frame)


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_workbooks(tmp_path, suffix):
    path = tmp_path / f"trial.{suffix}"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["a trial"]}).to_excel(book, sheet_name="Cover")
        FRAME.to_excel(book, sheet_name="Data", startrow=3, startcol=1)
    assert rows_of(jp.read_pairs(path)) == ROWS
    with pd.ExcelWriter(path) as book:
        FRAME.assign(PFS1=[1, None, 2]).to_excel(book, sheet_name="Draft", startrow=3)
        FRAME.drop(columns="status").assign(PFS2=["4,5+", 3.9, 0]).to_excel(book, sheet_name="Final")
    assert rows_of(jp.read_pairs(path, sheet="final")) == rows_of(jp.read_pairs(path, sheet=2)) == ROWS
    for sheet, message in ((None, "'Draft', 'Final'.*--sheet"), ("Draft", "missing in row 6"), ("x", "no sheet 'x'")):
        with pytest.raises(jp.InputError, match=message):
            jp.read_pairs(path, sheet=sheet)


def test_a_stray_cell_far_away_is_refused_before_parsing(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "stray.xlsx")
    with pytest.raises(jp.InputError, match="reaches to cell XFD1048576"):
        jp.read_pairs(tmp_path / "stray.xlsx")


WRITERS = {
    "xpt": pyreadstat.write_xport,
    "sav": pyreadstat.write_sav,
    "dta": pyreadstat.write_dta,
    "xlsx": lambda frame, path: frame.to_excel(path),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_binary_formats_with_dates_and_damage(tmp_path, suffix):
    path, start = tmp_path / f"trial.{suffix}", dt.date(2021, 2, 7)
    ends = [start + dt.timedelta(days) for days in COLUMNS["PFS1"]]
    WRITERS[suffix](FRAME.assign(a=start, b=ends), path)
    assert rows_of(jp.read_pairs(path)) == rows_of(jp.read_pairs(path, start1="a", end1="b", unit="days")) == ROWS
    path.write_bytes(path.read_bytes()[:333])
    with pytest.raises(jp.InputError, match="damaged"):
        jp.read_pairs(path)


@pytest.mark.parametrize("suffix", ["sav", "dta"])
@pytest.mark.parametrize("labels", [{1: "Progression", 2: "Censored"}, {1: "yes", 2: "no"}])
def test_value_labels_outrank_rs_coding(tmp_path, suffix, labels):
    path = tmp_path / f"trial.{suffix}"
    WRITERS[suffix](FRAME.assign(status=[2, 1, 1]), path, variable_value_labels={"status": labels})
    assert rows_of(jp.read_pairs(path)) == ROWS


def test_a_key_in_the_variables_label_outranks_rs_coding(tmp_path):
    labels = {"status": "Status (1=PD, 2=censored)"}
    pyreadstat.write_xport(FRAME.assign(status=[2, 1, 1]), tmp_path / "trial.xpt", column_labels=labels)
    assert rows_of(jp.read_pairs(tmp_path / "trial.xpt")) == ROWS


@pytest.mark.parametrize("suffix", ["sas7bdat", "xls"])
def test_formats_that_pandas_cannot_write(suffix):
    assert rows_of(jp.read_pairs(EXPECTED / f"trial.{suffix}")) == ROWS


def test_a_row_that_was_deleted_in_sas_stays_out():
    content = bytearray((EXPECTED / "trial.sas7bdat").read_bytes())
    data_page = len(content) - 4096
    row_counts = content.index(b"\xf7" * 4) + 48
    struct.pack_into("<qq", content, row_counts, 3, 1)  # three rows, of which one is deleted
    content[data_page + 32] |= 0x80  # this page has deleted rows
    content[data_page + 40 + 3 * 24] = 0b0100_0000  # a bit for each row follows the rows
    assert rows_of(jp.read_pairs(io.BytesIO(content))) == [ROWS[0], ROWS[2]]


def test_periods_are_not_read_as_numbers(tmp_path):
    path = tmp_path / "trial.parquet"
    FRAME.assign(a=pd.Period("2020-01"), b=pd.period_range("2020-03", periods=3, freq="M")).to_parquet(path)
    assert rows_of(jp.read_pairs(path)) == ROWS
    with pytest.raises(jp.InputError, match=r"'a' holds periods.*to_timestamp"):
        jp.read_pairs(path, start1="a", end1="b")
    with pytest.raises(jp.InputError, match="'b' holds periods"):
        jp.Pairs.from_frame(pl.read_parquet(path), covariates="b")
    # PyArrow shows the type in another way until pandas has registered it.
    assert "'b' holds periods" in python("-c", f"import jpaired; jpaired.read_pairs({str(path)!r}, by='b')").stderr


def test_spss_portable(tmp_path):
    pyreadstat.write_por(FRAME.rename(columns=str.upper), tmp_path / "trial.por")
    assert np.array(rows_of(jp.read_pairs(tmp_path / "trial.por"))) == pytest.approx(np.array(ROWS), rel=1e-14)


def test_statas_single_precision_keeps_its_decimal_value(tmp_path):
    FRAME.astype("float32").to_stata(tmp_path / "trial.dta")
    assert rows_of(jp.read_pairs(tmp_path / "trial.dta")) == ROWS


def test_a_missing_extra_gives_its_command(tmp_path, monkeypatch):
    (tmp_path / "trial.sas7bdat").write_bytes(b"any")
    with pytest.raises(jp.InputError, match="SAS data set was expected"):
        jp.read_pairs(tmp_path / "trial.sas7bdat")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(jp.InputError, match=r'pip install ".\[sas\]"'):
        jp.read_pairs(tmp_path / "trial.sas7bdat")
