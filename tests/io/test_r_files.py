"""What R's classes and attributes say of a column. `columns.R` and `arrow.R` in `expected` made the frames."""

import io
import lzma
import random
import shutil
from contextlib import suppress

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import jpaired as jp
from jpaired.data.groups import grouping_of
from tests.helpers import EXPECTED, rows_of, with_notes

ROWS = list(zip(range(2, 10), [True] * 8, [3, 2, 6, 4, 9, 5, 11, 12], [1, 0, 1, 0, 1, 0, 1, 1], strict=True))
FROM_START_TO_STOP = {"start1": "counting.start", "end1": "counting.stop"}


def read(frame, **options):
    return jp.read_pairs(EXPECTED / "columns.rda", sheet=frame, **options)


@pytest.mark.parametrize(
    "frame",
    [
        "plain",
        "foreign_labels",
        "haven_labels",
        "stata_labels",
        "text_labels",
        "long_integers",
        "survival_object",
        "survival_label",
        "one_column",
        "deferred",
        "odd_unused",
    ],
)
def test_the_same_pairs(frame):
    assert rows_of(read(frame)) == ROWS


def test_a_label_that_inverts_a_status_gets_a_note():
    with pytest.warns(jp.AnalysisWarning, match="has the label .*read as censored"):
        assert rows_of(read("censored_label")) == ROWS


def test_the_states_of_a_surv_go_by_their_names():
    with pytest.warns(jp.AnalysisWarning, match="counts as an event: '1:toxicity', '2:death'.*--event-value"):
        pairs = read("survival_states")
    assert rows_of(pairs) == ROWS
    assert "'0:none' = censored, '1:toxicity' = event, '2:death' = event" in " ".join(pairs.reading)
    assert rows_of(read("survival_states", event_value=["toxicity", "death"])) == ROWS
    for value in ("death", 2):
        assert read("survival_states", event_value=value).event2.tolist() == [0, 0, 1, 0, 0, 0, 1, 0]


@with_notes
def test_states_with_odd_names():
    def read_surv(name, **options):
        return read("odd_states", time2=f"{name}.time", event2=f"{name}.status", event1="none", **options)

    def notes_on_states(pairs):
        return [note for note in pairs.notes if "state" in note]

    assert "counts as an event: '1:Ongoing'" in notes_on_states(read_surv("sorted"))[0]
    assert "give --event-value 1:2" in notes_on_states(read_surv("numbered", event_value=2))[0]
    for name, value in (("sorted", "Dead"), ("single", None), ("single", "Growth (RECIST 1.1)")):
        pairs = read_surv(name, event_value=value)
        assert (rows_of(pairs), notes_on_states(pairs)) == (ROWS, [])
    assert read_surv("numbered", event_value="1:2").event2.tolist() == [1, 0, 0, 0, 1, 0, 1, 1]


def test_an_event_value_names_a_labelled_code_either_way():
    for value in ("N", "dead"):
        assert rows_of(read("text_labels", event_value=value)) == ROWS


@pytest.mark.parametrize("frame", ["berlin", "auckland"])
def test_midnights_without_a_zone_are_whole_days_across_a_change_of_clocks(frame):
    assert rows_of(read(frame, start1="a", end1="b", unit="days")) == ROWS


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        ("missing_codes", {}, r"time2 is missing in row 1, 2\."),
        ("foreign_codes", {}, r"time2 is missing in row 1, 2\."),
        ("label_units", {}, "'time1' in weeks.*'time2' in days"),
        ("hmisc_units", {}, "'time1' in weeks.*'time2' in days"),
        ("spss_units", {}, "'time1' in weeks.*'time2' in days"),
        ("left_censored", {}, "Surv object of type 'left'"),
        (
            "survival_spans",
            {"time1": "a.time", "time2": "coded.time", "unit": "days"},
            "coded.time is missing in row 1",
        ),
        ("survival_spans", FROM_START_TO_STOP | {"time2": "hmisc.time"}, "'time1' in weeks.*'hmisc.time' in days"),
        ("unknown_class", {}, "'time2' has R's class 'Duration'"),
        ("unknown_ids", {"id": "id"}, "'id' has R's class 'uuid'"),
        ("same_name", {}, "More than one column fits --time2"),
        ("odd_unused", {"covariates": "yearly"}, "'yearly' has R's class 'yearmon'"),
        ("odd_unused", {"by": "listed"}, "'listed' has R's class 'list'"),
        ("odd_unused", {"covariates": "gappy"}, r"'gappy' is missing in row 1\."),
        ("odd_unused", {"start1": "never", "end1": "never"}, "'never' is not a date"),
    ],
)
def test_what_cannot_be_right_is_refused(frame, options, message):
    with pytest.raises(jp.InputError, match=message):
        read(frame, **options)


@with_notes
@pytest.mark.parametrize("first", [{"time1": "a.time"}, FROM_START_TO_STOP])
def test_a_surv_keeps_the_unit_of_its_time(first):
    assert rows_of(read("survival_spans", **first, time2="b.time", event2="b.status", unit="weeks")) == ROWS


