"""Files whose meaning is easy to get wrong. Most hold the same eight made-up pairs."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import jpaired as jp
from tests.helpers import EXPECTED, read_text, rows_of, with_notes

FIRST, SECOND, STATUS = np.arange(2.0, 10), np.array([3.0, 2, 6, 4, 9, 5, 11, 12]), np.array([1, 0, 1, 0, 1, 0, 1, 1])
ROWS = list(zip(FIRST, [True] * 8, SECOND, STATUS == 1, strict=True))
IDS = [f"S{number}" for number in range(1, 9)]
WIDE = pd.DataFrame({"id": IDS, "time1": FIRST, "time2": SECOND, "status": STATUS})
LONG = pd.DataFrame(
    {
        "USUBJID": IDS * 2,
        "PARAMCD": np.repeat(["PFS1", "PFS2"], 8),
        "AVAL": [*FIRST, *SECOND],
        "CNSR": [*0 * STATUS, *1 - STATUS],
    }
)


def read(frame, **options):
    return read_text(frame.to_csv(index=False), **options)


def by_period(first, second):
    return np.repeat([first, second], 8)


@pytest.mark.parametrize("names", [("PFS_FOLFOX6", "PFS_study"), ("PFS_HER2", "PFS_PD1"), ("before", "anti_PD1")])
def test_a_digit_in_a_drugs_name_does_not_move_the_status(names):
    frame, options = WIDE.set_axis(["id", *names, "status"], axis=1), {"time1": names[0], "time2": names[1]}
    assert rows_of(read(frame, **options)) == ROWS
    assert rows_of(read(frame.rename(columns={"status": "status2"}).assign(status1=1), **options)) == ROWS


@with_notes
def test_columns_that_could_be_the_status_are_named_best_first():
    frame = WIDE.drop(columns="status").assign(
        sex=["m", "f"] * 4, x=["PD", "SD", "PR", "PD"] * 2, infect2=STATUS, age=FIRST
    )
    [note] = read(frame).notes
    assert "status: 'infect2', 'sex', 'x'. To use one, give --event1, --censored1 or --event2, --censored2" in note
    assert read(frame, event1="none", event2="infect2").notes == read(WIDE.assign(sex=STATUS)).notes == ()


def test_the_stem_of_a_time_is_its_status():
    frame = pd.DataFrame({"TTP": 1, "TTP.time": FIRST, "OS": STATUS, "OS.time": SECOND})
    assert rows_of(read(frame, time1="TTP.time", time2="OS.time")) == ROWS


def test_one_and_two_need_a_key():
    with pytest.warns(jp.AnalysisWarning, match="--event-value 1"):
        read(WIDE.assign(status=2 - STATUS))
    assert rows_of(read(WIDE.assign(status=2 - STATUS), event_value=1)) == ROWS


@with_notes
@pytest.mark.parametrize("gap", [0, None])
def test_an_error_names_the_guess_at_one_and_two(gap):
    cohort = WIDE.assign(event1=2 - STATUS, status=2 - STATUS, time2=WIDE.time2.where(STATUS == 1, gap))
    for frame, options in ((cohort, {}), (cohort.assign(time2=cohort.time2 + FIRST), {"cumulative": True})):
        with pytest.raises(jp.InputError, match=r"censored first time.*'event1' has no key.*--event-value 1"):
            read(frame, successive=True, **options)
        assert read(frame, successive=True, event_value=1, **options).event1.tolist() == list(STATUS == 1)
    with pytest.raises(jp.InputError, match=r"censored first time.*'status' has no key"):
        read(cohort.assign(event1=STATUS), successive=True)
    with pytest.raises(jp.InputError, match=r"marked as censored.*--event-value 1"):
        read_text("time1,time2,status\n1,2,1\n3,4+,2\n")


def read_labelled(tmp_path, label, codes, name="status", value_labels=None, **options):
    frame = WIDE.drop(columns="status").assign(**{name: codes})
    value_labels = value_labels and {name: value_labels}
    pyreadstat.write_sav(frame, tmp_path / "a.sav", column_labels={name: label}, variable_value_labels=value_labels)
    return rows_of(jp.read_pairs(tmp_path / "a.sav", **options))


@pytest.mark.parametrize(
    ("label", "codes"),
    [
        ("Censored?", 1 - STATUS),
        ("Censored (1=yes, 0=no)", 1 - STATUS),
        ("Censored (1=yes, 2=no)", 1 + STATUS),
        ("Censored (0/1)", 1 - STATUS),
        ("Censored Y/N", np.where(STATUS, "N", "Y")),
        ("Progression-free survival censored", 1 - STATUS),
        ("Progression-free at last visit", 1 - STATUS),
        ("Is the patient still alive?", 1 - STATUS),
        ("Treatment ongoing at data cut-off", 1 - STATUS),
        ("No progression", 1 - STATUS),
    ],
)
def test_a_label_that_asks_for_censoring_inverts_with_a_note(tmp_path, label, codes):
    with pytest.warns(jp.AnalysisWarning, match="has the label .*read as censored.*--event2 'status'"):
        assert read_labelled(tmp_path, label, codes) == ROWS
    assert read_labelled(tmp_path, label, codes, censored2="status") == ROWS


@pytest.mark.parametrize(
    "label",
    [
        "Progression-free survival status",
        "Progression Free Status",
        "Disease Free Status",
        "Relapse-free surv. status",
        "Progression-free period: status",
        "Progression-free (months) status",
        "PFS status (licensed drug)",
        "Status at census",
        "Status (line 2: study drug)",
        "Progression (censored at transplant)",
        "Progression (1=yes, 0=no/censored)",
        "Not censored",
        "Event indicator (0 if censored)",
        "0 censored, 1 growth",
        "Censoring status: 0=censored, 1=growth",
        "Status: censored=0",
    ],
)
@pytest.mark.parametrize("name", ["status", "event2"])
def test_a_sound_label_changes_nothing(tmp_path, label, name):
    assert read_labelled(tmp_path, label, STATUS, name) == ROWS


def test_a_remark_in_a_name_may_hold_other_words_with_cens():
    assert rows_of(read(WIDE.rename(columns={"status": "status (licensed drug)"}))) == ROWS


@pytest.mark.parametrize(
    "label",
    [
        "Status at end of ongoing therapy",
        "Status for censored regression",
        "Death-censored graft failure",
        "PFS censored at last follow-up",
    ],
)
def test_a_keyword_in_a_longer_label_only_raises_a_doubt(tmp_path, label):
    with pytest.warns(jp.AnalysisWarning, match="has the label .*read as an event.*--censored2 'status'"):
        assert read_labelled(tmp_path, label, STATUS) == ROWS
    assert read_labelled(tmp_path, label, STATUS, event2="status") == ROWS
    assert read_labelled(tmp_path, label, np.where(STATUS, "event", "censored")) == ROWS


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("status", "Censoring indicator"),
        ("status", "Event or censored"),
        ("status", "Dead/alive"),
        ("status", "1 if censored"),
        ("status", "Flag for censored patients"),
        ("event2", "Censored?"),
    ],
)
def test_a_label_that_is_used_both_ways_needs_a_flag(tmp_path, name, label):
    with pytest.raises(jp.InputError, match=r"with the label.*--event2.*--censored2"):
        read_labelled(tmp_path, label, STATUS, name)
    assert read_labelled(tmp_path, label, STATUS, name, event2=name) == ROWS
    assert read_labelled(tmp_path, label, 1 - STATUS, name, censored2=name) == ROWS


def test_a_label_beside_names_flags_and_value_labels(tmp_path):
    with pytest.warns(jp.AnalysisWarning, match="read as censored"):
        assert read_labelled(tmp_path, "Censored?", 1 - STATUS, value_labels={0: "No", 1: "Yes"}) == ROWS
    assert read_labelled(tmp_path, "Censored?", STATUS, value_labels={0: "censored", 1: "event"}) == ROWS
    assert read_labelled(tmp_path, "1=PD, 2=ongoing", 2 - STATUS, value_labels={9: "unknown"}) == ROWS
    assert read_labelled(tmp_path, "Event or Censoring Flag", 1 - STATUS, "CNSR") == ROWS
    assert read_labelled(tmp_path, "Censored?", STATUS, event_value=1) == ROWS
    with pytest.warns(jp.AnalysisWarning, match=r"label 'Censored\?', but 1 or yes was read as an event"):
        assert read_labelled(tmp_path, "Censored?", STATUS, event2="status") == ROWS
    assert read_labelled(tmp_path, "Event or censored", np.where(STATUS, "event", "censored")) == ROWS
    with pytest.raises(jp.InputError, match="--event-value"):
        read_labelled(tmp_path, "Status (0 = relapse)", 1)


@with_notes
def test_a_label_counts_in_every_layout(tmp_path):
    by_stem = pd.DataFrame({"time1": FIRST, "OS_time": SECOND, "OS": 1 - STATUS})
    pyreadstat.write_dta(by_stem, tmp_path / "a.dta", column_labels={"OS": "Censored"})
    assert rows_of(jp.read_pairs(tmp_path / "a.dta", time2="OS_time")) == ROWS
    long = LONG.rename(columns={"CNSR": "STATUS"})
    pyreadstat.write_xport(long, tmp_path / "a.xpt", column_labels={"STATUS": "Censored"})
    assert rows_of(jp.read_pairs(tmp_path / "a.xpt")) == ROWS


@with_notes
@pytest.mark.parametrize("options", [{}, {"event_value": 1}])
@pytest.mark.parametrize(("column", "label"), [("status", "Not done"), ("time1", "unknown / missing")])
def test_a_value_labelled_unknown_is_missing(tmp_path, column, label, options):
    frame = pd.concat([WIDE, WIDE[:1].assign(id="X", **{column: 99})])
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_value_labels={column: {99: label}})
    frame.rename(columns={column: f"{column} (99 = {label})"}).to_csv(tmp_path / "a.csv", index=False)
    for file in ("a.sav", "a.csv"):
        with pytest.raises(jp.InputError, match="missing in row"):
            jp.read_pairs(tmp_path / file, **options)
        assert rows_of(jp.read_pairs(tmp_path / file, drop_incomplete=True, **options)) == ROWS


@pytest.mark.parametrize("word", ["9:unknown", "Not evaluable", "status unknown"])
def test_an_event_value_does_not_censor_the_unknown(word):
    with pytest.raises(jp.InputError, match="missing in row 3"):
        read_text(f"time1,time2,status\n2,1,PD\n2,1,{word}\n", event_value="PD")


def test_units_come_from_adam_columns_and_labels(tmp_path):
    mixed = LONG.assign(PARAM=by_period("Prior PFS (weeks)", "PFS (days)"), AVAL=LONG.AVAL * by_period(1, 7))
    with pytest.raises(jp.InputError, match=r"'PFS1' in weeks, by column 'PARAM'; 'PFS2' in days"):
        read(mixed)
    for frame in (mixed, LONG.assign(AVALU="DAYS", AVAL=7 * LONG.AVAL)):
        pairs = read(frame, unit="weeks")
        assert (rows_of(pairs), pairs.unit) == (ROWS, "weeks")
    with pytest.warns(jp.AnalysisWarning, match="'jour', is unknown"):
        read(LONG.assign(AVALU="jours"), unit="weeks")
    pyreadstat.write_dta(WIDE, tmp_path / "a.dta", column_labels={"time1": "Days to relapse", "time2": "PFS in months"})
    with pytest.raises(jp.InputError, match="units differ"):
        jp.read_pairs(tmp_path / "a.dta")
    pyreadstat.write_dta(
        WIDE, tmp_path / "a.dta", column_labels={"time1": "From day 1, weeks", "time2": "Up to 6 months"}
    )
    assert jp.read_pairs(tmp_path / "a.dta").unit == "weeks"


def test_one_start_points_to_cumulative():
    with pytest.warns(jp.AnalysisWarning, match="same start.*'STARTDT'.*--cumulative"):
        read(LONG.assign(STARTDT="2021-03-01"))
    assert read(LONG.assign(STARTDT=by_period("2021-03-01", "2021-09-01"))).notes == ()


def test_a_censored_first_time_has_no_cumulative_second():
    frame = pd.concat([WIDE.assign(time2=FIRST + SECOND, event1=1), WIDE[:1].assign(id="X1", time2=2, event1=0)])
    with pytest.warns(jp.AnalysisWarning, match="'X1'.*--drop-incomplete"):
        assert len(read(frame, cumulative=True)) == 9
    with pytest.warns(jp.AnalysisWarning, match="Left out.*'X1'"):
        assert rows_of(read(frame, cumulative=True, drop_incomplete=True)) == ROWS


def test_flags_and_conditions():
    frame = pd.concat([LONG.assign(ITTFL="Y", SAFFL="Y"), LONG[::8].assign(USUBJID="X", ITTFL="N", SAFFL="Y")])
    with pytest.warns(jp.AnalysisWarning, match="'ITTFL' excludes 2 rows.*--where ITTFL=Y"):
        read(frame)
    for where in ({"ITTFL": "Y"}, "ittfl=y", ["ITTFL=Y", "SAFFL=Y"], {"USUBJID": IDS}):
        pairs = read(frame, where=where)
        assert (rows_of(pairs), pairs.reading[2][:18]) == (ROWS, "Kept 16 of 18 rows")
    for where, message in (
        ("ITTFL=yes", "It holds: 'N', 'Y'"),
        ("ITT=Y", "no column 'ITT'"),
        ("ITTFL", "COLUMN=VALUE"),
    ):
        with pytest.raises(jp.InputError, match=message):
            read(frame, where=where)


def test_repeated_records_name_what_tells_them_apart():
    frame = pd.concat([LONG.assign(PARQUAL="CENTRAL"), LONG.assign(PARQUAL="LOCAL", AVAL=1)]).assign(
        ASEQ=range(32), STUDY="A"
    )
    with pytest.raises(jp.InputError, match=r"differ in 'PARQUAL', 'ASEQ'\. .*--where 'PARQUAL=CENTRAL'"):
        read(frame)


def test_starts_and_stops_may_be_numbers():
    frame = pd.DataFrame(
        {"id": IDS * 2, "enum": by_period(1, 2), "start": [*0 * FIRST, *FIRST], "stop": [*FIRST, *FIRST + SECOND]}
    )
    assert rows_of(read(frame.assign(event=1 - LONG.CNSR), period="enum", start="start", end="stop")) == ROWS
    exported = frame.assign(event=1 - LONG.CNSR, enum=frame.enum * 1.0, stop=frame.stop.map("{:.1E}".format))
    assert rows_of(read(exported, period="enum", start="start", end="stop")) == ROWS
    with pytest.raises(jp.InputError, match="not a date"):
        read(frame.assign(start=202011, stop=202103), period="enum", start="start", end="stop")


@pytest.mark.parametrize(
    ("shown_as", "step", "unit"),
    [("%tm", 1, "months"), ("%tcDDmonCCYY_HH:MM", 864e5, "days"), ("%tc", 864e5, "days"), ("%tdNN/DD/CCYY", 1, "days")],
)
def test_statas_dates(tmp_path, shown_as, step, unit):
    frame = pd.DataFrame({"a": 720.0, "b": 720 + FIRST, "c": 720 + FIRST + SECOND}) * step
    pyreadstat.write_dta(
        frame.assign(status=STATUS), tmp_path / "a.dta", variable_format=dict.fromkeys("abc", shown_as)
    )
    pairs = jp.read_pairs(tmp_path / "a.dta", start1="a", end1="b", start2="b", end2="c")
    assert (rows_of(pairs), pairs.unit) == (ROWS, unit)


def test_periods_go_by_their_labels(tmp_path):
    pyreadstat.write_sav(
        LONG.assign(PARAMCD=by_period(5, 3)),
        tmp_path / "a.sav",
        variable_value_labels={"PARAMCD": {5: "Prior", 3: "Study"}},
    )
    for first, second in (("prior", "Study"), (5, 3)):
        pairs = jp.read_pairs(tmp_path / "a.sav", first=first, second=second)
        assert (rows_of(pairs), pairs.names) == (ROWS, ("Prior", "Study"))


def test_two_rows_a_subject_can_be_paired_in_file_order():
    frame = pd.DataFrame({"id": IDS * 2, "time": LONG.AVAL, "status": 1 - LONG.CNSR})
    with pytest.raises(jp.InputError, match="--in-file-order"):
        read(frame)
    assert rows_of(read(frame, in_file_order=True)) == ROWS
    with pytest.raises(jp.InputError, match="--first and --second"):
        read(pd.concat([frame, frame[:1]]), in_file_order=True)


@pytest.fixture
def book(tmp_path):
    book = openpyxl.Workbook()
    for row in [[*WIDE.columns, "arm"], *WIDE.values.tolist()]:
        book.active.append([None, *row])

    def read(**options):
        book.save(tmp_path / "a.xlsx")
        return jp.read_pairs(tmp_path / "a.xlsx", **options)

    book.read = read
    return book


@pytest.mark.parametrize("row", [[None, "Median", 5, 5, 1], ["Mean:", None, 5, 5, 1], [None, None, 5, 5, 1, "total"]])
def test_a_summary_in_any_column(book, row):
    book.active.append(row)
    with pytest.raises(jp.InputError, match="names a summary in row 10"):
        book.read()


def test_a_category_named_total_is_no_summary():
    assert read(WIDE.assign(resection=["partial", "total"] * 4)).notes == ()


@pytest.mark.parametrize("number", [4, 10])
@pytest.mark.parametrize("cell", ["#REF!", "=Other!A1"])
def test_a_row_of_errors_does_not_vanish(book, number, cell):
    book.active.insert_rows(number)
    for column in range(2, 6):
        book.active.cell(number, column, cell)
    with pytest.raises(jp.InputError, match=f"missing in row {number}"):
        book.read()


def test_visible_sheets_come_first(book):
    old = book.copy_worksheet(book.active)
    old["C2"], old.sheet_state = 99, "hidden"
    assert rows_of(book.read()) == ROWS
    book.active["C1"] = "renamed"
    with pytest.warns(jp.AnalysisWarning, match="hidden sheet"):
        assert book.read().time1[0] == 99


def test_merged_cells_fill_a_group_column(book):
    book.active["F2"], book.active["F5"] = "A", "B"
    book.active.merge_cells("F2:F4")
    book.active.merge_cells("F5:F8")
    assert book.read(by="arm").groups.tolist() == [*"AAABBBB", "(missing)"]


def test_transport_files_with_several_data_sets_or_latin_text(tmp_path):
    def written(frame, name):
        pyreadstat.write_xport(frame, tmp_path / "a.xpt", table_name=name, file_format_version=5)
        return (tmp_path / "a.xpt").read_bytes()

    trial, other, ages = written(WIDE, "TRIAL"), written(WIDE[:3], "PILOT"), written(WIDE[["id"]], "ADSL")
    (tmp_path / "a.xpt").write_bytes(ages + trial[240:].replace(b"S1", b"\xe91"))
    assert jp.read_pairs(tmp_path / "a.xpt", encoding="latin-1").ids[0] == "\xe91"
    (tmp_path / "a.xpt").write_bytes(trial + other[240:])
    with pytest.raises(jp.InputError, match=r"'TRIAL', 'PILOT'.*--sheet"):
        jp.read_pairs(tmp_path / "a.xpt")
    assert rows_of(jp.read_pairs(tmp_path / "a.xpt", sheet="trial")) == ROWS
    written(WIDE.assign(arm=["a", "b"] * 4), "TRIAL")
    pairs = jp.Pairs.from_frame(pd.read_sas(tmp_path / "a.xpt", encoding=None), by="arm")
    assert (rows_of(pairs), pairs.groups[0], pairs.ids[0]) == (ROWS, "a", "S1")


def test_series_are_aligned_by_their_labels():
    turned = WIDE[::-1]
    assert rows_of(jp.Pairs(WIDE.time1, turned.time2, event2=turned.status)) == ROWS
    assert rows_of(jp.Pairs.from_frame({"time1": WIDE.time1, "time2": turned.time2, "status": WIDE.status})) == ROWS
    assert jp.Pairs(LONG.AVAL[:8], LONG.AVAL[8:]).time2.tolist() == SECOND.tolist()
    with pytest.raises(jp.InputError, match="some labels repeat"):
        jp.Pairs(pd.Series([1, 2, 3], [0, 0, 1]), pd.Series([1, 2, 3], [1, 0, 0]))


@pytest.mark.parametrize("kind", ["float32[pyarrow]", "category", pd.SparseDtype("float32")], ids=str)
def test_single_precision_is_widened_in_any_wrapping(kind, tmp_path):
    frame = pd.DataFrame({"time1": [3, 5], "time2": pd.Series([3.9, 1], dtype="float32").astype(kind)})
    assert jp.Pairs.from_frame(frame).time2[0] == jp.Pairs(frame.time1, frame.time2).time2[0] == 3.9
    frame.assign(time2=np.float32([3.9, 1])).to_parquet(tmp_path / "a.parquet")
    assert jp.read_pairs(tmp_path / "a.parquet").time2[0] == 3.9


@pytest.mark.parametrize("library", [lambda frame: frame, pl.from_pandas, pd.DataFrame.convert_dtypes])
def test_a_change_of_clocks_does_not_shorten_a_day(library):
    days = {
        name: pd.to_datetime([day] * 2).tz_localize("Europe/Berlin")
        for name, day in (("a", "2021-02-01"), ("b", "2021-04-02"))
    }
    frame = library(pd.DataFrame(days | {"time2": [dt.timedelta(1)] * 2}))
    assert jp.Pairs.from_frame(frame, start1="a", end1="b").time1.tolist() == [60, 60]


@pytest.mark.parametrize("labels", [["a", None], ["a", np.nan], pd.Series(["a", pd.NA], dtype="string"), [b"a", b""]])
def test_missing_group_labels(labels):
    assert jp.Pairs([1, 2], [1, 2], groups=labels).groups.tolist() == ["a", "(missing)"]


@pytest.mark.parametrize("saved", [{}, {"sep": " ", "index": False}, {"sep": " ", "index_label": False}])
def test_a_message_lists_the_header(saved):
    with pytest.raises(jp.InputError, match=r"columns are: 'id', 'before', 'after', 'status'\."):
        read_text(WIDE.set_axis(["id", "before", "after", "status"], axis=1).to_csv(**saved))


def test_a_wide_file_lists_the_likely_columns_first():
    with pytest.raises(jp.InputError, match="columns are: 'prior_pfs', 'vital status', 'gene0'"):
        read(pd.DataFrame(1, range(2), [*(f"gene{number}" for number in range(99)), "vital status", "prior_pfs"]))


@with_notes
@pytest.mark.parametrize("file", ["trial.rds", "trial.rda"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"start1": "a", "end1": "b", "unit": "days", "event2": "coded"},
        {"start1": "c", "end1": "d", "unit": "days"},
        {"time1": "span", "time2": "S.time", "unit": "days", "event2": "S.status"},
    ],
)
def test_rs_own_files(file, options):
    options = options | ({"sheet": "trial"} if options and file.endswith("rda") else {})
    assert rows_of(jp.read_pairs(EXPECTED / file, **options)) == [
        (6, True, 4.5, False),
        (3, True, 3.9, True),
        (12, True, 0, True),
    ]


def test_damaged_r_and_parquet_files(tmp_path):
    for content in (WIDE.to_parquet(), (EXPECTED / "trial.rds").read_bytes()):
        (tmp_path / "cut").write_bytes(content[:-40])
        with pytest.raises(jp.InputError, match="damaged"):
            jp.read_pairs(tmp_path / "cut")


@with_notes
def test_covariates_are_numbers_or_text_and_one_for_each_subject():
    frame = LONG.assign(age=[*map("{},5".format, range(8))] + [""] * 8, site=[*"abababab"] * 2)
    pairs = read_text(frame.to_csv(sep=";"), covariates=["age", "site"])
    assert (pairs.covariates["age"][2], pairs[1:].covariates["site"][0]) == (2.5, "b")
    with pytest.raises(jp.InputError, match="'site' changes within a subject"):
        read(frame.assign(site=by_period("a", "b")), covariates="site")
    gappy = WIDE.assign(age=[None, *range(7)])
    with pytest.raises(jp.InputError, match="Covariate 'age' is missing in row 2"):
        read(gappy, covariates=["age"])
    assert len(read(gappy, covariates=["age"], drop_incomplete=True)) == 7
    assert "also '<5'" in read(WIDE.assign(age=["<5", *range(7)]), covariates=["age"]).notes[0]
