"""The two doors: a file, and a frame."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from jpaired.columns.cells import quoted
from jpaired.io._assemble import assemble
from jpaired.io._delimited import read_delimited
from jpaired.io._frames import frame_table
from jpaired.io._options import ReadingOptions, check_options
from jpaired.io._packing import (
    ZIP_START,
    Source,
    chosen_file,
    content_and_name,
    decompressed,
    files_in_archive,
    from_archive,
)
from jpaired.io._parquet import is_parquet, read_parquet, read_parquet_folder
from jpaired.io._r import R_STARTS, read_r
from jpaired.io._statistical import read_statistical, statistical_format
from jpaired.io._table import Account, Table
from jpaired.io._workbook import read_workbook

_WORKBOOK_STARTS = (ZIP_START, b"\xd0\xcf\x11\xe0")


def _table_of_content(content: bytes, name: str, options: ReadingOptions, account: Account) -> Table:
    """Go by the content before the name, since exports are often named wrongly."""
    content = decompressed(content)
    if content.startswith(R_STARTS):
        return read_r(content, options, account)
    if is_parquet(content):
        return read_parquet(content, account)
    if content.startswith(_WORKBOOK_STARTS):
        return read_workbook(content, options, account)
    suffix = statistical_format(content, Path(name).suffix.lower())
    if suffix:
        return read_statistical(content, suffix, options, account)
    return read_delimited(content, options, account)


def _table(source: Source, options: ReadingOptions, account: Account) -> Table:
    if isinstance(source, str | os.PathLike) and source not in ("", "-"):
        path = Path(source).expanduser()
        if os.path.isdir(path):
            account.reading.append(f"Read from {path.resolve().name}.")
            return read_parquet_folder(path, account)
    content, name = content_and_name(source)
    account.reading.append(f"Read from {name}.")
    files = files_in_archive(content)
    if files:
        name = files[0]
        if len(files) > 1:
            name = chosen_file(files, options.sheet)
            options = replace(options, sheet=None)
        account.reading.append(f"File {quoted(name)} of a zip archive.")
        content = from_archive(content, name)
    return _table_of_content(content, name, options, account)


def read_file(source: Source, **options: Any) -> dict[str, Any]:
    """Return the arguments of `Pairs`."""
    checked = check_options(options)
    account = Account()
    return assemble(_table(source, checked, account), checked, account)


def read_frame(frame: Any, **options: Any) -> dict[str, Any]:
    """Return the arguments of `Pairs`."""
    return assemble(frame_table(frame), check_options(options), Account())
