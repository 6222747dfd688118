"""Data frames and dicts of columns, read without importing their libraries."""

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from jpaired._support.errors import InputError
from jpaired.columns.cells import quoted, text_of
from jpaired.columns.sequences import aligned_by_index, column_of, extension_of
from jpaired.columns.typed import TypedColumn, UnusableColumnError
from jpaired.io._limits import check_row_count
from jpaired.io._r_columns import arrow_frame, with_arrow_attributes
from jpaired.io._table import Table


def _named_columns(frame: Any) -> list[tuple[Any, Any]]:
    if isinstance(frame, Mapping):
        return list(aligned_by_index(frame).items())
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        index_names = [name for name in frame.index.names if name is not None and name not in frame.columns]
        from_index = [(name, frame.index.get_level_values(name)) for name in index_names]
        return [*from_index, *frame.items()]
    if hasattr(frame, "collect"):
        frame = frame.collect()
    if hasattr(frame, "get_columns"):
        return [(column.name, column) for column in frame.get_columns()]
    raise InputError(f"frame must be a pandas or Polars data frame or a dict of columns, not {type(frame).__name__}.")


def _common_length(columns: list[tuple[Any, Any]]) -> int:
    if not columns:
        return 0
    first_name, first = columns[0]
    for name, column in columns:
        if isinstance(column, str | Mapping) or not isinstance(column, Sized) or getattr(column, "ndim", 1) == 0:
            raise InputError(f"Column {quoted(name)} must be a flat sequence with one value for each row.")
        if len(column) != len(first):
            raise InputError(
                f"Column {quoted(name)} has length {len(column)} but {quoted(first_name)} has length "
                f"{len(first)}. Give each column one value for each row."
            )
    return len(first)


def frame_table(frame: Any) -> Table:
    columns = _named_columns(frame)
    n_rows = _common_length(columns)
    check_row_count(n_rows)
    names = [text_of(name) for name, _ in columns]

    def fetch(position: int) -> TypedColumn:
        _, given = columns[position]
        try:
            column = column_of(names[position], given)
            extension = extension_of(given)
            return with_arrow_attributes(column, arrow_frame(None), extension) if extension.name else column
        except InputError:
            raise
        except Exception as error:  # each library has its own errors for a type that NumPy lacks
            raise UnusableColumnError(
                f"Column {quoted(names[position])} has a type that cannot be read ({error}). Make it numbers or text."
            ) from None

    return Table(names=names, rows=np.arange(1, n_rows + 1), fetch=fetch)
