"""Columns of raw cells from any source, and the account of how they were read."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError
from jpaired._support.wording import first_few
from jpaired.columns.cells import plain_code, quoted, text_of

MAX_ROWS = 5_000_000
MISSING_WORDS = frozenset(
    {"", ".", "-", "\u2013", "?", "na", "n/a", "n.a.", "nan", "nat", "<na>", "#n/a", "null", "\\n", "missing"}
    | {"unknown", "[not available]", "[not applicable]", "[unknown]"}
    | {"not done", "not known", "not available", "not applicable", "not evaluable", "not evaluated", "not assessed"}
    | {"not recorded", "not reported", "no data", "unk", "nd", "n.d.", "ne", "unbekannt", "don't know", "refused"}
    | {"#null!", "#spill!", "#calc!", "#div/0!", "#value!", "#ref!", "#num!", "#name?"}
)

Cells = Sequence[Any] | NDArray[Any]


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
