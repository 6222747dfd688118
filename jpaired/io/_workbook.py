"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from typing import Any

import numpy as np

from jpaired._support import InputError
from jpaired.io._header import find_header, likely_header, table_below_header
from jpaired.io._names import key, listing
from jpaired.io._options import Options
from jpaired.io._table import Account, Table, quoted

MAX_UNPACKED_BYTES = 2**30
MAX_CELLS = 50_000_000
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
                    width = sum((letter - 64) * 26**place for place, letter in enumerate(corner[1][::-1]))
                    if width * int(corner[2]) > MAX_CELLS:
                        raise InputError(
                            f"A sheet reaches to cell {(corner[1] + corner[2]).decode()}; the limit is "
                            f"{MAX_CELLS:,} cells. Delete stray cells, or export a CSV."
                        )


def _chosen_sheet(names: list[str], wanted: str | int) -> str:
    found = [name for name in names if name == str(wanted)] or [name for name in names if key(name) == key(str(wanted))]
    if len(found) == 1:
        return found[0]
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise InputError(f"There is no sheet {quoted(wanted)}. Give --sheet a number from 1, or one of: {listing(names)}.")


def _sheets(content: bytes, wanted: str | int | None) -> dict[str, list[list[Any]]]:
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            _check_size(content)
        with CalamineWorkbook.from_filelike(io.BytesIO(content)) as book:
            names = book.sheet_names if wanted is None else [_chosen_sheet(book.sheet_names, wanted)]
            return {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException:  # a panic of the parser is no Exception
        raise InputError(_DAMAGED) from None


def read_workbook(content: bytes, options: Options, account: Account) -> Table:
    sheets = {name: rows for name, rows in _sheets(content, options.sheet).items() if likely_header(rows)[1]}
    if not sheets:
        raise InputError("The sheet is empty. It needs a header and a row for each pair.")
    fitting = [name for name, rows in sheets.items() if find_header(rows, options) is not None]
    if len(fitting) > 1:
        raise InputError(f"More than one sheet holds pairs: {listing(fitting)}. Choose one with --sheet.")
    name = (fitting or list(sheets))[0]
    account.reading.append(f"Sheet {quoted(name)} of a workbook.")
    try:
        return table_below_header(sheets[name], np.arange(1, len(sheets[name]) + 1), options, account)
    except InputError as error:
        if fitting or len(sheets) == 1:
            raise
        raise InputError(
            f"Sheet {quoted(name)}: {error} For another sheet, give --sheet: {listing([*sheets])}."
        ) from None
