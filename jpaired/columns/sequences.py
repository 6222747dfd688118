"""Typed columns from lists, arrays, and the columns of pandas and Polars, without importing those libraries."""

import datetime as dt
import numbers
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError
from jpaired.columns.cells import is_absent, label_text, quoted
from jpaired.columns.typed import Kind, TypedColumn, UnusableColumnError, as_objects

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


def number_or_nan(value: Any) -> float:
    if isinstance(value, str | bytes):
        return np.nan
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def without_sas_zeros(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """pandas reads the 0 of a SAS transport file as 16^-65."""
    return np.where(values == 16.0**-65, 0.0, values)


def is_single_precision(values: Any) -> bool:
    """Look through the categorical, sparse and Arrow types of pandas, and the types of Polars."""
    dtype = getattr(values, "dtype", None)
    categories = getattr(dtype, "categories", None)
    dtype = getattr(categories, "dtype", dtype)
    return "float32" in str(dtype).lower() or str(dtype) == "float[pyarrow]"


def as_floats(array: NDArray[Any]) -> NDArray[np.float64]:
    """What is no number becomes NaN."""
    if array.dtype == object:
        return np.array([number_or_nan(value) for value in array], np.float64)
    return without_sas_zeros(array.astype(np.float64))


def widened(values: Any) -> NDArray[np.float64]:
    """Give each single-precision number the decimal value it stands for, so that 3.9 still ties with 1.3 * 3."""
    singles = as_floats(np.asarray(values)).astype(np.float32)
    distinct, inverse = np.unique(singles, return_inverse=True)
    return distinct.astype(str).astype(np.float64)[inverse]


def _type_name(given: Any) -> str:
    return str(getattr(given, "dtype", "")).lower()


def _is_categorical(given: Any) -> bool:
    return _type_name(given).startswith(("categor", "enum", "dictionary"))


def as_array(given: Any) -> NDArray[Any]:
    """Polars would give text a fixed width, and move moments to UTC."""
    if np.ma.isMaskedArray(given) and given.ndim == 1 and given.mask.any():
        return as_objects(given.tolist())
    if hasattr(given, "is_null") and hasattr(given, "dtype"):
        if _type_name(given) == "string" or _is_categorical(given) or getattr(given.dtype, "time_zone", None):
            return as_objects(given.to_list())
        if given.dtype.is_nested():
            return np.empty((len(given), 0))
    if is_single_precision(given) and np.ndim(given) == 1:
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
        return without_sas_zeros(array)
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
    """Rows count from 1."""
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


def _with_same_labels(index: Any, candidates: list[Any]) -> Any:
    """Return the first candidate that has the labels of `index` in any order, or None."""
    for candidate in candidates:
        if candidate.equals(index):
            return candidate
        if len(candidate) == len(index) and Counter(candidate) == Counter(index):
            return candidate
    return None


def columns_of(covariates: Any) -> list[tuple[str, Any]]:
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
