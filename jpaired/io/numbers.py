"""Durations from cells: decimal marks, thousands separators, and `13+` or `>13` for a censoring.

Text is judged by its shapes, in which every digit is a 9, since a million cells have only a few of them.
"""

import datetime as dt
import numbers
import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError
from jpaired.io.columns import TypedColumn, quoted, text_of
from jpaired.io.missing import MISSING_WORDS
from jpaired.io.table import Account

_OTHER_MARK = {".": ",", ",": "."}
_JOINT = "\0"  # between texts that are handled as one string
# A leading zero stays, by way of a placeholder: 0.125 cannot hold a thousands separator.
_LEADING_ZERO = "\1"
_TO_SHAPE = str.maketrans("0123456789" + _LEADING_ZERO, "99999999990")
_MISSING_SHAPES = {word.translate(_TO_SHAPE) for word in MISSING_WORDS}
_LONGEST_NUMBER = 400  # characters
_NOT_A_NUMBER = "Mend those cells. For dates, use --start1, --end1, --start2 and --end2."


def _thousands_separators(decimal: str) -> str:
    return f"{_OTHER_MARK[decimal]} '\u2019"


def _pattern(decimal: str) -> re.Pattern[str]:
    mark = re.escape(decimal)
    group = f"[{_thousands_separators(decimal)}]"
    number = rf"(?:(?:[09]+|9{{1,3}}(?:{group}999)+)(?:{mark}9*)?|{mark}9+)(?:[eE][-+]?[09]+)?"
    return re.compile(rf"-?{number}(?: ?\+)?|> ?{number}")


_PATTERNS = {decimal: _pattern(decimal) for decimal in _OTHER_MARK}


class Durations(NamedTuple):
    """The times of one column, and which of them are marked as censored.

    `values` is NaN where missing. `in_days` is set for dates and time spans, which have a unit of their own.
    """

    values: NDArray[np.float64]
    marked_censored: NDArray[np.bool_]
    in_days: bool = False


class _SplitColumn(NamedTuple):
    """A column's typed numbers, and its other cells as text and as shapes.

    `distinct_shapes` leaves out those of missing values.
    """

    column: TypedColumn
    typed: NDArray[np.float64]
    texts: list[str]
    shapes: list[str]
    distinct_shapes: set[str]

    def has_shape(self, shapes: set[str]) -> NDArray[np.bool_]:
        return np.fromiter(map(shapes.__contains__, self.shapes), bool, len(self.shapes))


def _is_number(cell: object) -> bool:
    return isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool)


def _shapes_of(texts: list[str]) -> list[str]:
    """Translate all texts as one string, for speed. None of them may hold the joint or the placeholder."""
    joined = _JOINT + _JOINT.join(texts)
    for start in (_JOINT, ">", "> "):
        joined = joined.replace(start + "0", start + _LEADING_ZERO)
    return joined.translate(_TO_SHAPE).split(_JOINT)[1:]


def _split(column: TypedColumn) -> _SplitColumn:
    if column.values.dtype.kind in "iuf":
        return _SplitColumn(column, column.values.astype(np.float64), texts=[], shapes=[], distinct_shapes=set())
    cells = column.values.tolist()
    typed = np.full(len(cells), np.nan)
    if set(map(type, cells)) != {str}:
        typed = np.array([float(cell) if _is_number(cell) else np.nan for cell in cells])
        cells = ["" if _is_number(cell) else cell for cell in cells]
    texts = [text_of(cell) for cell in cells]
    if max(map(len, texts), default=0) > _LONGEST_NUMBER:
        too_long = np.array([len(text) > _LONGEST_NUMBER for text in texts])
        raise column.fault(too_long, "is not a number", _NOT_A_NUMBER)
    all_text = "".join(texts)
    if _JOINT in all_text or _LEADING_ZERO in all_text:
        texts = [text.replace(_JOINT, "#").replace(_LEADING_ZERO, "#") for text in texts]
    shapes = _shapes_of(texts)
    distinct_shapes = {shape for shape in set(shapes) if shape.casefold() not in _MISSING_SHAPES}
    return _SplitColumn(column, typed, texts, shapes, distinct_shapes)


def _fault(columns: Sequence[_SplitColumn], bad_shapes: set[str], problem: str, cure: str) -> InputError:
    """Point to the first column that has one of the shapes."""
    faulty = [split for split in columns if split.distinct_shapes & bad_shapes]
    return faulty[0].column.fault(faulty[0].has_shape(bad_shapes), problem, cure)