def test_a_matrix_of_one_column_keeps_its_name():
    assert read("one_column", covariates="age").covariates["age"].tolist() == [-1] * 4 + [1] * 4
    assert read("one_column", covariates="age.1").covariates["age.1"].tolist() == [-1] * 4 + [1] * 4
    for name in ("time1", "time1.months"):
        assert read("one_column", time1=name).names[0] == name


@with_notes
@pytest.mark.parametrize("file", ["arrow.parquet", "arrow_long_metadata.parquet", "arrow.rds"])
def test_attributes_that_went_through_arrow(file):
    path = EXPECTED / file
    for options in ({}, {"censored2": "flag"}, {"time2": "span"}):
        pairs = jp.read_pairs(path, by="site", **options)
        assert (rows_of(pairs), pairs.unit, pairs.ids[0], pairs.groups[0]) == (ROWS, "weeks", "P1", "b")
    assert any("'flag' has the label" in note for note in jp.read_pairs(path, event2="flag").notes)
    for time2, message in (("coded", r"missing in row 1, 2\."), ("hmisc", "units differ"), ("yearly", "'yearmon'")):
        with pytest.raises(jp.InputError, match=message):
            jp.read_pairs(path, time2=time2)


@with_notes
def test_polars_keeps_the_labels_of_arrow():
    assert rows_of(jp.Pairs.from_frame(pl.read_parquet(EXPECTED / "arrow.parquet"))) == ROWS


@with_notes
def test_the_files_of_a_folder_must_have_the_same_labels(tmp_path):
    shutil.copy(EXPECTED / "arrow.parquet", tmp_path / "a.parquet")
    assert rows_of(jp.read_pairs(tmp_path)) == ROWS
    pq.write_table(pq.read_table(tmp_path / "a.parquet").replace_schema_metadata(), tmp_path / "b.parquet")
    with pytest.raises(jp.InputError, match="'time1' has other labels"):
        jp.read_pairs(tmp_path)


def test_damaged_labels_in_parquet_are_not_passed_over(tmp_path):
    table = pq.read_table(EXPECTED / "arrow.parquet")
    pq.write_table(table.replace_schema_metadata({"r": table.schema.metadata[b"r"][:99]}), tmp_path / "a.parquet")
    with pytest.raises(jp.InputError, match="labels is damaged"):
        jp.read_pairs(tmp_path / "a.parquet")


def test_zstd_is_named():
    with pytest.raises(jp.InputError, match=r"zstd -d.*gzip"):
        jp.read_pairs(io.BytesIO(pa.compress(b"time1,time2\n1,2\n", "zstd", asbytes=True)))


def test_ids_that_nobody_asked_for_do_not_block_a_file():
    with pytest.warns(jp.AnalysisWarning, match="ids were not read.*'uuid'"):
        assert rows_of(read("unknown_ids")) == ROWS


@with_notes
@pytest.mark.parametrize("file", ["columns.rda", "columns_ascii.rda"])
def test_factors_and_encodings(file):
    pairs = jp.read_pairs(EXPECTED / file, sheet="factors", by="site", covariates=["site", "town"])
    assert rows_of(pairs) == ROWS
    assert pairs.covariates["site"].tolist() == ["NA", "EU"] * 4
    assert pairs.covariates["town"][0] == "K\xf6ln"
    assert list(grouping_of(pairs, None, "declared").members) == ["NA", "EU"]


@with_notes
def test_a_cut_or_changed_file_gives_pairs_or_an_input_error():
    content = lzma.decompress((EXPECTED / "columns.rda").read_bytes())
    for place in range(40, len(content), 397):
        with pytest.raises(jp.InputError, match="damaged"):
            jp.read_pairs(io.BytesIO(content[:place]))
        changed = content[:place] + b"\xfe" + content[place + 1 :]
        try:
            pairs = jp.read_pairs(io.BytesIO(changed), sheet="odd_unused")
        except jp.InputError:
            continue
        assert len(pairs) == 8


@with_notes
def test_a_damaged_ascii_file_gives_pairs_or_an_input_error():
    content = lzma.decompress((EXPECTED / "columns_ascii.rda").read_bytes())
    lines = content.split(b"\n")
    rng = random.Random(0)
    for number in range(5, lines.index(b"other_objects")):
        with pytest.raises(jp.InputError, match="damaged"):
            jp.read_pairs(io.BytesIO(b"\n".join(lines[:number])))
        for line in rng.sample([b"", b"x", b"NA", b"-1", b"1.5", b"9" * 30, b"\\", b"\\q", b"\xfe", b"14", b"16"], 3):
            changed = b"\n".join([*lines[:number], line, *lines[number + 1 :]])
            with suppress(jp.InputError):
                assert len(jp.read_pairs(io.BytesIO(changed), by="site", covariates="town")) == 8
    with pytest.raises(jp.InputError, match="damaged"):
        jp.read_pairs(io.BytesIO(content.replace(b"\nEU\n", b"\nE\n")))
