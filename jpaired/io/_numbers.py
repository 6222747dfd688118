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
from jpaired.columns.cells import quoted, text_of
from jpaired.columns.typed import TypedColumn
from jpaired.io._missing import MISSING_WORDS
from jpaired.io._table import Account

_OTHER_MARK = {".": ",", ",": "."}
# A leading zero stays, by way of a placeholder: 0.125 cannot hold a thousands separator.
_TO_SHAPE = str.maketrans("0123456789\1", "99999999990")
_MISSING_SHAPES = {word.translate(_TO_SHAPE) for word in MISSING_WORDS}
_LONGEST_NUMBER = 400  # characters
_NOT_A_NUMBER = "Mend those cells. For dates, use --start1, --end1, --start2 and --end2."


def _pattern(decimal: str) -> re.Pattern[str]:
    mark, group = re.escape(decimal), rf"[{_OTHER_MARK[decimal]} '\u2019]"
    number = rf"(?:(?:[09]+|9{{1,3}}(?:{group}999)+)(?:{mark}9*)?|{mark}9+)(?:[eE][-+]?[09]+)?"
    return re.compile(rf"-?{number}(?: ?\+)?|> ?{number}")


_PATTERNS = {decimal: _pattern(decimal) for decimal in _OTHER_MARK}


class Durations(NamedTuple):
    """`values` is NaN where missing. `in_days` is set for dates and time spans, which have a unit of their own."""

    values: NDArray[np.float64]
    marked_censored: NDArray[np.bool_]
    in_days: bool = False


class _Text(NamedTuple):
    """A column's typed numbers, and its other cells as text and as shapes."""

    column: TypedColumn
    typed: NDArray[np.float64]
    texts: list[str]
    shapes: list[str]
    kinds: set[str]

    def having(self, kinds: set[str]) -> NDArray[np.bool_]:
        return np.fromiter(map(kinds.__contains__, self.shapes), bool, len(self.shapes))


def _is_number(cell: object) -> bool:
    return isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool)


def _split(column: TypedColumn) -> _Text:
    if column.values.dtype.kind in "iuf":
        return _Text(column, column.values.astype(np.float64), [], [], set())
    cells = column.values.tolist()
    typed = np.full(len(cells), np.nan)
    if set(map(type, cells)) != {str}:
        typed = np.array([float(cell) if _is_number(cell) else np.nan for cell in cells])
        cells = ["" if _is_number(cell) else cell for cell in cells]
    texts = [text_of(cell) for cell in cells]
    if max(map(len, texts), default=0) > _LONGEST_NUMBER:
        too_long = np.array([len(text) > _LONGEST_NUMBER for text in texts])
        raise column.fault(too_long, "is not a number", _NOT_A_NUMBER)
    if any(mark in "".join(texts) for mark in "\0\1"):
        texts = [re.sub("[\0\1]", "#", text) for text in texts]
    joined = "\0" + "\0".join(texts)
    for start in ("\0", ">", "> "):
        joined = joined.replace(start + "0", start + "\1")
    shapes = joined.translate(_TO_SHAPE).split("\0")[1:]
    return _Text(column, typed, texts, shapes, {kind for kind in set(shapes) if kind.casefold() not in _MISSING_SHAPES})


def _settle(texts: Sequence[_Text], kinds: set[str], delimiter: str | None, account: Account) -> str:
    """Choose a decimal mark where every marked number looks like 1.234, or every one like 1,234."""
    marked = {kind for kind in kinds if "." in kind or "," in kind}
    if not marked:
        return "."
    mark = "." if "." in min(marked) else ","
    if len({"." in kind for kind in marked}) == 1:
        always = marked == kinds and not any(np.isfinite(text.typed).any() for text in texts)
        if mark == "." and (delimiter in (",", None) or (always and delimiter != ";")):
            return "."
        if mark == "," and delimiter == ";" and always:
            return ","
        if mark == "," and delimiter == "," and not always:
            account.notes.append("Commas within times were read as thousands separators. If not, give --decimal ,")
            return "."
    text = next(text for text in texts if text.kinds & marked)
    raise text.column.fault(
        text.having(marked),
        "has a mark that could be decimal or separate thousands",
        "Name the decimal mark with --decimal . or --decimal ,",
    )


def _decimal_mark(texts: Sequence[_Text], chosen: str | None, delimiter: str | None, account: Account) -> str:
    kinds = set().union(*(text.kinds for text in texts))
    misfits = {mark: {kind for kind in kinds if not pattern.fullmatch(kind)} for mark, pattern in _PATTERNS.items()}
    possible = [mark for mark, unfit in misfits.items() if not unfit and chosen in (None, mark)]
    if len(possible) == 2:
        return _settle(texts, kinds, delimiter, account)
    if possible:
        return possible[0]
    unreadable = misfits["."] & misfits[","]
    counts = {mark: sum(int(text.having(unfit).sum()) for text in texts) for mark, unfit in misfits.items()}
    bad = unreadable or misfits[chosen or min(counts, key=counts.__getitem__)]
    text = next(text for text in texts if text.kinds & bad)
    if unreadable:
        raise text.column.fault(text.having(bad), "is not a number", _NOT_A_NUMBER)
    raise text.column.fault(
        text.having(bad), "has another decimal mark", "Use one mark throughout, and check --decimal."
    )


def _convert(text: _Text, decimal: str) -> Durations:
    if not text.kinds:
        return Durations(text.typed, np.zeros(len(text.typed), bool))
    present = text.having(text.kinds)
    joined = "\0".join(compress(text.texts, present.tolist()))
    plain = joined.translate(str.maketrans(decimal, ".", f"{_OTHER_MARK[decimal]} '\u2019>+"))
    values = text.typed.copy()
    values[present] = np.array(plain.split("\0"), np.float64)
    return Durations(values, text.having({kind for kind in text.kinds if kind[0] == ">" or kind[-1] == "+"}))


def _spans(column: TypedColumn) -> Durations | None:
    cells = column.values
    if cells.dtype != object or not any(issubclass(kind, dt.timedelta) for kind in set(map(type, cells))):
        return None
    other = np.array([not isinstance(cell, dt.timedelta) and text_of(cell) != "" for cell in cells])
    if other.any():
        raise column.fault(other, "mixes time spans with other values", "Use one kind.")
    days = [cell / dt.timedelta(days=1) if isinstance(cell, dt.timedelta) else np.nan for cell in cells]
    return Durations(np.array(days), np.zeros(len(cells), bool), in_days=True)


def read_durations(
    columns: Sequence[TypedColumn], decimal: str | None, delimiter: str | None, account: Account
) -> list[Durations]:
    """Read the time columns, with one decimal mark for them all."""
    spans = [_spans(column) for column in columns]
    try:
        texts = [_split(column) for column, span in zip(columns, spans, strict=True) if span is None]
    except OverflowError:
        raise InputError(f"Column {quoted(columns[0].name)} or its partner holds a number that is too large.") from None
    mark = _decimal_mark(texts, decimal, delimiter, account)
    if mark == ",":
        account.reading.append("Times have a decimal comma.")
    converted = (_convert(text, mark) for text in texts)
    return [span or next(converted) for span in spans]
