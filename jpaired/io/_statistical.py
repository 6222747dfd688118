"""SAS, SPSS and Stata files, through pyreadstat."""

import io
from dataclasses import replace

import numpy as np

from jpaired._support import InputError, import_extra
from jpaired.io._frames import frame_table
from jpaired.io._names import legend_in
from jpaired.io._table import Account, Table

# For each suffix: what to call the format, pyreadstat's reader, and how a file may start.
_FORMATS = {
    ".sas7bdat": ("A SAS data set", "read_sas7bdat", (bytes(12) + b"\xc2\xea\x81\x60",)),
    ".xpt": ("A SAS transport file", "read_xport", (b"HEADER RECORD*******",)),
    ".sav": ("An SPSS file", "read_sav", (b"$FL2", b"$FL3")),
    ".por": ("An SPSS portable file", "read_por", ()),
    ".dta": ("A Stata file", "read_dta", (b"<stata_dta>",)),
}
_XPT_RECORD = 80


def statistical_format(content: bytes, suffix: str) -> str | None:
    marked = (name for name, (_, _, starts) in _FORMATS.items() if content.startswith(starts))
    return next(marked, suffix if suffix in _FORMATS else None)


def read_statistical(content: bytes, suffix: str, encoding: str | None, account: Account) -> Table:
    what, reader, _ = _FORMATS[suffix]
    read = getattr(import_extra("pyreadstat", "sas", what), reader)
    damaged = f"{what} was expected, but this file is damaged or of another kind"
    # A transport file does not state its number of rows, so one that is cut off would read without error.
    if suffix == ".xpt" and len(content) % _XPT_RECORD:
        raise InputError(f"{damaged} (it ends within a record). Export it again.")
    try:
        columns, meta = read(io.BytesIO(content), output_format="dict", **({"encoding": encoding} if encoding else {}))
    except Exception as error:
        raise InputError(f"{damaged} ({error}). Export it again, or give --encoding.") from None
    for name, kind in meta.readstat_variable_types.items():
        if kind == "float" and all(value is None or isinstance(value, float) for value in columns[name]):
            columns[name] = np.array(columns[name], np.float32)
    account.reading.append(f"{what}.")
    # A SAS file holds no value labels, so its key to the codes is often in the variable's label.
    legends = {name: legend_in(label or "") for name, label in meta.column_names_to_labels.items()}
    return replace(frame_table(columns), labels=legends | meta.variable_value_labels)
