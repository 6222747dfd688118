"""Data frames and dicts of columns, read without importing their libraries."""

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from jpaired._support.errors import InputError
from jpaired.columns.cells import quoted, text_of
from jpaired.columns.sequences import aligned_by_index, is_single_precision, widened, without_sas_zeros
from jpaired.io._table import About, Cells, Table, check_row_count


def _cells(column: Any) -> Cells:
    if np.ma.isMaskedArray(column) or not hasattr(column, "dtype"):
        return list(column.tolist() if hasattr(column, "tolist") else column)
    if is_single_precision(column):
        return widened(column)
    if getattr(column.dtype, "time_zone", None):  # NumPy would move these to UTC
        return list(column.to_list())
    array = np.asarray(column)
    if array.ndim != 1:
        raise InputError("Each column must be flat, with one value for each row.")
    if array.dtype.kind in "mM":
        return list(array.astype(f"{array.dtype.kind}8[us]").tolist())
    return (
        without_sas_zeros(array) if array.dtype.kind == "f" else array if array.dtype.kind in "biu" else array.tolist()
    )


def _columns(frame: Any) -> list[tuple[Any, Any]]:
    if isinstance(frame, Mapping):
        return list(aligned_by_index(frame).items())
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        index = [name for name in frame.index.names if name is not None and name not in frame.columns]
        return [*((name, frame.index.get_level_values(name)) for name in index), *frame.items()]
    if hasattr(frame, "collect"):
        frame = frame.collect()
    if hasattr(frame, "get_columns"):
        return [(column.name, column) for column in frame.get_columns()]
    raise InputError(f"frame must be a pandas or Polars data frame or a dict of columns, not {type(frame).__name__}.")


def frame_table(frame: Any) -> Table:
    columns = _columns(frame)
    for name, column in columns:
        if isinstance(column, str | Mapping) or not isinstance(column, Sized) or getattr(column, "ndim", 1) != 1:
            raise InputError(f"Column {quoted(name)} must be a flat sequence with one value for each row.")
        if len(column) != len(columns[0][1]):
            raise InputError(
                f"Column {quoted(name)} has length {len(column)} but {quoted(columns[0][0])} has length "
                f"{len(columns[0][1])}. Give each column one value for each row."
            )
    size = len(columns[0][1]) if columns else 0
    check_row_count(size)
    names, factors = (
        [text_of(name) for name, _ in columns],
        (name for name, own in columns if str(getattr(own, "dtype", "")).lower().startswith(("categor", "enum"))),
    )
    about = {text_of(name): About(is_factor=True) for name in factors}
    return Table(names, np.arange(1, size + 1), lambda at: _cells(columns[at][1]), about=about)
