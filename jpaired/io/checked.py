"""Checks of the times, events, labels and covariates that make up pairs, and of a factor's levels.

Values count as they are: no word is taken for a number or a missing value.
"""

from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jpaired._support import checks
from jpaired._support.errors import InputError
from jpaired._support.notes import Note, naming_subjects
from jpaired._support.wording import counted, first_few
from jpaired.io.columns import (
    Kind,
    TypedColumn,
    as_array,
    as_floats,
    as_objects,
    column_of,
    is_absent,
    label_text,
    plain_code,
    quoted,
)

MISSING_LABEL = "(missing)"
TRUTH_OF_WORD = {"false": False, "true": True}
_LONG_TEXT = 100  # characters


def refuse_rows(bad: NDArray[np.bool_], values: NDArray[Any], problem: str, cure: str) -> None:
    """Raise an error that lists the first bad rows, if there are any."""
    rows = np.flatnonzero(bad)
    if rows.size:
        shown = [f"row {row + 1} (index {row}): {values[row]}" for row in rows[:5]]
        raise InputError(f"{problem} in {first_few(shown, rows.size)}. {cure}")


def _check_length(name: str, length: int, n: int) -> None:
    if length != n:
        raise InputError(f"{name} has length {length:,} but time1 has length {n:,}. Give one value for each pair.")


def _has_long_text(values: Any) -> bool:
    if not isinstance(values, list | tuple) or not set(map(type, values)) & {str, bytes}:
        return False
    return any(isinstance(cell, str | bytes) and len(cell) > _LONG_TEXT for cell in values)


def flat_array(name: str, values: Any, n: int | None) -> NDArray[Any]:
    """Return the values as an array with one axis, of length `n` if that is given."""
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
        _check_length(name, len(array), n)
    return array


# Times and events.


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
    """Return whether each time ended in an event. None means that all did."""
    if values is None:
        return np.ones(n, bool)
    array = flat_array(name, values, n)
    codes = _numbers(name, array)
    cure = "Use 1 or True for an event and 0 or False for a censoring; Pairs.from_frame reads other codes."
    refuse_rows((codes != 0) & (codes != 1), array, f"{name} is not 0 or 1", cure)
    return np.asarray(codes == 1)


# Labels, covariates and groups.


def _label_or_missing(cell: object) -> str:
    if is_absent(cell):
        return MISSING_LABEL
    text = label_text(cell)
    return MISSING_LABEL if text == "" else text


def checked_labels(name: str, values: Any, n: int) -> NDArray[Any]:
    """Return a copy of the labels, with `MISSING_LABEL` in place of a missing one."""
    labels = flat_array(name, values, n).copy()
    # NumPy would spell a NaN among words as "nan".
    cells = list(values) if isinstance(values, list | tuple) else labels.tolist()
    if any(is_absent(cell) or isinstance(cell, bytes) or cell == "" for cell in cells):
        return np.array([_label_or_missing(cell) for cell in cells], object)
    return labels


def checked_covariate(name: str, given: Any, n: int) -> TypedColumn:
    """Return a number, a factor or a logical.

    A number holds floats, with NaN where missing, and a factor holds text, with None. A logical holds 0 and 1, unless
    it was read from a file or a frame: then it keeps its words, which name its terms.
    """
    column = column_of(name, given)
    _check_length(f"Covariate {name!r}", len(column), n)
    if column.kind in (Kind.DATE, Kind.DURATION):
        raise InputError(f"Covariate {name!r} holds dates or time spans. Turn them into numbers, such as days.")
    if column.kind is Kind.NUMBER or (column.kind is Kind.LOGICAL and not column.levels):
        return replace(column, name=name, values=as_floats(column.values))
    texts = as_objects([None if is_absent(cell) else label_text(cell) for cell in column.values.tolist()])
    kind = Kind.LOGICAL if column.kind is Kind.LOGICAL else Kind.FACTOR
    return replace(column, name=name, values=texts, kind=kind)


def checked_groups(name: str, given: Any, n: int) -> TypedColumn:
    """Return a factor with a label in every row."""
    labels = checked_labels(name, given.values if isinstance(given, TypedColumn) else given, n)
    return replace(column_of(name, given), values=labels, kind=Kind.FACTOR)


def truths(logical: TypedColumn) -> NDArray[np.bool_]:
    """Return the values of a complete logical covariate as booleans."""
    if logical.values.dtype != object:
        return logical.values == 1
    return np.array([TRUTH_OF_WORD[word.casefold()] for word in logical.values], bool)


def is_missing(covariate: TypedColumn) -> NDArray[np.bool_]:
    if covariate.values.dtype == object:
        return np.equal(covariate.values, np.array(None))
    return np.isnan(covariate.values)


# The order and the spelling of a factor's levels.


def in_declared_order(present: Sequence[str], declared: Sequence[str]) -> list[str]:
    """Sort the levels as they are declared.

    Levels that are not declared come last, in the order that they had.
    """
    place_of = {level: place for place, level in enumerate(declared)}

    def place(level: str) -> int:
        return place_of.get(level, place_of.get(plain_code(level), len(declared)))

    return sorted(present, key=place)


def order_notes(factors: Mapping[str, tuple[Sequence[str], Sequence[str]]], levels: str) -> list[Note]:
    """Return notes where the levels are not in a declared order.

    `factors` has, for each name, the levels in their order of use, and the declared ones.
    """
    if levels == "declared":
        if not factors or any(declared for _, declared in factors.values()):
            return []
        text = f"No order of the levels is declared for {first_few(list(factors))}, so it is alphabetical."
        return [Note(text, "level_order")]
    notes = []
    for name, (used, declared) in factors.items():
        wanted = in_declared_order(used, declared)
        if wanted != list(used):
            text = (
                f"The levels of {name} are in alphabetical order, with {quoted(used[0])} as the reference, though its "
                f"column declares {first_few([quoted(level) for level in wanted], most=10)}. For that order, give "
                'levels="declared" (--levels declared).'
            )
            notes.append(Note(text, "level_order"))
    return notes


def plain_spelling(level: str) -> str:
    return "".join(level.casefold().split()).removesuffix(".")


def spelling_notes(name: str, levels: Iterable[str], *, may_be_ids: bool = False) -> list[Note]:
    """Return a note if some levels differ only by case, spaces or a final full stop."""
    spellings: dict[str, list[str]] = {}
    for level in levels:
        spellings.setdefault(plain_spelling(level), []).append(quoted(level))
    alike = [" and ".join(found) for found in spellings.values() if len(found) > 1]
    if not alike:
        return []

    def text(which: str) -> str:
        return (
            f"Some levels of {name} differ only by case, spaces or a final full stop: {which}. "
            "Each counts as a level of its own. If they mean the same, spell them alike."
        )

    named = text(first_few(alike, most=10))
    stored = text(counted(len(alike), "such set")) if may_be_ids else named
    return [naming_subjects(named, stored, "level_spelling")]
