"""The typed column that every file, frame and array is turned into, and the text of its cells.

Columns of pandas and Polars are recognised by their attributes, so that neither library is imported.
"""

import datetime as dt
import math
import numbers
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError
from jpaired._support.wording import first_few

# Not Unicode's compatibility form, which would turn 13 with a raised footnote mark 1 into 131.
_PLAIN: dict[int, int | str | None] = {
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\xad")),
    **dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f\u3000"), " "),
    **{wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)},
    0x2212: "-",
}
_LONGEST_QUOTE = 40


# Cells as text.


def is_absent(cell: object) -> bool:
    """Recognise None, NaN and pandas's two missing values, without importing pandas."""
    if isinstance(cell, float):
        return math.isnan(cell)
    return cell is None or type(cell).__name__ in ("NAType", "NaTType")


def decoded(text: bytes) -> str:
    """Decode bytes as UTF-8, or else as cp1252. pandas leaves the text of SAS files as bytes."""
    try:
        return text.decode()
    except UnicodeError:
        return text.decode("cp1252", "replace")


def label_text(label: object) -> str:
    """Spell a level in one way: 1.0 is "1"."""
    if isinstance(label, bytes):
        return decoded(label).strip()
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    return str(label)


def text_of(cell: Any) -> str:
    """Spell a cell of a file as `label_text` does, but without padding and invisible marks. A missing one is empty."""
    if isinstance(cell, str):
        if not cell.isascii():
            cell = unicodedata.normalize("NFC", cell).translate(_PLAIN)
        return cell.strip()
    if isinstance(cell, bytes):
        return text_of(decoded(cell))
    if is_absent(cell):
        return ""
    if isinstance(cell, bool | np.bool_):
        return str(bool(cell))
    if isinstance(cell, numbers.Real) and float(cell).is_integer():
        return str(int(cell))  # type: ignore[call-overload]
    if isinstance(cell, dt.date):
        return cell.isoformat()
    return str(cell)


def quoted(text: object) -> str:
    shown = str(text)
    if len(shown) > _LONGEST_QUOTE:
        shown = shown[:_LONGEST_QUOTE] + "..."
    return repr(shown)


def plain_code(text: str) -> str:
    """Let "9.0" and "9,00" be the code 9."""
    return re.sub(r"(?<=\d)[.,]0+$", "", text)


# The typed column.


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
    """Return an array of objects. NumPy's own arrays of text would give every cell the room of the longest."""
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
        has_unknown_zone: the values are date-times in UTC, which were entered in a time zone that was not stored.
        has_states: the values are the states of a multi-state outcome, of which only 0 is censored.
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
    has_states: bool = False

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
        """Return an error that shows the first bad cells with their rows."""
        where = np.flatnonzero(bad)
        shown = [f"row {self.rows[index]} ({quoted(text_of(self.values[index]))})" for index in where[:5]]
        return InputError(f"Column {quoted(self.name)} {problem} in {first_few(shown, len(where))}. {cure}")


# Cells as numbers.


