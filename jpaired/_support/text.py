"""Users' text, made safe for a terminal or a spreadsheet."""

import csv
import html
import io
import math
import re
from collections.abc import Iterable, Mapping

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_FORMULA_START = ("=", "+", "-", "@")


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def _cell(value: object) -> object:
    if isinstance(value, str):
        text = printable(value)
        # A spreadsheet would run such a cell as a formula.
        return "'" + text if text.lstrip().startswith(_FORMULA_START) else text
    return "" if isinstance(value, float) and math.isnan(value) else value


def to_csv(records: Iterable[Mapping[str, object]]) -> str:
    """Write records as CSV, with an empty cell where a record lacks a key."""
    rows = list(records)
    keys = list(dict.fromkeys(key for row in rows for key in row))
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerows([map(_cell, keys)] if rows else [])
    writer.writerows([_cell(row.get(key)) for key in keys] for row in rows)
    return out.getvalue()


def aligned(rows: Iterable[Iterable[str]], left: int = 1) -> list[str]:
    """Lay cells out in columns: the first `left` flush left, the others flush right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if index < left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    ]


class ShownAsText:
    """Gives a notebook the text that a terminal gets."""

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
