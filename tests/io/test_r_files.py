"""What R's classes and attributes say of a column. `expected/columns.R` made the frames."""

import io
import lzma

import pytest

import jpaired as jp
from jpaired.analysis import grouping_of
from tests.helpers import EXPECTED, rows_of, with_notes

ROWS = list(zip(range(2, 10), [True] * 8, [3, 2, 6, 4, 9, 5, 11, 12], [1, 0, 1, 0, 1, 0, 1, 1], strict=True))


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
        "deferred",
        "odd_unused",
    ],
)
def test_the_same_pairs(frame):
    assert rows_of(read(frame)) == ROWS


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
