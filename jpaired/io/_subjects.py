"""What belongs to a subject as a whole: the id, the group and the covariates."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jpaired._support import checks
from jpaired.columns.cells import quoted, text_of
from jpaired.io._names import listing, named
from jpaired.io._numbers import read_durations
from jpaired.io._options import ReadingOptions
from jpaired.io._table import MISSING_WORDS, Account, Column, Table

_NUMBER = re.compile(r"-?(?=[.,]?\d)[\d.,]+(?:[eE][-+]?\d+)?")
FIRST_TIME = "time1"


def subject_ids(column: Column) -> NDArray[Any]:
    return np.array([text_of(cell) for cell in column.cells], object)


def _known_record(column: Column, texts: NDArray[Any], records: NDArray[np.int64], what: str) -> NDArray[np.int64]:
    """Of each subject's two records, take one that has a value."""
    first, second = texts[records]
    if (differ := (first != second) & (first != "") & (second != "")).any():
        raise column.select(records[1]).fault(
            differ, "changes within a subject", f"{what} needs one value for each subject."
        )
    return np.where(first == "", records[1], records[0])


def group_labels(column: Column, records: NDArray[np.int64]) -> NDArray[Any]:
    labels = column.labelled()
    return labels[_known_record(column, labels, records, "--by")]


def covariate_positions(table: Table, options: ReadingOptions) -> dict[str, int]:
    """A formula may name the first time without there being such a column."""
    names = checks.one_or_more("covariates", options.covariates) if options.covariates else []
    return {
        name: named(table.names, name, "a covariate") for name in names if name != FIRST_TIME or name in table.names
    }


def covariate(
    table: Table, position: int, records: NDArray[np.int64], options: ReadingOptions, account: Account
) -> NDArray[Any]:
    """Return numbers with NaN where missing, or else text with None."""
    column = table.column(position).without_unknowns()
    texts = np.array(["" if text.casefold() in MISSING_WORDS else text for text in column.labelled()], object)
    chosen = _known_record(column, texts, records, "A covariate")
    levels = set(texts[chosen]) - {""}
    words = sorted(level for level in levels if not _NUMBER.fullmatch(level))
    if not words and not column.about.is_factor:
        return read_durations([column.select(chosen)], options.decimal, table.delimiter, Account())[0].values
    if words and 2 * len(words) < len(levels):
        account.notes.append(
            f"Covariate {quoted(column.name)} holds mostly numbers, but also {listing(words)}, so it was read as a "
            "factor. If it is a number, mend those cells."
        )
    return np.where(texts[chosen] == "", np.array(None), texts[chosen])
