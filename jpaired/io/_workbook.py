"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jpaired._support.errors import InputError
from jpaired._support.wording import first_few
from jpaired.columns.cells import quoted, text_of
from jpaired.columns.typed import Kind, TypedColumn
from jpaired.io._choice import position_of
from jpaired.io._error_cells import column_number, error_cells
from jpaired.io._header import find_header, likely_header, table_below_header
from jpaired.io._missing import MISSING_WORDS
from jpaired.io._names import listing
from jpaired.io._options import ReadingOptions
from jpaired.io._roles import find_roles
from jpaired.io._table import Account, Table

MAX_UNPACKED_BYTES = 2**30
_MAX_SHEET_CELLS = 50_000_000
_DAMAGED = "The file is no workbook that can be opened: it is damaged, encrypted or of another kind. Save it again."


def _check_size(content: bytes) -> None:
    """Refuse before parsing, since the parser holds a sheet's whole rectangle in memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"The workbook unpacks to over the limit of {MAX_UNPACKED_BYTES >> 20} MiB. Export a CSV.")
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                with archive.open(name) as sheet:
                    corner = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d+)"', sheet.read(4096))
                if corner:
                    width = column_number(corner[1].decode())
                    if width * int(corner[2]) > _MAX_SHEET_CELLS:
                        raise InputError(
                            f"A sheet reaches to cell {(corner[1] + corner[2]).decode()}; the limit is "
                            f"{_MAX_SHEET_CELLS:,} cells. Delete stray cells, or export a CSV."
                        )


class _Sheet(NamedTuple):
    """`merged` has the first and the last cell, as (row, column) from 0, of each merged range."""

    rows: list[list[Any]]
    hidden: bool
    merged: Sequence[tuple[tuple[int, int], tuple[int, int]]]


def _sheets(content: bytes, wanted: str | int | None) -> dict[str, _Sheet]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        if content.startswith(b"PK"):
            _check_size(content)
        with CalamineWorkbook.from_filelike(io.BytesIO(content)) as book:
            names = (
                book.sheet_names
                if wanted is None
                else [book.sheet_names[position_of(book.sheet_names, wanted, "sheet")]]
            )
            hidden = {own.name for own in book.sheets_metadata if own.visible != SheetVisibleEnum.Visible}
            sheets = {name: book.get_sheet_by_name(name) for name in names}
            return {
                name: _Sheet(sheet.to_python(skip_empty_area=False), name in hidden, sheet.merged_cell_ranges or ())
                for name, sheet in sheets.items()
            }
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException:  # a panic of the parser is no Exception
        raise InputError(_DAMAGED) from None


def _with_kind(column: TypedColumn) -> TypedColumn:
    """A sheet has no type for a column, but it does show digits that were entered as text."""
    for cell in column.values:
        if not isinstance(cell, str) or not (cell.isdecimal() or cell.casefold() in MISSING_WORDS):
            return column
    return replace(column, kind=Kind.TEXT, missing_codes=("NA",))


def _unmerged(table: Table, sheet: _Sheet, options: ReadingOptions, account: Account) -> Table:
    """Let a cell that is merged downwards stand in each of its rows. A time or a status belongs to one row alone."""
    roles = find_roles(table.names, options)
    own = {position for side in (roles.first, roles.second) for position in (*side.time, side.status)}
    filled: dict[int, TypedColumn] = {}
    for (top, column), (bottom, _) in sheet.merged:
        if bottom > top >= table.rows[:1].sum() - 1 and column not in own and column < len(table.names):
            cells = filled.setdefault(column, table.fetch(column)).values
            for position in range(*np.searchsorted(table.rows, [top + 1, bottom + 2])):
                cells[position] = sheet.rows[top][column]
    if filled:
        account.reading.append(
            f"Merged cells count in each of their rows, in {listing([table.names[at] for at in filled])}."
        )
    return replace(table, fetch=lambda position: _with_kind(filled.get(position) or table.fetch(position)))


def _table(content: bytes, name: str, sheet: _Sheet, options: ReadingOptions, account: Account) -> Table:
    rows, errors = sheet.rows, error_cells(content, name)
    blank = {number for number, row in enumerate(rows) if not any(map(text_of, row))}
    for (row, column), error in (errors or {}).items():
        rows += [[] for _ in range(row + 1 - len(rows))]
        if row in blank or not rows[row]:
            blank.add(row)
            rows[row] = [*rows[row], *[""] * (column + 1 - len(rows[row]))]
            rows[row][column] = error
    table = table_below_header(rows, np.arange(1, len(rows) + 1), options, account)
    if errors is None and table.rows.size and (skipped := sorted(row + 1 for row in blank if row >= table.rows[0] - 1)):
        account.notes.append(
            f"Row {first_few(skipped)} was skipped as empty. In this file format a row of errors such as #REF! looks "
            "empty too; check it, or save the file as .xlsx."
        )
    return _unmerged(table, sheet, options, account)


def read_workbook(content: bytes, options: ReadingOptions, account: Account) -> Table:
    sheets = {name: own for name, own in _sheets(content, options.sheet).items() if likely_header(own.rows)[1]}
    if not sheets:
        raise InputError("The sheet is empty. It needs a header and a row for each pair.")
    fitting = [name for name, own in sheets.items() if find_header(own.rows, options) is not None]
    fitting = [name for name in fitting if not sheets[name].hidden] or fitting
    if len(fitting) > 1:
        raise InputError(f"More than one sheet holds pairs: {listing(fitting)}. Choose one with --sheet.")
    name = (fitting or sorted(sheets, key=lambda name: sheets[name].hidden))[0]
    account.reading.append(f"Sheet {quoted(name)} of a workbook." + " It is hidden." * sheets[name].hidden)
    if sheets[name].hidden and options.sheet is None:
        account.notes.append(
            f"The hidden sheet {quoted(name)} was read, since no visible one has the columns of pairs. "
            "It may be out of date; confirm it with --sheet."
        )
    try:
        return _table(content, name, sheets[name], options, account)
    except InputError as error:
        if fitting or len(sheets) == 1:
            raise
        raise InputError(
            f"Sheet {quoted(name)}: {error} For another sheet, give --sheet: {listing([*sheets])}."
        ) from None