def _ambiguous_mark(columns: Sequence[_SplitColumn], shapes: set[str], delimiter: str | None, account: Account) -> str:
    """Choose a decimal mark where every marked number looks like 1.234, or every one like 1,234."""
    marked = {shape for shape in shapes if "." in shape or "," in shape}
    if not marked:
        return "."
    has_typed_numbers = any(np.isfinite(split.typed).any() for split in columns)
    all_are_marked = marked == shapes and not has_typed_numbers
    with_point = {shape for shape in marked if "." in shape}
    if with_point == marked:
        if delimiter in (",", None) or (all_are_marked and delimiter != ";"):
            return "."
    elif not with_point:
        if delimiter == ";" and all_are_marked:
            return ","
        if delimiter == "," and not all_are_marked:
            account.notes.append("Commas within times were read as thousands separators. If not, give --decimal ,")
            return "."
    raise _fault(
        columns,
        marked,
        "has a mark that could be decimal or separate thousands",
        "Name the decimal mark with --decimal . or --decimal ,",
    )


def _n_cells(columns: Sequence[_SplitColumn], shapes: set[str]) -> int:
    return sum(int(split.has_shape(shapes).sum()) for split in columns)


def _decimal_mark(columns: Sequence[_SplitColumn], chosen: str | None, delimiter: str | None, account: Account) -> str:
    shapes: set[str] = set()
    for split in columns:
        shapes |= split.distinct_shapes
    misfits = {}
    for mark, pattern in _PATTERNS.items():
        misfits[mark] = {shape for shape in shapes if not pattern.fullmatch(shape)}
    possible = [mark for mark in misfits if not misfits[mark] and chosen in (None, mark)]
    if len(possible) == 2:
        return _ambiguous_mark(columns, shapes, delimiter, account)
    if possible:
        return possible[0]
    unreadable = misfits["."] & misfits[","]
    if unreadable:
        raise _fault(columns, unreadable, "is not a number", _NOT_A_NUMBER)
    likely_mark = chosen or min(misfits, key=lambda mark: _n_cells(columns, misfits[mark]))
    raise _fault(
        columns, misfits[likely_mark], "has another decimal mark", "Use one mark throughout, and check --decimal."
    )


def _convert(split: _SplitColumn, decimal: str) -> Durations:
    if not split.distinct_shapes:
        return Durations(split.typed, np.zeros(len(split.typed), bool))
    is_written = split.has_shape(split.distinct_shapes)
    joined = _JOINT.join(compress(split.texts, is_written.tolist()))
    dropped = _thousands_separators(decimal) + ">+"
    plain = joined.translate(str.maketrans(decimal, ".", dropped))
    values = split.typed.copy()
    values[is_written] = np.array(plain.split(_JOINT), np.float64)
    censored_shapes = {shape for shape in split.distinct_shapes if shape.startswith(">") or shape.endswith("+")}
    return Durations(values, split.has_shape(censored_shapes))


def _time_spans(column: TypedColumn) -> Durations | None:
    cells = column.values
    if cells.dtype != object:
        return None
    cell_types = set(map(type, cells))
    if not any(issubclass(cell_type, dt.timedelta) for cell_type in cell_types):
        return None
    is_other = np.array([not isinstance(cell, dt.timedelta) and text_of(cell) != "" for cell in cells])
    if is_other.any():
        raise column.fault(is_other, "mixes time spans with other values", "Use one kind.")
    days = [cell / dt.timedelta(days=1) if isinstance(cell, dt.timedelta) else np.nan for cell in cells]
    return Durations(np.array(days), np.zeros(len(cells), bool), in_days=True)


def read_durations(
    columns: Sequence[TypedColumn], decimal: str | None, delimiter: str | None, account: Account
) -> list[Durations]:
    """Read the time columns, with one decimal mark for them all."""
    spans = [_time_spans(column) for column in columns]
    try:
        splits = {position: _split(column) for position, column in enumerate(columns) if spans[position] is None}
    except OverflowError:
        raise InputError(f"Column {quoted(columns[0].name)} or its partner holds a number that is too large.") from None
    mark = _decimal_mark(list(splits.values()), decimal, delimiter, account)
    if mark == ",":
        account.reading.append("Times have a decimal comma.")
    return [_convert(splits[position], mark) if span is None else span for position, span in enumerate(spans)]
