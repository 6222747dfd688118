"""SAS, SPSS and Stata files, through pyreadstat."""

import codecs
import datetime as dt
import io
import itertools
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from jpaired._support.errors import InputError, import_extra
from jpaired.io.columns import (
    Kind,
    TypedColumn,
    UnusableColumnError,
    as_objects,
    column_of,
    is_absent,
    text_of,
    widened,
)
from jpaired.io.options import ReadingOptions
from jpaired.io.packing import chosen_position
from jpaired.io.table import MAX_ROWS, Account, Table, check_row_count, check_shape

# For each suffix: what to call the format, pyreadstat's reader, and how a file may start.
_FORMATS = {
    ".sas7bdat": ("A SAS data set", "read_sas7bdat", (bytes(12) + b"\xc2\xea\x81\x60",)),
    ".xpt": ("A SAS transport file", "read_xport", (b"HEADER RECORD*******",)),
    ".sav": ("An SPSS file", "read_sav", (b"$FL2", b"$FL3")),
    ".por": ("An SPSS portable file", "read_por", ()),
    ".dta": ("A Stata file", "read_dta", (b"<stata_dta>",)),
}
_XPT_RECORD = 80
_XPT_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD!{7}")
# Stata's periods count from 1960. For each format: the unit, and how many of it one step is.
_STATA_PERIODS = {
    "%tw": ("weeks", 1),
    "%tm": ("months", 1),
    "%tq": ("months", 3),
    "%th": ("months", 6),
    "%ty": ("years", 1),
}
_STATA_EPOCH = dt.datetime(1960, 1, 1)
_STATA_DATES = {"%td": "days", "%tc": "milliseconds", "%tC": "milliseconds"}


def statistical_format(content: bytes, suffix: str) -> str | None:
    """Return the usual suffix of the file's format, by its first bytes or else by its name, or None."""
    for known_suffix, (_, _, starts) in _FORMATS.items():
        if content.startswith(starts):
            return known_suffix
    return suffix if suffix in _FORMATS else None


def _members(content: bytes) -> list[bytes]:
    """Cut a transport file into one for each data set. The parser would take the later ones for rows of the first."""
    starts = [found.start() for found in _XPT_MEMBER.finditer(content) if found.start() % _XPT_RECORD == 0]
    if not starts:
        return [content]
    file_header = content[: starts[0]]
    bounds = [*starts, len(content)]
    return [file_header + content[start:end] for start, end in itertools.pairwise(bounds)]


def _iconv_name(encoding: str) -> str:
    """The parser does not know all of Python's spellings, such as latin-1."""
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        return encoding
    name = name.upper()
    name = name.replace("ISO8859", "ISO-8859")
    name = name.replace("MAC-ROMAN", "MACINTOSH")
    return name.removesuffix("-SIG")


def _stata_date(count: float | None, unit: str) -> Any:
    if count is None or is_absent(count):
        return None
    try:
        return _STATA_EPOCH + count * dt.timedelta(**{unit: 1})
    except OverflowError:
        return f"out of range: {count:g}"


def _column(name: str, cells: list[Any], meta: Any) -> TypedColumn:
    """The parser has already emptied the cells whose code is declared as missing."""
    value_labels = {text_of(code): label for code, label in meta.variable_value_labels.get(name, {}).items()}
    column = replace(
        column_of(name, cells), value_labels=value_labels, label=meta.column_names_to_labels.get(name) or ""
    )
    if column.kind is None:  # the parser knew the column's format, and made dates
        return replace(column, kind=Kind.DATE)
    if column.kind is not Kind.NUMBER:
        return column
    shown_as = (meta.original_variable_types.get(name) or "").replace("-", "")[:3]
    if shown_as in _STATA_DATES:
        moments = [_stata_date(count, _STATA_DATES[shown_as]) for count in cells]
        return replace(column, values=as_objects(moments), kind=Kind.DATE)
    if shown_as in _STATA_PERIODS:
        unit, size = _STATA_PERIODS[shown_as]
        return replace(column, values=np.array(cells, np.float64) * size, unit=unit)
    if meta.readstat_variable_types[name] == "float":
        return replace(column, values=widened(column.values))
    return column


class _DataSet:
    """One data set of a file. Its metadata are read at once, and its values by `table`."""

    def __init__(self, content: bytes, suffix: str, encoding: str | None) -> None:
        self._what, reader, _ = _FORMATS[suffix]
        self._reader = getattr(import_extra("pyreadstat", "sas", self._what), reader)
        self._content = content
        self._encoding = encoding
        # A transport file does not state its number of rows, so one that is cut off would read without error.
        if suffix == ".xpt" and len(content) % _XPT_RECORD:
            raise InputError(f"{self._damaged} (it ends within a record). Export it again.")
        _, self.meta = self._read(metadataonly=True)
        self.names = [text_of(name) for name in self.meta.column_names]

    @property
    def _damaged(self) -> str:
        return f"{self._what} was expected, but this file is damaged or of another kind"

    def _read(self, **keywords: Any) -> tuple[dict[str, list[Any]], Any]:
        if self._encoding:
            keywords["encoding"] = _iconv_name(self._encoding)
        try:
            return self._reader(io.BytesIO(self._content), output_format="dict", **keywords)
        except Exception as error:
            if isinstance(error, UnicodeError) or re.search("character set|encoding", str(error)):
                raise UnusableColumnError(
                    f"The text in this file is not {self._encoding or 'UTF-8'}, or there is no such encoding. "
                    "Give --encoding, such as latin-1 or cp1252."
                ) from None
            raise UnusableColumnError(f"{self._damaged} ({error}). Export it again, or give --encoding.") from None

    def _columns(self) -> dict[str, list[Any] | UnusableColumnError]:
        """One bad cell stops the parser. The columns are then read singly, since that cell's may be unused."""
        # One row beyond the limit shows that a file which does not state its rows has too many.
        most_rows = MAX_ROWS + 1
        with suppress(UnusableColumnError):
            columns, _ = self._read(row_limit=most_rows)
            return dict(columns)
        singly: dict[str, list[Any] | UnusableColumnError] = {}
        for name in self.meta.column_names:
            try:
                columns, _ = self._read(usecols=[name], row_limit=most_rows)
                singly[name] = columns[name]
            except UnusableColumnError as error:
                singly[name] = error
        return singly

    def table(self) -> Table:
        check_shape(self.meta.number_rows or 0, len(self.names))
        columns = self._columns()
        lengths = [len(cells) for cells in columns.values() if not isinstance(cells, UnusableColumnError)]
        n_rows = max(lengths, default=0)
        check_row_count(n_rows)

        def fetch(position: int) -> TypedColumn:
            name = self.meta.column_names[position]
            cells = columns[name]
            if isinstance(cells, UnusableColumnError):
                raise cells
            return _column(name, cells, self.meta)

        if self.names and not lengths:
            fetch(0)  # its error says why no column can be read
        return Table(names=self.names, rows=np.arange(1, n_rows + 1), fetch=fetch)


def read_statistical(content: bytes, suffix: str, options: ReadingOptions, account: Account) -> Table:
    what, _, _ = _FORMATS[suffix]
    account.reading.append(f"{what}.")
    if suffix != ".xpt":  # only a transport file can hold several
        return _DataSet(content, suffix, options.encoding).table()
    members = [_DataSet(member, suffix, options.encoding) for member in _members(content)]
    headers = [(member.meta.table_name or "", member.names) for member in members]
    return members[chosen_position(headers, options, account)].table()
