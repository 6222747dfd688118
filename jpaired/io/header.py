"""From the rows of a text file or a sheet to a table: find the header, and check the rows below it."""

import re
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError
from jpaired._support.wording import counted, first_few
from jpaired.io.column_names import ColumnsNotFoundError, is_id
from jpaired.io.columns import TypedColumn, text_of
from jpaired.io.options import ReadingOptions
from jpaired.io.roles import find_roles
from jpaired.io.table import Account, Table, check_column_count, check_row_count

HEADER_WITHIN = 200
_NUMERAL = re.compile(r"[\d.,]+")

_Row = Sequence[Any]


def _n_filled(row: _Row) -> int:
    return sum(text_of(cell) != "" for cell in row)


def _is_comment(row: _Row) -> bool:
    return bool(row) and text_of(row[0]).startswith("#")


def find_header(rows: Sequence[_Row], options: ReadingOptions) -> int | None:
    """Return the first row that names the needed columns. A `#` line counts only if no other does."""
    head = rows[:HEADER_WITHIN]
    check_column_count(max(map(len, head), default=0))
    comments_last = sorted(range(len(head)), key=lambda position: _is_comment(head[position]))
    for position in comments_last:
        try:
            find_roles([text_of(cell) for cell in head[position]], options)
        except ColumnsNotFoundError:
            continue
        except InputError:
            pass  # the header, with a fault that the caller will meet and report
        return position
    return None


def likely_header(rows: Sequence[_Row]) -> tuple[int, int]:
    """Return the row whose cells an error should list as the columns, and the most cells that a row has.

    It is the first of the fullest rows. A header may be one cell short, since R and pandas do not name their index.
    """
    head = rows[:HEADER_WITHIN]
    if not head:
        return 0, 0
    sizes = [0 if _is_comment(row) else _n_filled(row) for row in head]
    most_cells = max(sizes)
    fullest = sizes.index(most_cells)
    follows_short_row = fullest > 0 and most_cells > 2 and sizes[fullest - 1] == most_cells - 1
    if follows_short_row and any(_NUMERAL.fullmatch(text_of(cell)) for cell in head[fullest]):
        return fullest - 1, most_cells
    return fullest, most_cells


def _header_position(rows: Sequence[_Row], options: ReadingOptions) -> int:
    position = find_header(rows, options)
    if position is not None:
        return position
    position, most_cells = likely_header(rows)
    if most_cells == 0:
        raise InputError("The file is empty, or holds only comments. It needs a header and a row for each pair.")
    return position


def _data_positions(rows: Sequence[_Row], numbers: NDArray[np.int64], start: int, account: Account) -> list[int]:
    """Pass over empty rows and comments."""
    positions = []
    comments = []
    for position, row in enumerate(rows[start:], start):
        first_cell = text_of(row[0]) if row else ""
        if first_cell.startswith("#") and _n_filled(row) == 1:
            comments.append(numbers[position])
        elif first_cell or _n_filled(row):
            positions.append(position)
    if comments:
        account.reading.append(f"Skipped {counted(len(comments), 'comment')}, in row {first_few(comments)}.")
    return positions


def _has_row_names(names: list[str], body: Sequence[_Row], delimiter: str | None, starts_quoted: bool) -> bool:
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


def _even_out(body: list[_Row], numbers: NDArray[np.int64], names: list[str], account: Account) -> None:
    """Refuse rows that are too long, and pad those that are too short."""
    width = len(names)
    sizes = np.fromiter(map(len, body), np.int64, len(body))
    too_long = [numbers[position] for position in np.flatnonzero(sizes > width) if _n_filled(body[position][width:])]
    if too_long:
        raise InputError(
            f"There are more cells than the header's {width} in row {first_few(too_long)}, so columns may be shifted. "
            "Put quotes round cells that hold the separator (such as decimal commas), or name every column."
        )
    named_width = 1 + max(position for position, name in enumerate(names) if name)
    too_short = numbers[sizes < named_width].tolist()
    if too_short:
        account.notes.append(
            f"There are fewer cells than the header's {named_width} in row {first_few(too_short)}. "
            "The last cells were taken as empty; check that none is missing in between."
        )
    for position in np.flatnonzero(sizes < width):
        padding = [""] * (width - len(body[position]))
        body[position] = (*body[position], *padding)


def table_below_header(
    rows: Sequence[_Row],
    numbers: NDArray[np.int64],
    options: ReadingOptions,
    account: Account,
    delimiter: str | None = None,
    starts_quoted: bool = False,
) -> Table:
    """Return the table that starts at the header. `numbers` are those of the rows in the user's file.

    `starts_quoted` says that every line of a text file starts with a quotation mark.
    """
    check_row_count(len(rows))
    header = _header_position(rows, options)
    names = [text_of(cell) for cell in rows[header]]
    find_roles(names, options)  # a fault of the header is reported before any of the rows
    if header > 0:
        account.reading.append(f"The header is row {numbers[header]}; the rows above it were skipped.")

    positions = _data_positions(rows, numbers, header + 1, account)
    body = [rows[position] for position in positions]
    numbers = numbers[np.array(positions, np.int64)]
    if body and _has_row_names(names, body, delimiter, starts_quoted):
        names.insert(0, "")
        account.reading.append("The first column has no header cell and counts the rows, as R writes it.")
    _even_out(body, numbers, names, account)

    def fetch(position: int) -> TypedColumn:
        values = np.fromiter(map(itemgetter(position), body), object, len(body))
        return TypedColumn(name=names[position], values=values, rows=numbers)

    return Table(names=names, rows=numbers, fetch=fetch, delimiter=delimiter)
