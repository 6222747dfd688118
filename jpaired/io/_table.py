"""Columns of raw cells from any source, and the account of how they were read."""

import datetime as dt
import numbers
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError
from jpaired._support.wording import first_few
from jpaired.columns.checked import decoded, is_absent

MAX_ROWS = 5_000_000
MISSING_WORDS = frozenset(
    {"", ".", "-", "\u2013", "?", "na", "n/a", "n.a.", "nan", "nat", "<na>", "#n/a", "null", "\\n", "missing"}
    | {"unknown", "[not available]", "[not applicable]", "[unknown]"}
    | {"not done", "not known", "not available", "not applicable", "not evaluable", "not evaluated", "not assessed"}
    | {"not recorded", "not reported", "no data", "unk", "nd", "n.d.", "ne", "unbekannt", "don't know", "refused"}
    | {"#null!", "#spill!", "#calc!", "#div/0!", "#value!", "#ref!", "#num!", "#name?"}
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
    if isinstance(cell, bytes):
        return text_of(decoded(cell))
    if is_absent(cell):
        return ""
    if isinstance(cell, bool | np.bool_):
        return str(bool(cell))
    if isinstance(cell, numbers.Real) and float(cell).is_integer():
        return str(int(cell))  # type: ignore[call-overload]
    return cell.isoformat() if isinstance(cell, dt.date) else str(cell)


def plain_code(text: str) -> str:
    """Let "9.0" and "9,00" be the code 9."""
    return re.sub(r"(?<=\d)[.,]0+$", "", text)


def quoted(text: object) -> str:
    shown = str(text)
    return repr(shown if len(shown) <= 40 else shown[:40] + "...")


def means_unknown(label: str) -> bool:
    """Recognise labels such as "Not done", "status unknown" and "missing / not_evaluable"."""
    text = re.sub(r"\b(?:status|value|date|time)\b", "", label.casefold().replace("_", " ")).strip()
    parts = [part.strip(" []") for part in re.split(r"[/,;()]| or ", text)]
    return bool(text) and (text in MISSING_WORDS or all(part in MISSING_WORDS for part in parts))


class About(NamedTuple):
    """What a file says of a column besides its name: its value labels, its variable label, and its unit."""

    labels: Mapping[str, str] = {}
    title: str = ""
    unit: str | None = None
    is_factor: bool = False


@dataclass(frozen=True)
class Column:
    """`rows` numbers the cells as the user's file does."""

    name: str
    cells: Cells
    rows: NDArray[np.int64]
    about: About = About()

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

    def labelled(self) -> NDArray[np.object_]:
        """Return each cell's value label, or else its text."""
        texts, codes = self.distinct()
        return np.array([self.about.labels.get(text, text) for text in texts], object)[codes]

    def without_unknowns(self) -> "Column":
        """Empty the cells whose code stands for "unknown", by a value label or by a key in the column's name."""
        keyed = re.findall(r"(?<![\w.])(-?\d+) *[=:] *([^\d,;()\[\]=:]+)", f"{self.name};{self.about.title}")
        if not (unknown := {code for code, label in (*keyed, *self.about.labels.items()) if means_unknown(label)}):
            return self
        return replace(self, cells=[None if plain_code(text_of(cell)) in unknown else cell for cell in self.cells])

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
    about: Mapping[str, About] = field(default_factory=dict)

    def column(self, position: int) -> Column:
        name = self.names[position]
        return Column(name, self.cells(position), self.rows, self.about.get(name, About()))

    def select(self, index: NDArray[np.int64]) -> "Table":
        return replace(self, rows=self.rows[index], cells=lambda position: self.column(position).select(index).cells)


@dataclass
class Account:
    """What the reader did, and what it doubts."""

    reading: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def check_row_count(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"The data have {count:,} rows; the limit is {MAX_ROWS:,}. Read a subset.")
