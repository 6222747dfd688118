"""Delimited text: encoding, separator and quoting."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError
from jpaired.io._header import HEADER_WITHIN, find_header, likely_header, table_below_header
from jpaired.io._limits import MAX_BYTES, check_row_count
from jpaired.io._options import ReadingOptions
from jpaired.io._table import Account, Table

_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
# UTF-32 comes first, since its little-endian mark starts like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
    (codecs.BOM_UTF8, "UTF-8"),
)
_SAMPLE = 2**20
_LINE_END = re.compile(r"\r\n|\r|\n")
_UNQUOTED_LINE = re.compile(r'[\r\n][^"\r\n]')
_NOT_TEXT = "The file is binary or damaged, not a table. Save it as CSV or as an Excel workbook."


def _likely_encodings(content: bytes) -> list[str]:
    if marked := [name for mark, name in _MARKS if content.startswith(mark)]:
        return marked[:1]
    head = content[:2000]
    for offset, name in ((1, "UTF-16-LE"), (0, "UTF-16-BE")):
        if head[offset::2].count(0) > len(head) / 4 > 4 * head[1 - offset :: 2].count(0):
            return [name]
    return ["UTF-8", "cp1252", "latin-1"]


def _decode(content: bytes, chosen: str | None) -> tuple[str, str]:
    encodings = [chosen] if chosen else _likely_encodings(content)
    for encoding in encodings:
        try:
            text = content.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
        except LookupError:
            raise InputError(f"There is no text encoding {encoding!r}. Try --encoding utf-8 or cp1252.") from None
        except UnicodeError:
            continue
        if "\0" in text or len(re.findall("[\x01-\x08\x0e-\x1a\x1c-\x1f]", text[:4000])) > 2 + len(text[:4000]) / 50:
            raise InputError(_NOT_TEXT)
        return text, encoding
    raise InputError(f"The file is not valid {encodings[0]}: it is damaged, or it needs another --encoding.")


def _head(text: str, delimiter: str) -> list[list[str]]:
    rows: list[list[str]] = []
    reader = csv.reader(io.StringIO(text[:_SAMPLE], newline=""), delimiter=delimiter, skipinitialspace=True)
    with suppress(csv.Error):
        rows.extend(islice(reader, HEADER_WITHIN))
    return rows


def _delimiter(text: str, options: ReadingOptions) -> str:
    """Take the separator under which a header names the columns, or else the one that gives the most cells."""
    heads = {delimiter: _head(text, delimiter) for delimiter in _DELIMITERS}
    headers = {delimiter: at for delimiter, rows in heads.items() if (at := find_header(rows, options)) is not None}
    # A title such as "PFS1 and PFS2" would pass for a header with spaces between its names.
    explicit = [delimiter for delimiter in _DELIMITERS if delimiter != " "]
    if fitting := [delimiter for delimiter in explicit if delimiter in headers]:
        return max(fitting, key=lambda delimiter: headers[delimiter])
    widest = max(explicit, key=lambda delimiter: likely_header(heads[delimiter])[1])
    return " " if likely_header(heads[widest])[1] < 2 <= likely_header(heads[" "])[1] else widest


@contextmanager
def _long_cells_allowed() -> Iterator[None]:
    """The parser's limit is one for the whole process, so it is put back."""
    usual = csv.field_size_limit(MAX_BYTES)
    try:
        yield
    finally:
        csv.field_size_limit(usual)


def _parse(text: str, delimiter: str, account: Account) -> tuple[list[tuple[str, ...]], NDArray[np.int64]]:
    """Return the rows, and the line on which each starts."""
    # Strict quoting finds an open quote, but would also refuse harmless spaces after a closing one.
    if delimiter != " " and '" ' in text:
        text = re.sub(rf'" +(?=[{re.escape(delimiter)}\r\n]|$)', '"', text)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: list[tuple[str, ...]] = []
    try:
        rows.extend(map(tuple, reader))
    except csv.Error as error:
        raise InputError(
            f"Row {len(rows) + 1} is damaged ({error}). Look there for a quotation mark that is not closed."
        ) from None
    if reader.line_num == len(rows):
        return rows, np.arange(1, len(rows) + 1)
    heights = np.array([1 + sum(len(_LINE_END.findall(cell)) for cell in row) for row in rows])
    starts = np.cumsum(heights) - heights + 1
    for at in np.flatnonzero(heights > 1):
        if max(cell.count(delimiter) for cell in rows[at]) >= (heights[at] - 1) * max(2, len(rows[at]) - 1):
            account.notes.append(
                f"A quoted cell in row {starts[at]} runs over {heights[at]} lines that look like rows of data. "
                "If they are, remove the stray quotation marks."
            )
    return rows, starts


def read_delimited(content: bytes, options: ReadingOptions, account: Account) -> Table:
    if options.sheet is not None:
        raise InputError("--sheet is for workbooks, and this is a text file. Leave the flag out.")
    text, encoding = _decode(content, options.encoding)
    check_row_count(max(text.count("\n"), text.count("\r")))
    if declared := re.match(r'"?sep=(.)"?[^\r\n]*', text, re.IGNORECASE):
        text = text[declared.end() :]
    delimiter = declared[1] if declared and declared[1] not in '"\r' else _delimiter(text, options)
    account.reading.append(f"Text in {encoding}, separated by {_DELIMITERS.get(delimiter, repr(delimiter))}.")
    with _long_cells_allowed():
        rows, numbers = _parse(text, delimiter, account)
    starts_quoted = text.startswith('"') and _UNQUOTED_LINE.search(text) is None
    return table_below_header(rows, numbers, options, account, delimiter, starts_quoted)
