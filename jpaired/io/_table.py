"""Columns of raw cells from any source, and the account of how they were read."""

import datetime as dt
import numbers
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jpaired._support import InputError, first_few
from jpaired.data import is_absent

MAX_ROWS = 5_000_000
MISSING_WORDS = frozenset(
    {"", ".", "-", "\u2013", "?", "na", "n/a", "n.a.", "nan", "nat", "<na>", "#n/a", "null", "\\n", "missing"}
    | {"unknown", "[not available]", "[not applicable]", "[unknown]"}
    | {"#div/0!", "#value!", "#ref!", "#num!", "#name?"}
)
# Not Unicode's compatibility form, which would turn 13 with a raised footnote mark 1 into 131.
_PLAIN: dict[int, int | str | None] = {
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\xad")),
    **dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f\u3000"), " "),
    **{wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)},
    0x2212: "-",
}

Cells = Sequence[Any] | NDArray[Any]


def text_of(cell: Any) -> str:
    """Spell a cell in one way, whatever its type: 1.0 is "1", and a missing value is empty."""
    if isinstance(cell, str):
        return (cell if cell.isascii() else unicodedata.normalize("NFC", cell).translate(_PLAIN)).strip()
    if is_absent(cell):
        return ""
    if isinstance(cell, bool | np.bool_):
        return str(bool(cell))
    if isinstance(cell, numbers.Real) and float(cell).is_integer():
        return str(int(cell))  # type: ignore[call-overload]
    return cell.isoformat() if isinstance(cell, dt.date) else str(cell)


def quoted(text: object) -> str:
    shown = str(text)
    return repr(shown if len(shown) <= 40 else shown[:40] + "...")


@dataclass(frozen=True)
class Column:
    """`rows` numbers the cells as the user's file does. `labels` are the value labels of SPSS or Stata."""

    name: str
    cells: Cells
    rows: NDArray[np.int64]
    labels: Mapping[Any, str] = field(default_factory=dict)

    def select(self, index: NDArray[np.int64]) -> "Column":
        cells = self.cells[index] if isinstance(self.cells, np.ndarray) else [self.cells[i] for i in index.tolist()]
        return replace(self, cells=cells, rows=self.rows[index])

    def distinct(self) -> tuple[list[str], NDArray[np.int64]]:
        """Return the different texts, and for each cell the number of its text."""
        if isinstance(self.cells, np.ndarray):
            values, codes = np.unique(self.cells, return_inverse=True)
            return [text_of(value) for value in values.tolist()], codes
        numbers: dict[str, int] = {}
        codes = np.array([numbers.setdefault(text_of(cell), len(numbers)) for cell in self.cells], np.int64)
        return list(numbers), codes

    def texts(self) -> NDArray[np.object_]:
        texts, codes = self.distinct()
        return np.array(texts, object)[codes]

    def fault(self, bad: NDArray[np.bool_], problem: str, cure: str) -> InputError:
        where = np.flatnonzero(bad)
        shown = [f"row {self.rows[index]} ({quoted(text_of(self.cells[index]))})" for index in where[:5]]
        return InputError(f"Column {quoted(self.name)} {problem} in {first_few(shown, len(where))}. {cure}")


@dataclass(frozen=True)
class Table:
    """Columns are fetched by position, and only when they are used. `delimiter` is that of a text file."""

    names: list[str]
    rows: NDArray[np.int64]
    cells: Callable[[int], Cells]
    delimiter: str | None = None
    labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)

    def column(self, position: int) -> Column:
        name = self.names[position]
        return Column(name, self.cells(position), self.rows, self.labels.get(name, {}))


@dataclass
class Account:
    """What the reader did, and what it doubts."""

    reading: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def check_row_count(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"The data have {count:,} rows; the limit is {MAX_ROWS:,}. Read a subset.")
