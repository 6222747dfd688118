"""The typed columns of any source, the account of how they were read, and the limits on their size."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError
from jpaired.io.column_names import legend_in
from jpaired.io.columns import Kind, TypedColumn, UnusableColumnError
from jpaired.io.missing import without_declared_gaps

MAX_BYTES = 2**28
MAX_ROWS = 5_000_000
MAX_COLUMNS = 16_384
# No text file within the limit on bytes can hold more.
_MAX_CELLS = MAX_BYTES


def check_byte_count(count: int) -> None:
    if count > MAX_BYTES:
        raise InputError(
            f"The file, or what it unpacks to, is larger than the limit of {MAX_BYTES >> 20} MiB. "
            "Export only the columns that you need."
        )


def check_row_count(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"The data have {count:,} rows; the limit is {MAX_ROWS:,}. Read a subset.")


def check_column_count(count: int) -> None:
    if count > MAX_COLUMNS:
        raise InputError(f"The data have {count:,} columns; the limit is {MAX_COLUMNS:,}. Read a subset.")


def check_shape(n_rows: int, n_columns: int) -> None:
    check_row_count(n_rows)
    check_column_count(n_columns)
    if n_rows * n_columns > _MAX_CELLS:
        raise InputError(
            f"The data have {n_rows:,} rows of {n_columns:,} columns; the limit is {_MAX_CELLS:,} cells. "
            "Export only the columns that you need."
        )


@dataclass(frozen=True, kw_only=True)
class Table:
    """The columns of a source. Each is fetched only when it is looked at, so that an unused one need not be readable.

    Attributes:
        rows: the number of each row, as the user's file counts them.
        fetch: gives the column at a position, as the format declares it, or raises an `UnusableColumnError`.
        delimiter: that of a text file.
        guessed_encoding: that of a text file, if nothing in the file showed it.
        without_text: the positions of columns that need not be unpacked in a search for words.
    """

    names: list[str]
    rows: NDArray[np.int64]
    fetch: Callable[[int], TypedColumn]
    delimiter: str | None = None
    guessed_encoding: str | None = None
    without_text: frozenset[int] = frozenset()

    def column(self, position: int) -> TypedColumn:
        column = self.fetch(position)
        # A SAS file holds no value labels, so its key to the codes is often in the variable's label.
        value_labels = column.value_labels or legend_in(column.label)
        return without_declared_gaps(replace(column, name=self.names[position], value_labels=value_labels))

    def if_readable(self, position: int) -> TypedColumn | None:
        try:
            return self.column(position)
        except UnusableColumnError:
            return None

    def select(self, index: NDArray[np.int64]) -> "Table":
        return replace(self, rows=self.rows[index], fetch=lambda position: self.fetch(position).select(index))

    def holds_only_text(self) -> bool:
        """Such a table was made without regard to types, so they say nothing."""
        for position in range(len(self.names)):
            column = self.if_readable(position)
            if column is None or column.kind is not Kind.TEXT:
                return False
        return True


@dataclass
class Account:
    """What the reader did, and what it doubts."""

    reading: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
