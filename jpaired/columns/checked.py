"""Checks of the times, events and labels that make up pairs."""

from collections.abc import Sized
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jpaired._support import checks
from jpaired._support.errors import InputError
from jpaired._support.wording import first_few
from jpaired.columns.cells import is_absent, label_text
from jpaired.columns.sequences import as_array, as_floats
from jpaired.columns.typed import as_objects

MISSING_LABEL = "(missing)"
_LONG_TEXT = 100  # characters


def refuse_rows(bad: NDArray[np.bool_], values: NDArray[Any], problem: str, cure: str) -> None:
    rows = np.flatnonzero(bad)
    if rows.size:
        shown = [f"row {row + 1} (index {row}): {values[row]}" for row in rows[:5]]
        raise InputError(f"{problem} in {first_few(shown, rows.size)}. {cure}")


def check_length(name: str, length: int, n: int) -> None:
    if length != n:
        raise InputError(f"{name} has length {length:,} but time1 has length {n:,}. Give one value for each pair.")


def _has_long_text(values: Any) -> bool:
    if not isinstance(values, list | tuple) or not set(map(type, values)) & {str, bytes}:
        return False
    return any(isinstance(cell, str | bytes) and len(cell) > _LONG_TEXT for cell in values)


def flat_array(name: str, values: Any, n: int | None) -> NDArray[Any]:
    if isinstance(values, Sized) and getattr(values, "ndim", 1) != 0 and len(values) > checks.MAX_PAIRS:
        raise InputError(
            f"{name} has {len(values):,} values; the limit is {checks.MAX_PAIRS:,} pairs. Analyse a subset."
        )
    try:
        array = as_objects(values) if _has_long_text(values) else as_array(values)
    except ValueError:  # ragged, and refused below
        array = np.empty(())
    if array.ndim != 1:
        raise InputError(f"{name} must be a flat sequence with one value for each pair.")
    if n is not None:
        check_length(name, len(array), n)
    return array


def _numbers(name: str, array: NDArray[Any]) -> NDArray[np.float64]:
    if array.dtype.kind not in "biufO":
        shown = first_few([repr(str(value)) for value in array[:3]])
        raise InputError(
            f"{name} must hold numbers, but starts with {shown}. Pairs.from_frame reads text, dates and durations."
        )
    return as_floats(array)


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
