"""Which cells are missing: by their text, by a declared code, or by a code's label."""

import re
from collections.abc import Collection

import numpy as np

from jpaired.io.columns import TypedColumn, as_floats, plain_code

# What programs write in an empty cell.
MISSING_MARKS = frozenset(
    {"", ".", "NA", "NaN", "nan", "NaT", "<NA>", "NULL", "\\N"}
    | {"#N/A", "#NULL!", "#SPILL!", "#CALC!", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?"}
)
# Among numbers these stand for a missing one, as in "not evaluated". Among words they are levels.
SHORT_LABELS = frozenset({"-", "\u2013", "ne", "nd", "nat"})
_UNKNOWN_WORDS = frozenset(
    {"?", "n/a", "n.a.", "missing", "unknown", "[not available]", "[not applicable]", "[unknown]"}
    | {"not done", "not known", "not available", "not applicable", "not evaluable", "not evaluated", "not assessed"}
    | {"not recorded", "not reported", "no data", "unk", "n.d.", "unbekannt", "don't know", "refused"}
)
# All of these, in lower case.
MISSING_WORDS = frozenset(map(str.casefold, MISSING_MARKS)) | SHORT_LABELS | _UNKNOWN_WORDS
_CODE_IN_KEY = re.compile(r"(?<![\w.])(-?\d+) *[=:] *([^\d,;()\[\]=:]+)")


def means_unknown(label: str) -> bool:
    """Recognise labels such as "Not done", "status unknown" and "missing / not_evaluable"."""
    text = re.sub(r"\b(?:status|value|date|time)\b", "", label.casefold().replace("_", " ")).strip()
    if not text:
        return False
    parts = [part.strip(" []") for part in re.split(r"[/,;()]| or ", text)]
    return text in MISSING_WORDS or all(part in MISSING_WORDS for part in parts)


def without_codes(column: TypedColumn, codes: Collection[str]) -> TypedColumn:
    """Make the cells with these codes missing."""
    if not codes:
        return column
    texts, numbers = column.distinct()
    is_gap = np.array([text in codes or plain_code(text) in codes for text in texts], bool)
    return column.emptied(is_gap[numbers])


def without_declared_gaps(column: TypedColumn) -> TypedColumn:
    """Make the cells missing whose code or range the file declares as missing."""
    if column.missing_range is not None:
        least, greatest = column.missing_range
        values = as_floats(column.values)
        column = column.emptied((least <= values) & (values <= greatest))
    return without_codes(column, column.missing_codes)


def without_unknowns(column: TypedColumn, apart_from: Collection[str] = ()) -> TypedColumn:
    """Empty the cells whose code stands for "unknown", by a value label or by a key in the column's name or label.

    `apart_from` are value labels, in lower case, that do not count.
    """
    meanings = _CODE_IN_KEY.findall(f"{column.name};{column.label}")
    for code, label in column.value_labels.items():
        if label.casefold() not in apart_from:
            meanings.append((code, label))
    return without_codes(column, {code for code, label in meanings if means_unknown(label)})
