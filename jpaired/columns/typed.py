"""The one column that every file, frame and array is turned into."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError
from jpaired._support.wording import first_few
from jpaired.columns.cells import quoted, text_of


class Kind(Enum):
    NUMBER = "number"
    TEXT = "text"
    FACTOR = "factor"
    LOGICAL = "logical"
    DATE = "date"
    DURATION = "duration"


class UnusableColumnError(InputError):
    """One column cannot be read. That matters only if it is used."""


def as_objects(cells: Collection[Any]) -> NDArray[np.object_]:
    """NumPy's own arrays of text would give every cell the room of the longest."""
    return np.fromiter(cells, object, len(cells))


@dataclass(frozen=True, eq=False, kw_only=True)
class TypedColumn:
    """What a source says of one column. A source fills it in, and draws no conclusion.

    Attributes:
        values: numbers, or else Python objects. A missing value is NaN or None.
        rows: the number of each value's row, as the user's file counts them.
        kind: None where the source does not say, as in a text file.
        levels: those of a factor, in their declared order. Empty if it declares none.
        value_labels: the label of each code, by the code's text.
        missing_codes: the texts of the codes that stand for a missing value.
        missing_range: the least and the greatest of a range of such codes.
        label: a description, such as "PFS (months)".
        has_unknown_zone: the values are moments in UTC, which were entered in a time zone that was not stored.
    """

    name: str
    values: NDArray[Any]
    rows: NDArray[np.int64]
    kind: Kind | None = None
    levels: tuple[str, ...] = ()
    value_labels: Mapping[str, str] = field(default_factory=dict)
    missing_codes: tuple[str, ...] = ()
    missing_range: tuple[float, float] | None = None
    label: str = ""
    unit: str | None = None
    has_unknown_zone: bool = False

    def __len__(self) -> int:
        return len(self.values)

    def select(self, index: NDArray[Any] | slice) -> "TypedColumn":
        return replace(self, values=self.values[index], rows=self.rows[index])

    def emptied(self, is_gap: NDArray[np.bool_]) -> "TypedColumn":
        """Make some values missing."""
        if not is_gap.any():
            return self
        values = self.values.astype(object)
        values[is_gap] = None
        return replace(self, values=values)

    def distinct(self) -> tuple[list[str], NDArray[np.int64]]:
        """Return the different texts, and for each cell the number of its text."""
        if self.values.dtype != object:
            values, codes = np.unique(self.values, return_inverse=True)
            return [text_of(value) for value in values.tolist()], codes
        number_of: dict[str, int] = {}
        numbers = [number_of.setdefault(text_of(cell), len(number_of)) for cell in self.values.tolist()]
        return list(number_of), np.array(numbers, np.int64)

    def texts(self) -> NDArray[np.object_]:
        texts, codes = self.distinct()
        return as_objects(texts)[codes]

    def labelled(self) -> NDArray[np.object_]:
        """Return each cell's value label, or else its text."""
        texts, codes = self.distinct()
        return as_objects([self.value_labels.get(text, text) for text in texts])[codes]

    def fault(self, bad: NDArray[np.bool_], problem: str, cure: str) -> InputError:
        where = np.flatnonzero(bad)
        shown = [f"row {self.rows[index]} ({quoted(text_of(self.values[index]))})" for index in where[:5]]
        return InputError(f"Column {quoted(self.name)} {problem} in {first_few(shown, len(where))}. {cure}")
