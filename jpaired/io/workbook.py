"""Read Excel and OpenDocument workbooks: the choice of a sheet, its merged cells and its cells with errors."""

import io
import posixpath
import re
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from jpaired._support.errors import InputError
from jpaired._support.wording import first_few
from jpaired.io.column_names import listing
from jpaired.io.columns import Kind, TypedColumn, quoted, text_of
from jpaired.io.header import find_header, likely_header, table_below_header
from jpaired.io.missing import MISSING_WORDS
from jpaired.io.options import ReadingOptions
from jpaired.io.packing import position_of
from jpaired.io.roles import find_roles
from jpaired.io.table import Account, Table

_WITHOUT_VALUE = re.compile(rb"""t=["']e["']|</f>\s*(?:<v ?/>|<v></v>|</c>)""")
_CELL_NAME = re.compile(r"(?P<letters>[A-Z]+)(?P<row>\d+)")
_N_LETTERS = 26
_MAX_UNPACKED_BYTES = 2**30
_MAX_SHEET_CELLS = 50_000_000
_MEBIBYTE = 2**20
# A sheet states its extent within its first bytes.
_BYTES_FOR_EXTENT = 4096
_LAST_CELL = re.compile(rb'<dimension ref="\w+:(?P<letters>[A-Z]{1,3})(?P<row>\d+)"')
_DAMAGED = "The file is no workbook that can be opened: it is damaged, encrypted or of another kind. Save it again."


def _column_number(letters: str) -> int:
    """A is 1, and AA is 27."""
    number = 0
    for letter in letters:
        number = number * _N_LETTERS + ord(letter) - ord("A") + 1
    return number


# Opening a workbook, within the limits on its size.


def _check_extent(start_of_sheet: bytes) -> None:
    last_cell = _LAST_CELL.search(start_of_sheet)
    if last_cell is None:
        return
    letters = last_cell["letters"].decode()
    row = last_cell["row"].decode()
    if _column_number(letters) * int(row) > _MAX_SHEET_CELLS:
        raise InputError(
            f"A sheet reaches to cell {letters}{row}; the limit is "
            f"{_MAX_SHEET_CELLS:,} cells. Delete stray cells, or export a CSV."
        )


