"""From the rows of a text file or a sheet to a table: find the header, and check the rows below it."""

import re
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError
from jpaired._support.wording import counted, first_few
from jpaired.columns.cells import text_of
from jpaired.columns.typed import TypedColumn
from jpaired.io._limits import check_column_count, check_row_count
from jpaired.io._names import ColumnsNotFoundError, is_id
from jpaired.io._options import ReadingOptions
from jpaired.io._roles import find_roles
from jpaired.io._table import Account, Table

HEADER_WITHIN = 200

Row = Sequence[Any]


def _filled(row: Row) -> int:
    return sum(text_of(cell) != "" for cell in row)


def _is_comment(row: Row) -> bool:
    return bool(row) and text_of(row[0]).startswith("#")


def find_header(rows: Sequence[Row], options: ReadingOptions) -> int | None:
    """Return the first row that names the needed columns. A `#` line counts only if no other does."""
    head = rows[:HEADER_WITHIN]
    check_column_count(max(map(len, head), default=0))
    for position in sorted(range(len(head)), key=lambda at: _is_comment(head[at])):
        try:
            find_roles([text_of(cell) for cell in head[position]], options)
        except ColumnsNotFoundError:
            continue
        except InputError:
            pass  # the header, with a fault that the caller will meet and report
        return position
    return None


def likely_header(rows: Sequence[Row]) -> tuple[int, int]:
    """Return the row whose cells an error should list as the columns, and the most cells that a row has.

    It is the first of the fullest rows. A header may be one cell short, since R and pandas do not name their index.
    """
    head = rows[:HEADER_WITHIN]
    sizes = [0 if _is_comment(row) else _filled(row) for row in head] or [0]
    top = sizes.index(most := max(sizes))
    if top and sizes[top - 1] == most - 1 > 1 and any(re.fullmatch(r"[\d.,]+", text_of(cell)) for cell in head[top]):
        top -= 1
    return top, most


def _has_row_names(names: list[str], body: Sequence[Row], delimiter: str | None, starts_quoted: bool) -> bool:
    """R's write.table numbers the rows and leaves that column out of the header.

    Ids from 1 look the same where each row has a stray cell, so those need a further sign.
    """
    if not all(len(row) == len(names) + 1 and row[-1] != "" for row in body):
        return False
    firsts = [str(row[0]) for row in body]
    counts_rows = all(first == str(number) for number, first in enumerate(firsts, 1))
    if counts_rows and not is_id(names[0]):
        return True
    if starts_quoted:
        return len(set(firsts)) == len(firsts) and all(map(str.isdecimal, firsts))
    return counts_rows and delimiter != "," and all(row[0] == row[1] for row in body)


def _even_out(body: list[Row], numbers: NDArray[np.int64], names: list[str], account: Account) -> None:
    width, needed = len(names), max(at for at, name in enumerate(names) if name) + 1
    sizes = np.fromiter(map(len, body), np.int64, len(body))
    if long := [numbers[at] for at in np.flatnonzero(sizes > width) if _filled(body[at][width:])]:
        raise InputError(
            f"There are more cells than the header's {width} in row {first_few(long)}, so columns may be shifted. "
            "Put quotes round cells that hold the separator (such as decimal commas), or name every column."
        )
    if (short := numbers[sizes < needed]).size:
        account.notes.append(
            f"There are fewer cells than the header's {needed} in row {first_few(short.tolist())}. "
            "The last cells were taken as empty; check that none is missing in between."
        )
    for at in np.flatnonzero(sizes < width):
        body[at] = (*body[at], *[""] * (width - len(body[at])))


def table_below_header(
    rows: Sequence[Row],
    numbers: NDArray[np.int64],
    options: ReadingOptions,
    account: Account,
    delimiter: str | None = None,
    starts_quoted: bool = False,
) -> Table:
    """`starts_quoted` says that every line of a text file starts with a quotation mark."""
    check_row_count(len(rows))
    top = find_header(rows, options)
    if top is None:
        top, size = likely_header(rows)
        if size == 0:
            raise InputError("The file is empty, or holds only comments. It needs a header and a row for each pair.")
    names = [text_of(cell) for cell in rows[top]]
    find_roles(names, options)
    if top:
        account.reading.append(f"The header is row {numbers[top]}; the rows above it were skipped.")

    kept, comments = [], []
    for position, row in enumerate(rows[top + 1 :], top + 1):
        lead = text_of(row[0]) if row else ""
        if lead.startswith("#") and _filled(row) == 1:
            comments.append(numbers[position])
        elif lead or _filled(row):
            kept.append(position)
    if comments:
        account.reading.append(f"Skipped {counted(len(comments), 'comment')}, in row {first_few(comments)}.")
    body, numbers = [rows[position] for position in kept], numbers[np.array(kept, np.int64)]
    if body and _has_row_names(names, body, delimiter, starts_quoted):
        names.insert(0, "")
        account.reading.append("The first column has no header cell and counts the rows, as R writes it.")
    _even_out(body, numbers, names, account)

    def fetch(position: int) -> TypedColumn:
        values = np.fromiter(map(itemgetter(position), body), object, len(body))
        return TypedColumn(name=names[position], values=values, rows=numbers)

    return Table(names=names, rows=numbers, fetch=fetch, delimiter=delimiter)
