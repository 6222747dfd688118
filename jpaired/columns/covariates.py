"""Covariates and group labels, as `Pairs` keeps them. Values count as they are: no word is taken for a missing one."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError
from jpaired.columns.cells import is_absent, label_text
from jpaired.columns.checked import check_length, checked_labels
from jpaired.columns.sequences import as_floats, column_of
from jpaired.columns.typed import Kind, TypedColumn, as_objects

TRUTH_OF_WORD = {"false": False, "true": True}


def checked_covariate(name: str, given: Any, n: int) -> TypedColumn:
    """Return a number, a factor or a logical.

    A number holds floats, with NaN where missing, and a factor holds text, with None. A logical holds 0 and 1, unless
    it was read from a file or a frame: then it keeps its words, which name its terms.
    """
    column = column_of(name, given)
    check_length(f"Covariate {name!r}", len(column), n)
    if column.kind in (Kind.DATE, Kind.DURATION):
        raise InputError(f"Covariate {name!r} holds dates or time spans. Turn them into numbers, such as days.")
    if column.kind is Kind.NUMBER or (column.kind is Kind.LOGICAL and not column.levels):
        return replace(column, name=name, values=as_floats(column.values))
    texts = as_objects([None if is_absent(cell) else label_text(cell) for cell in column.values.tolist()])
    kind = Kind.LOGICAL if column.kind is Kind.LOGICAL else Kind.FACTOR
    return replace(column, name=name, values=texts, kind=kind)


def truths(logical: TypedColumn) -> NDArray[np.bool_]:
    """Return the values of a complete logical covariate as booleans."""
    if logical.values.dtype != object:
        return logical.values == 1
    return np.array([TRUTH_OF_WORD[word.casefold()] for word in logical.values], bool)


def is_missing(covariate: TypedColumn) -> NDArray[np.bool_]:
    if covariate.values.dtype == object:
        return np.equal(covariate.values, np.array(None))
    return np.isnan(covariate.values)


def checked_groups(name: str, given: Any, n: int) -> TypedColumn:
    """Return a factor with a label in every row."""
    labels = checked_labels(name, given.values if isinstance(given, TypedColumn) else given, n)
    return replace(column_of(name, given), values=labels, kind=Kind.FACTOR)
