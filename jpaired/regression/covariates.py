"""The columns that a formula reads: those of the pairs in a fit, and those of the new data in a prediction."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError
from jpaired._support.wording import first_few
from jpaired.data.pairs import Pairs, typed_covariate, typed_groups
from jpaired.io.checked import TRUTH_OF_WORD, checked_covariate, is_missing, plain_spelling, truths
from jpaired.io.columns import Kind, TypedColumn, as_objects, columns_of, label_text, quoted

_TRUTH_OF_LABEL = {**TRUTH_OF_WORD, "0": False, "1": True}


class RowNumbers(NamedTuple):
    """What messages call each pair: by its row in the user's file, or by its position where that is not known."""

    numbers: NDArray[np.int64]
    noun: str = "row"

    def select(self, keep: NDArray[np.bool_]) -> "RowNumbers":
        return self._replace(numbers=self.numbers[keep])

    def name(self, index: int) -> str:
        return f"{self.noun} {self.numbers[index]}"

    def refuse(self, bad: NDArray[np.bool_], values: NDArray[Any], problem: str, cure: str) -> None:
        where = np.flatnonzero(bad)
        if where.size:
            shown = [f"{self.name(index)} ({quoted(label_text(values[index]))})" for index in where[:5]]
            raise InputError(f"{problem} in {first_few(shown, where.size)}. {cure}")


class CovariateTable(NamedTuple):
    columns: Mapping[str, TypedColumn]
    rows: RowNumbers
    is_new: bool = False

    @property
    def n(self) -> int:
        return len(self.rows.numbers)

    def select(self, keep: NDArray[np.bool_]) -> "CovariateTable":
        columns = {name: column.select(keep) for name, column in self.columns.items()}
        return self._replace(columns=columns, rows=self.rows.select(keep))


def labels_of(column: TypedColumn) -> NDArray[np.object_]:
    """Spell each value as a level."""
    if column.values.dtype == object:
        return column.values
    return as_objects([label_text(value) for value in column.values.tolist()])


def numeral_or_nan(label: str) -> float:
    """Python's float would also read "1_0"."""
    try:
        return np.nan if "_" in label else float(label)
    except ValueError:
        return np.nan


def labels_as_numbers(column: TypedColumn) -> NDArray[np.float64]:
    return np.array([numeral_or_nan(label) for label in labels_of(column)], np.float64)


def rows_of_pairs(pairs: Pairs) -> RowNumbers:
    """Return the pairs' rows in the user's file, which only a covariate or the groups keep, or else their positions."""
    if pairs.covariates:
        first = next(iter(pairs.covariates))
        return RowNumbers(typed_covariate(pairs, first).rows)
    groups = typed_groups(pairs)
    if groups is not None:
        return RowNumbers(groups.rows)
    return RowNumbers(np.arange(1, len(pairs) + 1), "pair")


def _covariate(pairs: Pairs, name: str, rows: RowNumbers) -> TypedColumn:
    if name in (pairs.names[1], "time2"):
        raise InputError(f"{name} is the outcome, so it cannot be a covariate. Take it out of the formula.")
    if name in (pairs.names[0], "time1"):
        cure = "A covariate must be known; take it out of the formula."
        rows.refuse(~pairs.event1, pairs.time1, f"The first time, {name}, is censored", cure)
        if name not in pairs.covariates:
            return TypedColumn(name=name, values=pairs.time1, rows=rows.numbers, kind=Kind.NUMBER)
    if name not in pairs.covariates:
        offered = first_few([repr(known) for known in (*pairs.covariates, "time1")], most=30)
        raise InputError(
            f"There is no covariate {name!r}; there are {offered}. Give covariates= to Pairs or read_pairs, and put "
            "a name with spaces or signs in `backticks`."
        )
    return typed_covariate(pairs, name)


def covariates_of(pairs: Pairs, names: list[str]) -> CovariateTable:
    rows = rows_of_pairs(pairs)
    return CovariateTable({name: _covariate(pairs, name, rows) for name in names}, rows)


