"""Read delimited text: find its encoding and its separator, and split it into rows."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError
from jpaired.io.header import HEADER_WITHIN, find_header, likely_header, table_below_header
from jpaired.io.options import ReadingOptions
from jpaired.io.table import MAX_BYTES, Account, Table, check_row_count

_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
# UTF-32 comes first, since its little-endian mark starts like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
    (codecs.BOM_UTF8, "UTF-8"),
)
_BYTES_FOR_ENCODING = 2000
_CHARACTERS_FOR_BINARY = 4000
_CHARACTERS_FOR_HEADER = 2**20
# Text may hold this many control characters, and one more in each stretch of this length.
_STRAY_CONTROLS = 2
_CHARACTERS_FOR_A_CONTROL = 50
_CONTROL = re.compile("[\x01-\x08\x0e-\x1a\x1c-\x1f]")
_BYTE_ORDER_MARK = "\ufeff"
_DOS_END_OF_FILE = "\x1a"
_SEP_LINE = re.compile(r'"?sep=(?P<delimiter>.)"?[^\r\n]*', re.IGNORECASE)
_LINE_END = re.compile(r"\r\n|\r|\n")
_UNQUOTED_LINE = re.compile(r'[\r\n][^"\r\n]')
_NOT_TEXT = "The file is binary or damaged, not a table. Save it as CSV or as an Excel workbook."


# The encoding.


def _likely_encodings(content: bytes) -> list[str]:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return [name]
    # In UTF-16, Latin text has a zero in most high bytes, and in hardly any low byte.
    head = content[:_BYTES_FOR_ENCODING]
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    many = len(head) / 4
    few = many / 4
    if odd_zeros > many and even_zeros < few:
        return ["UTF-16-LE"]
    if even_zeros > many and odd_zeros < few:
        return ["UTF-16-BE"]
    return ["UTF-8", "cp1252", "latin-1"]


def _looks_binary(text: str) -> bool:
    if "\0" in text:
        return True
    head = text[:_CHARACTERS_FOR_BINARY]
    return len(_CONTROL.findall(head)) > _STRAY_CONTROLS + len(head) / _CHARACTERS_FOR_A_CONTROL


def _decode(content: bytes, chosen: str | None) -> tuple[str, str]:
    encodings = [chosen] if chosen else _likely_encodings(content)
    for encoding in encodings:
        try:
            text = content.decode(encoding).lstrip(_BYTE_ORDER_MARK).rstrip(_DOS_END_OF_FILE)
        except LookupError:
            raise InputError(f"There is no text encoding {encoding!r}. Try --encoding utf-8 or cp1252.") from None
        except UnicodeError:
            continue
        if _looks_binary(text):
            raise InputError(_NOT_TEXT)
        return text, encoding
    raise InputError(f"The file is not valid {encodings[0]}: it is damaged, or it needs another --encoding.")


# The separator.


def _head(text: str, delimiter: str) -> list[list[str]]:
    rows: list[list[str]] = []
    reader = csv.reader(
        io.StringIO(text[:_CHARACTERS_FOR_HEADER], newline=""), delimiter=delimiter, skipinitialspace=True
    )
    with suppress(csv.Error):
        rows.extend(islice(reader, HEADER_WITHIN))
    return rows


def _most_cells(rows: list[list[str]]) -> int:
    _, most_cells = likely_header(rows)
    return most_cells


def _likely_delimiter(text: str, options: ReadingOptions) -> str:
    """Take the separator under which a header names the columns, or else the one that gives the most cells."""
    heads = {delimiter: _head(text, delimiter) for delimiter in _DELIMITERS}
    header_positions = {}
    for delimiter, rows in heads.items():
        position = find_header(rows, options)
        if position is not None:
            header_positions[delimiter] = position
    # A title such as "PFS1 and PFS2" would pass for a header with spaces between its names.
    explicit = [delimiter for delimiter in _DELIMITERS if delimiter != " "]
    fitting = [delimiter for delimiter in explicit if delimiter in header_positions]
    if fitting:
        return max(fitting, key=lambda delimiter: header_positions[delimiter])
    widest = max(explicit, key=lambda delimiter: _most_cells(heads[delimiter]))
    if _most_cells(heads[widest]) < 2 and _most_cells(heads[" "]) >= 2:
        return " "
    return widest


def _text_and_delimiter(text: str, options: ReadingOptions) -> tuple[str, str]:
    """Take Excel's `sep=` line off the text, and follow it if it names a separator."""
    declared = _SEP_LINE.match(text)
    if declared:
        text = text[declared.end() :]
        if declared["delimiter"] not in '"\r':
            return text, declared["delimiter"]
    return text, _likely_delimiter(text, options)


# The rows.


@contextmanager
def _long_cells_allowed() -> Iterator[None]:
    """The parser's limit is one for the whole process, so it is put back."""
    usual = csv.field_size_limit(MAX_BYTES)
    try:
        yield
    finally:
        csv.field_size_limit(usual)


def _height(row: tuple[str, ...]) -> int:
    return 1 + sum(len(_LINE_END.findall(cell)) for cell in row)


def _swallowed_rows(row: tuple[str, ...], height: int, delimiter: str) -> bool:
    """Tell whether one cell has as many separators as its further lines would have as rows."""
    separators_in_a_row = max(2, len(row) - 1)
    most_in_a_cell = max(cell.count(delimiter) for cell in row)
    return most_in_a_cell >= (height - 1) * separators_in_a_row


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
        line = 1 + sum(map(_height, rows))
        raise InputError(
            f"Row {line} is damaged ({error}). Look there for a quotation mark that is not closed."
        ) from None
    if reader.line_num == len(rows):
        return rows, np.arange(1, len(rows) + 1)
    heights = np.array([_height(row) for row in rows])
    starts = np.cumsum(heights) - heights + 1
    for position in np.flatnonzero(heights > 1):
        height = heights[position]
        if _swallowed_rows(rows[position], height, delimiter):
            account.notes.append(
                f"A quoted cell in row {starts[position]} runs over {height} lines that look like rows of data. "
                "If they are, remove the stray quotation marks."
            )
    return rows, starts


def read_delimited(content: bytes, options: ReadingOptions, account: Account) -> Table:
    if options.sheet is not None:
        raise InputError("--sheet is for workbooks, and this is a text file. Leave the flag out.")
    text, encoding = _decode(content, options.encoding)
    check_row_count(max(text.count("\n"), text.count("\r")))
    text, delimiter = _text_and_delimiter(text, options)
    account.reading.append(f"Text in {encoding}, separated by {_DELIMITERS.get(delimiter, repr(delimiter))}.")
    with _long_cells_allowed():
        rows, numbers = _parse(text, delimiter, account)
    starts_quoted = text.startswith('"') and _UNQUOTED_LINE.search(text) is None
    table = table_below_header(rows, numbers, options, account, delimiter, starts_quoted)
    if options.encoding is None and not encoding.startswith("UTF"):
        return replace(table, guessed_encoding=encoding)
    return table
