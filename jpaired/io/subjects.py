"""What belongs to a subject as a whole: the id, the group and the covariates."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jpaired._support import checks
from jpaired._support.notes import naming_subjects
from jpaired._support.wording import counted, first_few
from jpaired.io.checked import TRUTH_OF_WORD, is_missing
from jpaired.io.column_names import listing, named
from jpaired.io.columns import (
    Kind,
    TypedColumn,
    UnusableColumnError,
    as_floats,
    as_objects,
    kind_of_cells,
    quoted,
    text_of,
)
from jpaired.io.missing import MISSING_MARKS, MISSING_WORDS, SHORT_LABELS, without_codes, without_unknowns
from jpaired.io.numbers import read_durations
from jpaired.io.options import ReadingOptions
from jpaired.io.roles import Roles
from jpaired.io.table import Account, Table

_NUMERAL = re.compile(r"-?(?=[.,]?\d)[\d.,]+(?:[eE][-+]?\d+)?")
_BOUND = re.compile(
    r"\b(?:or|and) (?:older|younger|more|less|over|under|above|below|higher|lower)\b|\d ?\+|[<>\u2264\u2265]"
)
# With more values than this, text of digits holds codes only if they are long, and have several rows each.
_FEW_CODES = 10
_DIGITS_OF_A_CODE = 3
_ROWS_FOR_A_CODE = 4
_FIRST_TIME = "time1"
# Text of another script, or UTF-8, as it looks when it is read as a Western code page.
_GARBLED = re.compile(r"[^\x00-\x7f]{3}|[\x80-\x9f]|[\xc2\xc3][^\x00-\x7f]")


def with_readable_ids(table: Table, roles: Roles, options: ReadingOptions, account: Account) -> Roles:
    """Return the roles, without the ids if those cannot be read and are not needed.

    Ids that nobody asked for, and that pair no rows, must not block a file.
    """
    if roles.id is None or roles.is_long or options.given("id"):
        return roles
    try:
        table.column(roles.id)
    except UnusableColumnError as error:
        account.notes.append(f"The ids were not read, so a repeated subject would go unnoticed. {error}")
        return roles._replace(id=None)
    return roles


def covariate_positions(table: Table, options: ReadingOptions) -> dict[str, int]:
    """Return the position of each covariate's column.

    A formula may name the first time without there being such a column.
    """
    names = checks.one_or_more("covariates", options.covariates) if options.covariates else []
    return {
        name: named(table.names, name, "a covariate") for name in names if name != _FIRST_TIME or name in table.names
    }


# Whether a column is a number, a factor or a logical.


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


def _as_groups(column: TypedColumn) -> TypedColumn:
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


def _as_covariate(column: TypedColumn, decimal: str | None, delimiter: str | None, account: Account) -> TypedColumn:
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


# One value for each subject.


def _one_for_each_subject(both: TypedColumn, takes_first: bool, account: Account) -> TypedColumn:
    """`both` holds the records of all first times, and then those of the second."""
    first, second = np.split(both.values, 2)
    first_is_missing, second_is_missing = np.split(is_missing(both), 2)
    n = len(first)
    differs = (first != second) & ~first_is_missing & ~second_is_missing
    if takes_first:  # a later value is no stand-in for one that changes
        account.reading.append(
            f"Column {quoted(both.name)} changes within {counted(int(differs.sum()), 'subject')}; "
            "the value in the first time's row was taken."
        )
        return both.select(slice(n))
    if differs.any():
        cure = (
            "It needs one value for each subject. To take the value in the first time's row, give "
            f"--first-value {quoted(both.name)}."
        )
        raise both.select(slice(n, None)).fault(differs, "changes within a subject", cure)
    return both.select(np.arange(n) + np.where(first_is_missing, n, 0))


class SubjectColumns:
    """Reads the columns that have one value for each subject. `records` has the positions of each one's two rows."""

    def __init__(self, table: Table, records: NDArray[np.int64], options: ReadingOptions, account: Account) -> None:
        self._table = table
        self._options = options
        self._account = account
        self._is_wide = np.array_equal(*records)
        self._records = records[0] if self._is_wide else records.ravel()
        names = checks.one_or_more("first_value", options.first_value) if options.first_value else []
        self._taking_first = {named(table.names, name, "--first-value") for name in names}

    def _cells(self, position: int) -> TypedColumn:
        column = self._table.column(position)
        if column.kind is Kind.TEXT and self._table.holds_only_text():
            column = replace(column, kind=None)
        return column.select(self._records)

    def _single(self, column: TypedColumn, position: int) -> TypedColumn:
        if self._table.guessed_encoding is not None and column.kind is Kind.FACTOR:
            self._note_garbled(column)
        if self._is_wide:
            return column
        return _one_for_each_subject(column, position in self._taking_first, self._account)

    def _note_garbled(self, column: TypedColumn) -> None:
        labels, _ = column.distinct()
        garbled = [label for label in labels if _GARBLED.search(label)]
        if not garbled:
            return
        cause = f"The file is not UTF-8, and was taken as {self._table.guessed_encoding}."
        cure = f"in {quoted(column.name)} look wrong, give --encoding."
        # Clusters can be patients.
        note = naming_subjects(
            f"{cause} If labels such as {quoted(garbled[0])} {cure}", f"{cause} If labels {cure}", "data"
        )
        if note not in self._account.notes:
            self._account.notes.append(note)

    def _note_short_labels(self, column: TypedColumn) -> None:
        """Whoever asks to drop incomplete rows may expect these to go."""
        labels, _ = column.distinct()
        short = [label for label in labels if label.casefold() in SHORT_LABELS]
        if short:
            self._account.notes.append(
                f"In covariate {quoted(column.name)}, {listing(short)} counts as a level, so those rows were not left "
                "out. If it means missing, empty those cells."
            )

    def covariate(self, position: int) -> TypedColumn:
        column = _as_covariate(self._cells(position), self._options.decimal, self._table.delimiter, self._account)
        if self._options.drop_incomplete and column.kind is Kind.FACTOR:
            self._note_short_labels(column)
        return self._single(column, position)

    def groups(self, position: int) -> TypedColumn:
        return self._single(_as_groups(self._cells(position)), position)
