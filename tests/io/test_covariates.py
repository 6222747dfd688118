"""Whether a column is a number or a factor, where it is missing, and the order of its levels."""

import datetime as dt
import io

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import jpaired as jp
from tests.helpers import kinds, read_text, with_notes

N = 24
RNG = np.random.default_rng(0)
TRIAL = pd.DataFrame({"time1": RNG.exponential(9, N).round(1), "time2": RNG.exponential(9, N).round(1)})
FAST = {"tau": 9, "method": "asymptotic"}


def repeated(cells):
    return list(cells) * (N // len(cells))


def from_csv(cells, **options):
    return read_text(TRIAL.assign(x=repeated(cells)).to_csv(index=False), **options)


@with_notes
@pytest.mark.parametrize(
    ("cells", "kept"),
    [
        (["NE", "SW", "-", "ND", "NAT", "NA", "unknown", "NaT"], ["NE", "SW", "-", "ND", "NAT"]),
        (["NE", "-"], ["NE", "-"]),
        (["54", "NE", "61.5", "-"], [54, 61.5]),
        (["TRUE", "FALSE", "NA"], ["TRUE", "FALSE"]),
    ],
)
def test_short_labels_are_levels_among_words_and_missing_among_numbers(cells, kept):
    found = from_csv(cells, covariates="x", drop_incomplete=True).covariates["x"]
    assert found.tolist() == kept * (N // len(cells))


@with_notes
def test_a_programs_mark_is_a_missing_group_and_comes_last():
    pairs = from_csv(["NA", "unknown", "NAT", "#N/A"], by="x")
    comparison = jp.compare_groups(pairs, **FAST)
    assert list(comparison.groups) == ["NAT", "unknown", "(missing)"]
    assert "missing_label" in kinds(comparison)
    report = jp.analyze(pairs, measures="rte", classical=False, **FAST)
    assert [result.group for result in report.results] == [None, "NAT", "unknown", "(missing)"]


@pytest.mark.parametrize(
    ("cells", "wanted", "noted"),
    [
        (["701", "702"], ["701", "702"], False),
        ([f"{number:03}" for number in range(N)], ["000", "001"], False),
        (pd.Categorical([701, 702] * 12), ["701", "702"], False),
        ([dt.timedelta(hours=36), dt.timedelta(2)], [1.5, 2], False),
        (["61.5", "70"], [61.5, 70], True),
        ([str(age) for age in range(50, 50 + N)], [50, 51], True),
    ],
)
@with_notes
def test_text_of_digits_is_a_factor_unless_it_is_a_measurement(cells, wanted, noted):
    pairs = jp.Pairs.from_frame(TRIAL.assign(x=cells if len(cells) == N else repeated(cells)), covariates="x")
    assert pairs.covariates["x"][:2].tolist() == wanted
    assert bool(pairs.notes) == noted


@with_notes
def test_types_say_nothing_where_a_program_had_no_choice():
    all_text = TRIAL.assign(x=repeated([0, 1, 2])).astype(str)
    assert jp.Pairs.from_frame(all_text, covariates="x").covariates["x"][:3].tolist() == [0, 1, 2]
    with_na = pl.from_pandas(TRIAL.assign(x=repeated(["0", "1", "NA"])))
    assert jp.Pairs.from_frame(with_na, covariates="x", drop_incomplete=True).covariates["x"][:2].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("labels", "wanted", "noted"),
    [
        ({4: "4 or more"}, [1, 2, 3, 4], False),
        ({4: "too ill to say"}, [1, 2, 3, 4], True),
        ({1: "NE", 2: "SW", 3: "-"}, ["NE", "SW", "-", "4"], False),
        ({1: "10", 2: "20", 3: "50", 4: "100"}, ["10", "20", "50", "100"], False),
    ],
)
@with_notes
def test_value_labels_on_few_values_leave_a_number(tmp_path, labels, wanted, noted):
    pyreadstat.write_sav(
        TRIAL.assign(x=repeated([1, 2, 3, 4])), tmp_path / "a.sav", variable_value_labels={"x": labels}
    )
    pairs = jp.read_pairs(tmp_path / "a.sav", covariates="x")
    assert pairs.covariates["x"][:4].tolist() == wanted
    assert bool(pairs.notes) == noted


def test_a_categorical_of_numbers_stays_a_factor_in_parquet(tmp_path):
    TRIAL.assign(x=pd.Categorical(repeated([3, 1]))).to_parquet(tmp_path / "a.parquet")
    assert jp.read_pairs(tmp_path / "a.parquet", covariates="x").covariates["x"][:2].tolist() == ["3", "1"]


def test_the_first_value_of_a_covariate_that_changes():
    text = "id,period,time,age,arm\na,2,1,51,y\na,1,2,50,x\nb,1,3,61,x\nb,2,4,,x\n"
    options = {"period": "period", "covariates": "age", "by": "arm"}
    with pytest.raises(jp.InputError, match=r"'arm' changes within a subject in row 2.*--first-value 'arm'"):
        read_text(text, first_value="age", **options)
    pairs = read_text(text, first_value=["age", "arm"], **options)
    assert pairs.covariates["age"].tolist() == [50, 61]
    assert pairs.groups.tolist() == ["x", "x"]
    assert "'age' changes within 1 subject" in " ".join(pairs.reading)
    with pytest.raises(jp.InputError, match="'age' is missing"):
        read_text(text.replace(",50,", ",,"), first_value=["age", "arm"], **options)


@with_notes
def test_many_values_of_text_are_codes_only_if_they_are_long():
    large = pd.concat([TRIAL] * 4)
    for first, kind in ((50, float), (701, object)):
        cells = [str(first + number % 16) for number in range(len(large))]
        pairs = jp.Pairs.from_frame(large.assign(x=cells), covariates="x")
        assert (pairs.covariates["x"].dtype, bool(pairs.notes)) == (kind, kind is float)


def test_a_short_label_that_stays_among_dropped_rows_is_named():
    assert from_csv(["M", "F", "-"], covariates="x").notes == ()
    with pytest.warns(jp.AnalysisWarning, match="'-' counts as a level"):
        from_csv(["M", "F", "-"], covariates="x", drop_incomplete=True)


def test_labels_that_a_guessed_encoding_garbles_are_named():
    def saved(label, encoding):
        return io.BytesIO(TRIAL.assign(x=repeated([label, "b"])).to_csv(index=False).encode(encoding))

    assert jp.read_pairs(saved("Gr\xf6\xdfe", "cp1252"), by="x").notes == ()
    with pytest.warns(jp.AnalysisWarning, match="--encoding"):
        jp.read_pairs(saved("\u0443\u0445\u043e", "cp1251"), by="x")


@with_notes
def test_a_prediction_refuses_a_label_that_is_spelled_otherwise():
    fit = jp.regress(from_csv(["lung", "colon"], covariates="x"), "I(x == 'lung')", 9)
    assert fit.predict({"x": "kidney"}) == fit.predict({"x": "colon"})
    with pytest.raises(jp.InputError, match="Spell it as in the fit"):
        fit.predict({"x": "Lung"})


@with_notes
@pytest.mark.parametrize("make", [pd.Categorical, lambda cells, order: pl.Series(cells, dtype=pl.Enum(order))])
def test_groups_keep_the_released_order_until_the_declared_one_is_asked_for(make):
    labels = make(repeated(["low", "high", "mid"]), ["low", "unused", "mid", "high"])
    pairs = jp.Pairs(TRIAL.time1, TRIAL.time2, groups=labels, covariates={"dose": labels})
    usual = jp.compare_groups(pairs, **FAST)
    assert list(usual.groups) == ["high", "low", "mid"]
    assert """'low', 'mid', 'high'. For that order, give levels="declared" (--levels declared)""" in usual.notes[0]
    assert "level_order" not in kinds(jp.compare_groups(pairs, reference="mid", **FAST))
    for data, by in ((pairs, None), (pairs[1:], None), (pairs[1:], "dose"), (pairs, labels)):
        declared = jp.compare_groups(data, by=by, levels="declared", **FAST)
        assert list(declared.groups) == ["low", "mid", "high"]
        assert "level_order" not in kinds(declared)
    report = jp.analyze(pairs, by=labels, levels="declared", measures="rte", **FAST)
    assert report.comparisons[0].reference == "low"
    assert jp.analyze(pairs, **report.settings).comparisons[0].reference == "low"
    assert "level_order" in kinds(jp.analyze(pairs, measures="rte", **FAST))


@with_notes
def test_near_spellings_and_single_members_are_named():
    pairs = from_csv(["lung", "Lung.", "small cell", "smallcell"], by="x")
    for result in (jp.compare_groups(pairs, **FAST), jp.analyze(pairs, measures="rte", **FAST)):
        [note] = [note for note in result.notes if note.kind == "level_spelling"]
        assert "'Lung.' and 'lung', 'small cell' and 'smallcell'" in note
    lonely = from_csv(["lung"] * 4 + ["LUNG"] + ["colon"] * 19, by="x")
    with pytest.raises(jp.InputError, match=r"'LUNG' has only one pair, in row 6\..*'LUNG' and 'lung'"):
        jp.compare_groups(lonely[2:], **FAST)


def test_a_stem_status_may_be_written_with_decimals():
    pairs = read_text("A,A.time,B,B.time\n1.0,2,0.0,1\n1.0,3,1.0,4\n", time1="A.time", time2="B.time")
    assert pairs.event2.tolist() == [False, True]


@pytest.mark.parametrize(
    "text",
    [
        '"id" "time1" "time2"\n"1" 7 2 1\n"2" 8 3 4\n',
        '"id","time1","time2"\n"4",7,2,1\n"9",8,3,4\n',
        "id\ttime1\ttime2\n1\t1\t2\t1\n2\t2\t3\t4\n",
    ],
)
def test_rs_row_names_before_an_id(text):
    assert read_text(text).time1.tolist() == [2, 3]


def test_ids_from_one_are_no_row_names():
    with pytest.raises(jp.InputError, match="more cells than the header"):
        read_text("id,time1,time2\n1,1,5,2\n2,2,5,4\n")
