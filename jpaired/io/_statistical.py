"""SAS, SPSS and Stata files, through pyreadstat."""

import codecs
import datetime as dt
import io
import itertools
import re
from dataclasses import replace
from typing import Any

import numpy as np

from jpaired._support.errors import InputError, import_extra
from jpaired.columns.cells import is_absent, text_of
from jpaired.io._choice import chosen_table
from jpaired.io._frames import frame_table
from jpaired.io._names import legend_in
from jpaired.io._options import ReadingOptions
from jpaired.io._table import About, Account, Table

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
_STATA_MOMENTS = {"%td": "days", "%tc": "milliseconds", "%tC": "milliseconds"}


def statistical_format(content: bytes, suffix: str) -> str | None:
    marked = (name for name, (_, _, starts) in _FORMATS.items() if content.startswith(starts))
    return next(marked, suffix if suffix in _FORMATS else None)


def _members(content: bytes) -> list[bytes]:
    """Cut a transport file into one for each data set. The parser would take the later ones for rows of the first."""
    starts = [found.start() for found in _XPT_MEMBER.finditer(content) if found.start() % _XPT_RECORD == 0]
    return [
        content[: starts[0]] + content[start:end] for start, end in itertools.pairwise([*starts, len(content)])
    ] or [content]


def _iconv_name(encoding: str) -> str:
    """The parser does not know all of Python's spellings, such as latin-1."""
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        return encoding
    return name.upper().replace("ISO8859", "ISO-8859").replace("MAC-ROMAN", "MACINTOSH").removesuffix("-SIG")


def _table(columns: dict[str, Any], meta: Any) -> Table:
    about = {}
    for name, kind in meta.readstat_variable_types.items():
        is_numeric = all(value is None or isinstance(value, int | float) for value in columns[name])
        shown_as, unit = (meta.original_variable_types.get(name) or "").replace("-", "")[:3], None
        if is_numeric and shown_as in _STATA_MOMENTS:
            step = dt.timedelta(**{_STATA_MOMENTS[shown_as]: 1})
            columns[name] = [None if is_absent(own) else dt.datetime(1960, 1, 1) + own * step for own in columns[name]]
        elif is_numeric and shown_as in _STATA_PERIODS:
            unit, size = _STATA_PERIODS[shown_as]
            columns[name] = np.array(columns[name], np.float64) * size
        elif is_numeric and kind == "float":
            columns[name] = np.array(columns[name], np.float32)
        title = meta.column_names_to_labels.get(name) or ""
        labels = {text_of(value): label for value, label in meta.variable_value_labels.get(name, {}).items()}
        # A SAS file holds no value labels, so its key to the codes is often in the variable's label.
        about[name] = About(labels or legend_in(title), title, unit)
    return replace(frame_table(columns), about=about)


def read_statistical(content: bytes, suffix: str, options: ReadingOptions, account: Account) -> Table:
    what, reader, _ = _FORMATS[suffix]
    read = getattr(import_extra("pyreadstat", "sas", what), reader)
    damaged = f"{what} was expected, but this file is damaged or of another kind"
    # A transport file does not state its number of rows, so one that is cut off would read without error.
    if suffix == ".xpt" and len(content) % _XPT_RECORD:
        raise InputError(f"{damaged} (it ends within a record). Export it again.")
    encoding = {"encoding": _iconv_name(options.encoding)} if options.encoding else {}
    tables = []
    for member in _members(content) if suffix == ".xpt" else [content]:
        try:
            columns, meta = read(io.BytesIO(member), output_format="dict", **encoding)
        except Exception as error:
            if isinstance(error, UnicodeError) or re.search("character set|encoding", str(error)):
                raise InputError(
                    f"The text in this file is not {options.encoding or 'UTF-8'}, or there is no such encoding. "
                    "Give --encoding, such as latin-1 or cp1252."
                ) from None
            raise InputError(f"{damaged} ({error}). Export it again, or give --encoding.") from None
        tables.append((meta.table_name or "", _table(columns, meta)))
    account.reading.append(f"{what}.")
    # Only a transport file can hold several.
    return chosen_table(tables, options, account) if suffix == ".xpt" else tables[0][1]