def _check_size(content: bytes) -> None:
    """Refuse before parsing, since the parser holds a sheet's whole rectangle in memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > _MAX_UNPACKED_BYTES:
            limit = _MAX_UNPACKED_BYTES // _MEBIBYTE
            raise InputError(f"The workbook unpacks to over the limit of {limit} MiB. Export a CSV.")
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                with archive.open(name) as sheet:
                    _check_extent(sheet.read(_BYTES_FOR_EXTENT))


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
            names = book.sheet_names
            if wanted is not None:
                names = [names[position_of(names, wanted, "sheet")]]
            hidden = {entry.name for entry in book.sheets_metadata if entry.visible != SheetVisibleEnum.Visible}
            sheets = {}
            for name in names:
                sheet = book.get_sheet_by_name(name)
                rows = sheet.to_python(skip_empty_area=False)
                sheets[name] = _Sheet(rows, hidden=name in hidden, merged=sheet.merged_cell_ranges or ())
            return sheets
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException:  # a panic of the parser is no Exception
        raise InputError(_DAMAGED) from None


# Cells with errors such as #REF!. The parser gives them as empty, so they are sought in the sheet's XML.


def _link_to_sheet(archive: zipfile.ZipFile, name: str) -> str:
    workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    for sheet in workbook.iterfind(".//{*}sheet"):
        if sheet.get("name") == name:
            for attribute, value in sheet.items():
                if attribute.endswith("}id"):
                    return value
    raise KeyError(name)


def _sheet_path(archive: zipfile.ZipFile, name: str) -> str:
    link_id = _link_to_sheet(archive, name)
    for link in ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels")):
        if link.get("Id") == link_id:
            # A target starts from the workbook's folder, or else from the root.
            return posixpath.join("/xl", link.attrib["Target"]).removeprefix("/")
    raise KeyError(link_id)


def _holds_error(cell: ElementTree.Element) -> bool:
    if cell.get("t") == "e":
        return True
    # A formula for text may well give an empty one.
    return not cell.findtext("{*}v") and cell.find("{*}f") is not None and cell.get("t") != "str"


def _errors_in_sheet(xml: bytes) -> dict[tuple[int, int], str] | None:
    if not _WITHOUT_VALUE.search(xml):
        return {}
    errors = {}
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if not element.tag.endswith("}c"):
            continue
        if _holds_error(element):
            place = _CELL_NAME.fullmatch(element.get("r", ""))
            if place is None:
                return None
            row = int(place["row"]) - 1
            column = _column_number(place["letters"]) - 1
            errors[row, column] = element.findtext("{*}v") or "#N/A"
        element.clear()
    return errors


def _error_cells(content: bytes, sheet: str) -> dict[tuple[int, int], str] | None:
    """Map (row, column), from 0, to the error. A formula with no stored value counts. None: the format hides them."""
    if not content.startswith(b"PK"):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "content.xml" in archive.namelist():
            return None if b'value-type="error"' in archive.read("content.xml") else {}
        try:
            xml = archive.read(_sheet_path(archive, sheet))
        except KeyError:
            return None
    return _errors_in_sheet(xml)


# From a sheet to a table.


def _with_kind(column: TypedColumn) -> TypedColumn:
    """A sheet has no type for a column, but it does show digits that were entered as text."""
    for cell in column.values:
        if not isinstance(cell, str) or not (cell.isdecimal() or cell.casefold() in MISSING_WORDS):
            return column
    return replace(column, kind=Kind.TEXT, missing_codes=("NA",))


def _unmerged(table: Table, sheet: _Sheet, options: ReadingOptions, account: Account) -> Table:
    """Let a cell that is merged downwards stand in each of its rows. A time or a status belongs to one row alone."""
    roles = find_roles(table.names, options)
    times_and_statuses = {*roles.first.time, roles.first.status, *roles.second.time, roles.second.status}
    # A sheet's cells count from 0, and the table's rows from 1.
    first_data_row = table.rows[0] - 1 if table.rows.size else 0
    filled: dict[int, TypedColumn] = {}
    for (top, position), (bottom, _) in sheet.merged:
        spans_data_rows = first_data_row <= top < bottom
        if not spans_data_rows or position in times_and_statuses or position >= len(table.names):
            continue
        if position not in filled:
            filled[position] = table.fetch(position)
        start = np.searchsorted(table.rows, top + 1, side="left")
        stop = np.searchsorted(table.rows, bottom + 1, side="right")
        for index in range(start, stop):
            filled[position].values[index] = sheet.rows[top][position]
    if filled:
        names = [table.names[position] for position in filled]
        account.reading.append(f"Merged cells count in each of their rows, in {listing(names)}.")

    def fetch(position: int) -> TypedColumn:
        column = filled[position] if position in filled else table.fetch(position)
        return _with_kind(column)

    return replace(table, fetch=fetch)


def _write_errors(rows: list[list[Any]], blank: set[int], errors: dict[tuple[int, int], str]) -> None:
    """Put the errors into the rows that hold nothing else, so that those are not skipped as empty."""
    n_parsed = len(rows)
    for (row, column), error in errors.items():
        if row < n_parsed and row not in blank:
            continue
        while len(rows) <= row:
            rows.append([])
        padding = [""] * (column + 1 - len(rows[row]))
        rows[row] = rows[row] + padding
        rows[row][column] = error


def _note_blank_rows(table: Table, blank: set[int], account: Account) -> None:
    if table.rows.size == 0:
        return
    numbers = sorted(row + 1 for row in blank)
    skipped = [number for number in numbers if number >= table.rows[0]]
    if skipped:
        account.notes.append(
            f"Row {first_few(skipped)} was skipped as empty. In this file format a row of errors such as #REF! looks "
            "empty too; check it, or save the file as .xlsx."
        )


def _table(content: bytes, name: str, sheet: _Sheet, options: ReadingOptions, account: Account) -> Table:
    rows = sheet.rows
    errors = _error_cells(content, name)
    blank = {position for position, row in enumerate(rows) if not any(map(text_of, row))}
    if errors:
        _write_errors(rows, blank, errors)
    table = table_below_header(rows, np.arange(1, len(rows) + 1), options, account)
    if errors is None:
        _note_blank_rows(table, blank, account)
    return _unmerged(table, sheet, options, account)


def _has_content(sheet: _Sheet) -> bool:
    _, most_cells = likely_header(sheet.rows)
    return most_cells > 0


def _visible_if_any(names: list[str], sheets: dict[str, _Sheet]) -> list[str]:
    visible = [name for name in names if not sheets[name].hidden]
    return visible or names


def read_workbook(content: bytes, options: ReadingOptions, account: Account) -> Table:
    """Return the table of the sheet that --sheet names, or else of the one that holds pairs."""
    sheets = {name: sheet for name, sheet in _sheets(content, options.sheet).items() if _has_content(sheet)}
    if not sheets:
        raise InputError("The sheet is empty. It needs a header and a row for each pair.")
    fitting = [name for name, sheet in sheets.items() if find_header(sheet.rows, options) is not None]
    # Where no sheet fits, one is read all the same, for an error that lists its columns.
    candidates = _visible_if_any(fitting or list(sheets), sheets)
    if fitting and len(candidates) > 1:
        raise InputError(f"More than one sheet holds pairs: {listing(candidates)}. Choose one with --sheet.")
    name = candidates[0]
    description = f"Sheet {quoted(name)} of a workbook."
    if sheets[name].hidden:
        description += " It is hidden."
    account.reading.append(description)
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
            f"Sheet {quoted(name)}: {error} For another sheet, give --sheet: {listing(list(sheets))}."
        ) from None