def _number_or_nan(value: Any) -> float:
    if isinstance(value, str | bytes):
        return np.nan
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _without_sas_zeros(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """pandas reads the 0 of a SAS transport file as 16^-65."""
    return np.where(values == 16.0**-65, 0.0, values)


def _is_single_precision(values: Any) -> bool:
    """Look through the categorical, sparse and Arrow types of pandas, and the types of Polars."""
    dtype = getattr(values, "dtype", None)
    categories = getattr(dtype, "categories", None)
    dtype = getattr(categories, "dtype", dtype)
    return "float32" in str(dtype).lower() or str(dtype) == "float[pyarrow]"


def as_floats(array: NDArray[Any]) -> NDArray[np.float64]:
    """Return the values as floats, with NaN for what is no number."""
    if array.dtype == object:
        return np.array([_number_or_nan(value) for value in array], np.float64)
    return _without_sas_zeros(array.astype(np.float64))


def widened(values: Any) -> NDArray[np.float64]:
    """Give each single-precision number the decimal value it stands for, so that 3.9 still ties with 1.3 * 3."""
    singles = as_floats(np.asarray(values)).astype(np.float32)
    distinct, inverse = np.unique(singles, return_inverse=True)
    return distinct.astype(str).astype(np.float64)[inverse]


# From the columns of NumPy, pandas and Polars.

_KIND_OF_DTYPE = {
    "b": Kind.LOGICAL,
    "i": Kind.NUMBER,
    "u": Kind.NUMBER,
    "f": Kind.NUMBER,
    "m": Kind.DURATION,
    "M": Kind.DATE,
}
_KIND_OF_CELLS: dict[Kind, tuple[type, ...]] = {
    Kind.LOGICAL: (bool, np.bool_),
    Kind.NUMBER: (numbers.Number, np.bool_),
    Kind.TEXT: (str, bytes),
    Kind.DURATION: (dt.timedelta,),
}


class Extension(NamedTuple):
    """A type that Arrow lacks, such as a period, is stored as a plain one with a name and metadata."""

    name: str = ""
    metadata: bytes = b""


def extension_of(given: Any) -> Extension:
    """Polars keeps the extension types of a Parquet file, but gives only their plain values."""
    dtype: Any = getattr(given, "dtype", None)
    if not hasattr(dtype, "ext_name"):
        return Extension()
    return Extension(dtype.ext_name(), (dtype.ext_metadata() or "").encode())


def refuse_periods(name: str, extension: Extension) -> None:
    if extension.name == "pandas.period":
        raise UnusableColumnError(
            f"Column {quoted(name)} holds periods of pandas, which are stored as counts from 1970. "
            "In pandas, make them dates with .dt.to_timestamp(), or text with .astype(str)."
        )


def _type_name(given: Any) -> str:
    return str(getattr(given, "dtype", "")).lower()


def _is_categorical(given: Any) -> bool:
    return _type_name(given).startswith(("categor", "enum", "dictionary"))


def as_array(given: Any) -> NDArray[Any]:
    """Return a NumPy array. Left to itself, Polars would give text a fixed width, and move date-times to UTC."""
    if np.ma.isMaskedArray(given) and given.ndim == 1 and given.mask.any():
        return as_objects(given.tolist())
    if hasattr(given, "is_null") and hasattr(given, "dtype"):
        if _type_name(given) == "string" or _is_categorical(given) or getattr(given.dtype, "time_zone", None):
            return as_objects(given.to_list())
        if given.dtype.is_nested():
            return np.empty((len(given), 0))
    if _is_single_precision(given) and np.ndim(given) == 1:
        return widened(given)
    return np.asarray(given)


def kind_of_cells(cells: Collection[Any]) -> Kind | None:
    """Return the kind that all the cells share, apart from the missing ones."""
    types = {type(cell) for cell in cells if not is_absent(cell)}
    if not types:
        return Kind.NUMBER
    for kind, classes in _KIND_OF_CELLS.items():
        if all(issubclass(found, classes) for found in types):
            return kind
    return None


def _plain_values(array: NDArray[Any]) -> NDArray[Any]:
    if array.dtype.kind in "biu":
        return array
    if array.dtype.kind == "f":
        return _without_sas_zeros(array)
    if array.dtype.kind in "mM":
        array = array.astype(f"{array.dtype.kind}8[us]")  # finer units would turn into bare integers
    return array.astype(object)


def _declared_levels(given: Any) -> tuple[str, ...]:
    """Polars declares the order of an Enum, but not of a Categorical."""
    if not _type_name(given).startswith(("category", "enum")):
        return ()
    categories = _plain_values(as_array(given.dtype.categories))
    return tuple(label_text(level) for level in categories.tolist())


def _is_flat(array: NDArray[Any]) -> bool:
    if array.ndim != 1:
        return False
    if array.dtype != object:
        return True
    return not any(issubclass(found, list | dict | set | np.ndarray) for found in set(map(type, array)))


def column_of(name: str, given: Any) -> TypedColumn:
    """Return any flat sequence as a typed column, whose rows count from 1."""
    if isinstance(given, TypedColumn):
        return given
    refuse_periods(name, extension_of(given))
    is_plain = isinstance(given, Collection) and not hasattr(given, "__array__")
    array = as_objects(given) if is_plain and not isinstance(given, str | bytes | Mapping) else as_array(given)
    if not _is_flat(array):
        raise UnusableColumnError(f"Column {quoted(name)} must be a flat sequence with one value for each row.")
    values = _plain_values(array)
    rows = np.arange(1, len(values) + 1)
    if _is_categorical(given):
        return TypedColumn(name=name, values=values, rows=rows, kind=Kind.FACTOR, levels=_declared_levels(given))
    kind = _KIND_OF_DTYPE.get(array.dtype.kind) or kind_of_cells(values)
    return TypedColumn(name=name, values=values, rows=rows, kind=kind)


# Several columns at once.


def _with_same_labels(index: Any, candidates: list[Any]) -> Any:
    """Return the first candidate that has the labels of `index` in any order, or None."""
    for candidate in candidates:
        if candidate.equals(index):
            return candidate
        if len(candidate) == len(index) and Counter(candidate) == Counter(index):
            return candidate
    return None


def aligned_by_index(columns: Mapping[Any, Any]) -> dict[Any, Any]:
    """Put pandas Series that have the same index labels into the order of the first. Others go by position."""
    result = dict(columns)
    leaders: list[Any] = []
    for name, column in columns.items():
        is_series = hasattr(column, "iloc") and getattr(column, "ndim", None) == 1
        if not is_series:
            continue
        index = column.index
        leader = _with_same_labels(index, leaders)
        if leader is None:
            leaders.append(index)
        elif not leader.equals(index):
            if not index.is_unique:
                raise InputError(
                    f"{name} has the index labels of another Series in another order, and some labels repeat. "
                    "Put the Series in one order, or give .to_numpy() to pair them by position."
                )
            result[name] = column.reindex(leader)
    return result


def columns_of(covariates: Any) -> list[tuple[str, Any]]:
    """Return the name and the values of each column of a frame or a dict."""
    if covariates is None:
        return []
    if hasattr(covariates, "get_columns"):
        return [(column.name, column) for column in covariates.get_columns()]
    if not (isinstance(covariates, Mapping) or hasattr(covariates, "columns")):
        raise InputError('covariates must be a frame or a dict of columns, such as {"age": age}.')
    columns = [(str(name), values) for name, values in covariates.items()]
    distinct_names = {name for name, _ in columns}
    if len(distinct_names) < len(columns):
        raise InputError("Two covariates have the same name. Rename one.")
    return columns
