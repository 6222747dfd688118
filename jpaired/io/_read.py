"""The two doors: a file, and a frame."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from jpaired._support.errors import InputError
from jpaired.io._assemble import assemble
from jpaired.io._delimited import read_delimited
from jpaired.io._frames import frame_table
from jpaired.io._options import ReadingOptions, check_options
from jpaired.io._parquet import PARQUET_START, read_parquet
from jpaired.io._r import R_STARTS, read_r
from jpaired.io._statistical import read_statistical, statistical_format
from jpaired.io._table import Account, Table
from jpaired.io._workbook import read_workbook

MAX_BYTES = 2**28
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_TOO_LARGE = f"The file is larger than the limit of {MAX_BYTES >> 20} MiB. Export only the columns that you need."

Source = str | os.PathLike[str] | IO[bytes] | IO[str]


def _content(source: Source) -> tuple[bytes, str]:
    if isinstance(source, str) and source == "-":
        content, name = getattr(sys.stdin, "buffer", sys.stdin).read(MAX_BYTES + 1), "standard input"
    elif isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        try:
            if path.stat().st_size > MAX_BYTES:
                raise InputError(_TOO_LARGE)
            with path.open("rb") as file:
                content, name = file.read(MAX_BYTES + 1), path.name
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    elif isinstance(source, io.IOBase):
        content, name = source.read(MAX_BYTES + 1), Path(str(getattr(source, "name", "a stream"))).name
    else:
        raise InputError(
            f"Give a path or an open file, not {type(source).__name__}. For a frame, use Pairs.from_frame."
        )
    if len(content) > MAX_BYTES:
        raise InputError(_TOO_LARGE)
    if not content:
        raise InputError(f"The input ({name}) is empty. It needs a header and a row for each pair.")
    return content.encode() if isinstance(content, str) else content, name


def _unpacked(content: bytes) -> bytes:
    """R compresses its files."""
    opener = next((own for start, own in _COMPRESSED.items() if re.match(start, content)), None)
    if opener is None:
        return content
    try:
        with opener(io.BytesIO(content)) as file:
            content = file.read(MAX_BYTES + 1)
    except (OSError, EOFError, lzma.LZMAError, zlib.error):
        raise InputError("The file is compressed, and damaged. Save it again.") from None
    if len(content) > MAX_BYTES:
        raise InputError(_TOO_LARGE)
    return content


def _table(content: bytes, name: str, options: ReadingOptions, account: Account) -> Table:
    """Go by the content before the name, since exports are often named wrongly."""
    content = _unpacked(content)
    if content.startswith(R_STARTS):
        return read_r(content, options, account)
    if content.startswith(PARQUET_START) and (content.endswith(PARQUET_START) or b"\0" in content[:200]):
        return read_parquet(content, account)
    if content.startswith(_WORKBOOK_STARTS):
        return read_workbook(content, options, account)
    if suffix := statistical_format(content, Path(name).suffix.lower()):
        return read_statistical(content, suffix, options, account)
    return read_delimited(content, options, account)


def read_file(source: Source, **options: Any) -> dict[str, Any]:
    """Return the arguments of `Pairs`."""
    checked = check_options(options)
    content, name = _content(source)
    account = Account([f"Read from {name}."])
    return assemble(_table(content, name, checked, account), checked, account)


def read_frame(frame: Any, **options: Any) -> dict[str, Any]:
    """Return the arguments of `Pairs`."""
    return assemble(frame_table(frame), check_options(options), Account())
