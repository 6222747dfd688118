"""Single cells of any type, and their spelling."""

import datetime as dt
import math
import numbers
import re
import unicodedata
from typing import Any

import numpy as np

# Not Unicode's compatibility form, which would turn 13 with a raised footnote mark 1 into 131.
_PLAIN: dict[int, int | str | None] = {
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\xad")),
    **dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f\u3000"), " "),
    **{wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)},
    0x2212: "-",
}
_LONGEST_QUOTE = 40


def is_absent(cell: object) -> bool:
    """Recognise None, NaN and pandas's two missing values, without importing pandas."""
    if isinstance(cell, float):
        return math.isnan(cell)
    return cell is None or type(cell).__name__ in ("NAType", "NaTType")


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


def text_of(cell: Any) -> str:
    """Spell a cell of a file as `label_text` does, but without padding and invisible marks. A missing one is empty."""
    if isinstance(cell, str):
        if not cell.isascii():
            cell = unicodedata.normalize("NFC", cell).translate(_PLAIN)
        return cell.strip()
    if isinstance(cell, bytes):
        return text_of(decoded(cell))
    if is_absent(cell):
        return ""
    if isinstance(cell, bool | np.bool_):
        return str(bool(cell))
    if isinstance(cell, numbers.Real) and float(cell).is_integer():
        return str(int(cell))  # type: ignore[call-overload]
    if isinstance(cell, dt.date):
        return cell.isoformat()
    return str(cell)


def quoted(text: object) -> str:
    shown = str(text)
    if len(shown) > _LONGEST_QUOTE:
        shown = shown[:_LONGEST_QUOTE] + "..."
    return repr(shown)


def plain_code(text: str) -> str:
    """Let "9.0" and "9,00" be the code 9."""
    return re.sub(r"(?<=\d)[.,]0+$", "", text)