# New data for a prediction, converted to the types and levels of the fit.


def _words_by_truth(labels: list[str]) -> dict[bool, str]:
    return {TRUTH_OF_WORD[label.casefold()]: label for label in labels if label.casefold() in TRUTH_OF_WORD}


def _as_logical(new: TypedColumn, fitted: TypedColumn, rows: RowNumbers) -> NDArray[Any]:
    labels = labels_of(new)
    found = [_TRUTH_OF_LABEL.get(label.casefold()) for label in labels]
    is_unknown = np.array([truth is None for truth in found], bool)
    rows.refuse(is_unknown, labels, f"{new.name} is neither true nor false", "Give booleans, 0 and 1, or the words.")
    if fitted.values.dtype != object:
        return np.array(found, np.float64)
    words = _words_by_truth([*fitted.levels, *sorted(set(fitted.values))])
    return as_objects([words.get(bool(truth), str(truth)) for truth in found])


def _as_factor(new: TypedColumn, fitted: TypedColumn) -> NDArray[np.object_]:
    """Booleans also serve a factor whose levels are the words for them."""
    if new.kind is Kind.LOGICAL:
        words = _words_by_truth(sorted(set(fitted.values)))
        if len(words) == 2:
            return as_objects([words[truth] for truth in truths(new).tolist()])
    return labels_of(new)


def _as_number(new: TypedColumn, rows: RowNumbers) -> NDArray[np.float64]:
    if new.kind is Kind.NUMBER:
        return new.values
    if new.kind is Kind.LOGICAL:
        return truths(new).astype(np.float64)
    numbers = labels_as_numbers(new)
    problem = f"{new.name} must hold numbers, as it did in the fit, but has text"
    rows.refuse(np.isnan(numbers), new.values, problem, "Mend those rows.")
    return numbers


def _refuse_misspelt(labels: NDArray[np.object_], fitted: TypedColumn, rows: RowNumbers) -> None:
    """In a condition such as I(site == "lung"), "Lung" would pass for another site."""
    known = set(fitted.values)
    spellings = set(map(plain_spelling, known))
    is_misspelt = np.array([label not in known and plain_spelling(label) in spellings for label in labels], bool)
    rows.refuse(is_misspelt, labels, f"{fitted.name} has a new level", "Spell it as in the fit.")


def _like(fitted: TypedColumn, new: TypedColumn, rows: RowNumbers) -> TypedColumn:
    """Give new values the kind and the spelling that the column had in the fit."""
    if fitted.kind is Kind.LOGICAL:
        values = _as_logical(new, fitted, rows)
    elif fitted.kind is Kind.FACTOR:
        values = _as_factor(new, fitted)
        _refuse_misspelt(values, fitted, rows)
    else:
        values = _as_number(new, rows)
    return replace(fitted, values=values, rows=rows.numbers)


def new_covariates(given: Any, fitted: CovariateTable) -> CovariateTable:
    """Return the covariates of a prediction, from a dict of columns or a frame. A single value serves every row."""
    cells = {}
    for name, column in columns_of(given):
        # np.ndim would make an array of a list, with the room of its longest text for each cell.
        is_sequence = isinstance(column, list | tuple) or np.ndim(column) > 0
        cells[name] = column if is_sequence else [column]
    n = max(map(len, cells.values()), default=1)
    rows = RowNumbers(np.arange(1, n + 1))
    columns = {}
    for name, fitted_column in fitted.columns.items():
        if name not in cells:
            raise InputError(f"The new data lack {name!r}. Give a column for each covariate of the formula.")
        length = len(cells[name])
        if length not in (1, n):
            raise InputError(f"The new data have {n:,} rows, but {name!r} has {length:,}. Give it one value or {n:,}.")
        new = checked_covariate(name, cells[name], length)
        if length == 1:
            new = new.select(np.zeros(n, np.int64))
        rows.refuse(is_missing(new), new.values, f"{name} is missing", "Complete those rows.")
        columns[name] = _like(fitted_column, new, rows)
    return CovariateTable(columns, rows, is_new=True)
