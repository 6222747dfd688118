"""Checks of the arrays that make up pairs."""

import math
import numbers
from collections import Counter
from collections.abc import Mapping, Sized
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jpaired._support import checks
from jpaired._support.errors import InputError
from jpaired._support.wording import first_few

MISSING_LABEL = "(missing)"


def refuse_rows(bad: NDArray[np.bool_], values: NDArray[Any], problem: str, cure: str) -> None:
    rows = np.flatnonzero(bad)
    if rows.size:
        shown = [f"row {row + 1} (index {row}): {values[row]}" for row in rows[:5]]
        raise InputError(f"{problem} in {first_few(shown, rows.size)}. {cure}")


def widen(values: NDArray[np.float32]) -> NDArray[np.float64]:
    """Give each single-precision number the decimal value it stands for, so that 3.9 still ties with 1.3 * 3."""
    distinct, inverse = np.unique(values, return_inverse=True)
    return distinct.astype(str).astype(np.float64)[inverse]


def flat_array(name: str, values: Any, n: int | None) -> NDArray[Any]:
    if isinstance(values, Sized) and getattr(values, "ndim", 1) != 0 and len(values) > checks.MAX_PAIRS:
        raise InputError(
            f"{name} has {len(values):,} values; the limit is {checks.MAX_PAIRS:,} pairs. Analyse a subset."
        )
    if isinstance(values, np.ma.MaskedArray) and values.mask.any():
        values = np.where(values.mask, np.array(None), values.data)
    try:
        array = widened(values) if is_single_precision(values) and np.ndim(values) == 1 else np.asarray(values)
    except ValueError:  # ragged, and refused below
        array = np.empty(())
    if array.ndim != 1:
        raise InputError(f"{name} must be a flat sequence with one value for each pair.")
    if n is not None and len(array) != n:
        raise InputError(f"{name} has length {len(array):,} but time1 has length {n:,}. Give one value for each pair.")
    return array


def _number_or_nan(value: Any) -> float:
    if isinstance(value, str | bytes):
        return np.nan
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def without_sas_zeros(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """pandas reads the 0 of a SAS transport file as 16^-65."""
    return np.where(values == 16.0**-65, 0.0, values)


def _numbers(name: str, array: NDArray[Any]) -> NDArray[np.float64]:
    if array.dtype.kind == "O":
        return np.array([_number_or_nan(value) for value in array], np.float64)
    if array.dtype.kind not in "biuf":
        shown = first_few([repr(str(value)) for value in array[:3]])
        raise InputError(
            f"{name} must hold numbers, but starts with {shown}. Pairs.from_frame reads text, dates and durations."
        )
    return without_sas_zeros(array.astype(np.float64))


def checked_times(name: str, values: ArrayLike, n: int | None) -> NDArray[np.float64]:
    array = flat_array(name, values, n)
    if array.dtype.kind == "b":
        raise InputError(f"{name} holds booleans, not times. Give a status as event1= or event2=.")
    times = _numbers(name, array)
    refuse_rows(np.isnan(times), array, f"{name} is missing or not a number", "Complete or remove those pairs.")
    refuse_rows(times < 0, array, f"{name} is negative", "Times must be 0 or more.")
    refuse_rows(np.isinf(times), array, f"{name} is infinite", "Give the last follow-up time, as censored.")
    return times + 0.0  # turns -0.0 into 0.0


def checked_events(name: str, values: ArrayLike | None, n: int) -> NDArray[np.bool_]:
    if values is None:
        return np.ones(n, bool)
    array = flat_array(name, values, n)
    codes = _numbers(name, array)
    cure = "Use 1 or True for an event and 0 or False for a censoring; Pairs.from_frame reads other codes."
    refuse_rows((codes != 0) & (codes != 1), array, f"{name} is not 0 or 1", cure)
    return np.asarray(codes == 1)


def is_absent(cell: object) -> bool:
    """Recognise None, NaN and pandas's two missing values, without importing pandas."""
    if isinstance(cell, float):
        return math.isnan(cell)
    return cell is None or type(cell).__name__ in ("NAType", "NaTType")


def is_single_precision(values: Any) -> bool:
    """Look through the categorical, sparse and Arrow types of pandas, and the types of Polars."""
    dtype = getattr(values, "dtype", None)
    categories = getattr(dtype, "categories", None)
    dtype = getattr(categories, "dtype", dtype)
    return "float32" in str(dtype).lower() or str(dtype) == "float[pyarrow]"


def is_categorical(values: Any) -> bool:
    type_name = str(getattr(values, "dtype", "")).lower()
    return type_name.startswith(("categor", "enum"))


def widened(values: Any) -> NDArray[np.float64]:
    return widen(_numbers("values", np.asarray(values)).astype(np.float32))


def _label_or_missing(cell: object) -> str:
    if is_absent(cell):
        return MISSING_LABEL
    text = label_text(cell)
    return MISSING_LABEL if text == "" else text


def checked_labels(name: str, values: Any, n: int) -> NDArray[Any]:
    labels = flat_array(name, values, n).copy()
    # NumPy would spell a NaN among words as "nan".
    cells = list(values) if isinstance(values, list | tuple) else labels.tolist()
    if any(is_absent(cell) or isinstance(cell, bytes) or cell == "" for cell in cells):
        return np.array([_label_or_missing(cell) for cell in cells], object)
    return labels


def _holds_numbers(array: NDArray[Any]) -> bool:
    if array.dtype.kind in "biuf":
        return True
    return all(is_absent(cell) or isinstance(cell, numbers.Number | np.bool_) for cell in array)


def checked_covariate(name: str, values: Any, n: int) -> NDArray[Any]:
    """Return numbers with NaN where missing, or else text with None. A categorical column is text."""
    if isinstance(values, list | tuple):
        values = np.array(values, object)
    array = flat_array(f"Covariate {name!r}", values, n)
    if array.dtype.kind in "mM":
        raise InputError(f"Covariate {name!r} holds dates or time spans. Turn them into numbers, such as days.")
    if not is_categorical(values) and _holds_numbers(array):
        return _numbers(name, array)
    return np.array([None if is_absent(cell) else label_text(cell) for cell in array.tolist()], object)


def is_missing(covariate: NDArray[Any]) -> NDArray[np.bool_]:
    if covariate.dtype == object:
        return np.equal(covariate, np.array(None))
    return np.isnan(covariate)


def decoded(text: bytes) -> str:
    """pandas leaves the text of SAS files as bytes."""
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
