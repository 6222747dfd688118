"""What a column means as a covariate or as groups: a number, a factor or a logical, and where it is missing."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from jpaired._support.wording import first_few
from jpaired.columns.cells import quoted, text_of
from jpaired.columns.covariates import TRUTH_OF_WORD
from jpaired.columns.sequences import as_floats, kind_of_cells
from jpaired.columns.typed import Kind, TypedColumn, as_objects
from jpaired.io._missing import MISSING_MARKS, MISSING_WORDS, SHORT_LABELS, without_codes, without_unknowns
from jpaired.io._names import listing
from jpaired.io._numbers import read_durations
from jpaired.io._table import Account, Table

_NUMERAL = re.compile(r"-?(?=[.,]?\d)[\d.,]+(?:[eE][-+]?\d+)?")
_BOUND = re.compile(
    r"\b(?:or|and) (?:older|younger|more|less|over|under|above|below|higher|lower)\b|\d ?\+|[<>\u2264\u2265]"
)
# With more values than this, text of digits holds codes only if they are long, and have several rows each.
_FEW_CODES = 10
_DIGITS_OF_A_CODE = 3
_ROWS_FOR_A_CODE = 4


def with_trusted_kind(column: TypedColumn, table: Table) -> TypedColumn:
    if column.kind is Kind.TEXT and table.holds_only_text():
        return replace(column, kind=None)
    return column


def _declared_levels(column: TypedColumn, codes: Sequence[str]) -> tuple[str, ...]:
    """Labelled numbers are in the order of their codes."""
    in_order = [text_of(level) for level in column.levels] or list(column.value_labels)
    if column.value_labels and column.kind is Kind.NUMBER:
        in_order = sorted(filter(None, codes), key=float)
    return tuple(column.value_labels.get(code, code) for code in in_order)


def _as_factor(column: TypedColumn, gaps: Collection[str]) -> TypedColumn:
    """`gaps` are the labels that count as missing."""
    codes, numbers = column.distinct()
    labels = [column.value_labels.get(code, code) for code in codes]
    values = as_objects([None if label in gaps else label for label in labels])[numbers]
    return replace(column, values=values, kind=Kind.FACTOR, levels=_declared_levels(column, codes), value_labels={})


def as_groups(column: TypedColumn) -> TypedColumn:
    """Only an empty cell is missing, or a mark such as NA where the source has no other way to say so."""
    return _as_factor(column, MISSING_MARKS if column.kind is None else {""})


def _are_codes(numerals: Collection[str], n_rows: int) -> bool:
    if not all(numeral.isdecimal() for numeral in numerals):
        return False
    if any(len(numeral) > 1 and numeral.startswith("0") for numeral in numerals):
        return True
    if len(numerals) <= _FEW_CODES:
        return True
    lengths = set(map(len, numerals))
    return len(lengths) == 1 and min(lengths) >= _DIGITS_OF_A_CODE and len(numerals) * _ROWS_FOR_A_CODE <= n_rows


def _labelled_is_number(column: TypedColumn, codes: Collection[str], account: Account) -> bool:
    """Labels on a few of many values, such as 90 for "90 or older", leave a measurement what it is."""
    labels = {code: column.value_labels[code] for code in codes if column.value_labels.get(code, code) != code}
    if 2 * len(labels) >= len(codes):
        return False
    if labels:
        shown = first_few([f"{code} = {quoted(label)}" for code, label in labels.items()])
        said = f"Covariate {quoted(column.name)} is a number, also where it has a label: {shown}."
        if all(_BOUND.search(label.casefold()) for label in labels.values()):
            account.reading.append(said)
        else:
            account.notes.append(f"{said} If those are codes, mend them, or write factor() round it in the formula.")
    return True


def _is_number(column: TypedColumn, present: Collection[str], account: Account) -> bool:
    """`present` are the column's distinct texts, without any that could stand for a missing value."""
    name = quoted(column.name)
    if column.kind is Kind.FACTOR:
        return False
    if not present:
        return not any(text.casefold() in SHORT_LABELS for text in column.labelled())
    if column.kind is Kind.NUMBER:
        return _labelled_is_number(column, present, account)
    words = sorted(text for text in present if text in column.value_labels or not _NUMERAL.fullmatch(text))
    if words:
        if 2 * len(words) < len(present):
            account.notes.append(
                f"Covariate {name} holds mostly numbers, but also {listing(words)}, so it was read as a "
                "factor. If it is a number, mend those cells."
            )
        return False
    if column.kind is not Kind.TEXT:
        return True
    # A word such as NA is reason enough for a program to have stored numbers as text.
    has_missing_word = any(text and text not in present for text in column.distinct()[0])
    if not has_missing_word and _are_codes(present, len(np.unique(column.rows))):
        account.reading.append(f"Covariate {name} has only digits, but is stored as text, so it is a factor.")
        return False
    account.notes.append(
        f"Covariate {name} is stored as text, but looks like a measurement, so it was read as a number. "
        "If it holds codes, write factor() round it in the formula."
    )
    return True


def _is_logical(column: TypedColumn, present: Collection[str]) -> bool:
    words = {text.casefold() for text in present}
    return column.kind is not Kind.FACTOR and len(words) == len(present) and words == TRUTH_OF_WORD.keys()


def _is_no_level(label: str, column: TypedColumn) -> bool:
    if label == "NA" and column.kind is Kind.FACTOR:
        return False  # a declared level, such as North America
    if label.casefold() in SHORT_LABELS:
        return label in MISSING_MARKS
    return label.casefold() in MISSING_WORDS


def as_covariate(column: TypedColumn, decimal: str | None, delimiter: str | None, account: Account) -> TypedColumn:
    """Return a number with NaN where missing, or else a factor or a logical with None."""
    column = without_unknowns(column, apart_from=SHORT_LABELS)
    if column.kind is Kind.NUMBER and not column.value_labels and column.values.dtype != object:
        return replace(column, values=as_floats(column.values))
    texts, _ = column.distinct()
    present = [text for text in texts if column.value_labels.get(text, text).casefold() not in MISSING_WORDS]
    known = without_codes(column, set(texts).difference(present))
    is_span = kind_of_cells(known.values) is Kind.DURATION
    if is_span:
        account.reading.append(f"Covariate {quoted(column.name)} holds time spans, which count in days.")
    if is_span or _is_number(column, present, account):
        [numbers] = read_durations([known], decimal, delimiter, Account())
        return replace(column, values=numbers.values, kind=Kind.NUMBER, value_labels={})
    if _is_logical(column, present):
        words = sorted(present, key=str.casefold)
        return replace(_as_factor(known, {""}), kind=Kind.LOGICAL, levels=tuple(words))
    labels = [column.value_labels.get(text, text) for text in texts]
    return _as_factor(column, {label for label in labels if _is_no_level(label, column)})
