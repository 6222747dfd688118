"""Read a source's bytes, unpack them, and choose among its sheets, data sets or archived files."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path, PurePosixPath
from typing import IO, Any

from jpaired._support.errors import InputError
from jpaired.io.column_names import key, listing
from jpaired.io.columns import quoted
from jpaired.io.header import find_header
from jpaired.io.options import ReadingOptions
from jpaired.io.table import MAX_BYTES, MAX_COLUMNS, Account, check_byte_count

Source = str | os.PathLike[str] | IO[bytes] | IO[str]

ZIP_START = b"PK\x03\x04"
_OPENERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_ZSTD_START = re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18")
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype", "content.xml"}
_DAMAGE = (OSError, EOFError, lzma.LZMAError, zlib.error, zipfile.BadZipFile)


def read_path(path: Path, most: int = MAX_BYTES + 1) -> bytes:
    try:
        check_byte_count(path.stat().st_size)
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def content_and_name(source: Source) -> tuple[bytes, str]:
    if isinstance(source, str) and source == "-":
        content = getattr(sys.stdin, "buffer", sys.stdin).read(MAX_BYTES + 1)
        name = "standard input"
    elif isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        content = read_path(path)
        name = path.name
    elif isinstance(source, io.IOBase):
        content = source.read(MAX_BYTES + 1)
        name = Path(str(getattr(source, "name", "a stream"))).name
    else:
        raise InputError(
            f"Give a path or an open file, not {type(source).__name__}. For a frame, use Pairs.from_frame."
        )
    check_byte_count(len(content))
    if not content:
        raise InputError(f"The input ({name}) is empty. It needs a header and a row for each pair.")
    if isinstance(content, str):
        content = content.encode()
    return content, name


def decompressed(content: bytes) -> bytes:
    if _ZSTD_START.match(content):
        raise InputError(
            "The file is compressed with zstd, which is not read. Unpack it with zstd -d, "
            'or in R save it again with compress = "gzip".'
        )
    for start, opener in _OPENERS.items():
        if re.match(start, content):
            try:
                with opener(io.BytesIO(content)) as file:
                    unpacked = file.read(MAX_BYTES + 1)
            except _DAMAGE:
                raise InputError("The file is compressed, and damaged. Save it again.") from None
            check_byte_count(len(unpacked))
            return unpacked
    return content


def is_hidden(name: str) -> bool:
    """Such files and folders, as `_SUCCESS` and `__MACOSX`, are the bookkeeping of the program that wrote them."""
    return name.startswith((".", "_"))


def files_in_archive(content: bytes) -> list[str]:
    """Return the names of a zip archive's files. A workbook, or what is no archive, has none."""
    if not content.startswith(ZIP_START):
        return []
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = archive.namelist()
    except (*_DAMAGE, ValueError, NotImplementedError):
        return []
    if _WORKBOOK_PARTS.intersection(names):
        return []
    files = [name for name in names if not name.endswith("/")]
    return [name for name in files if not any(map(is_hidden, PurePosixPath(name).parts))] or files


def from_archive(content: bytes, name: str) -> bytes:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_byte_count(archive.getinfo(name).file_size)
            with archive.open(name) as file:
                return file.read(MAX_BYTES)
    except (*_DAMAGE, RuntimeError):
        raise InputError("The zip archive is damaged, encrypted or packed in a rare way. Unpack it first.") from None


# The choice among several sheets, data sets or files.


def position_of(names: Sequence[str], wanted: str | int, kind: str) -> int:
    """Return the position of what --sheet names, by its name or by its number from 1."""
    found = [position for position, name in enumerate(names) if name == str(wanted)]
    if not found:
        found = [position for position, name in enumerate(names) if key(name) == key(str(wanted))]
    if len(found) == 1:
        return found[0]
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    how_many = "more than one" if found else "no"
    raise InputError(
        f"There is {how_many} {kind} {quoted(wanted)}. Give --sheet a number from 1, or one of: {listing(names)}."
    )


def _holds_pairs(header: Sequence[str], options: ReadingOptions) -> bool:
    return len(header) <= MAX_COLUMNS and find_header([header], options) is not None


def chosen_position(headers: Sequence[tuple[str, Sequence[str]]], options: ReadingOptions, account: Account) -> int:
    """Return the position of the data set that --sheet names, or else of the only one that holds pairs.

    `headers` has each data set's name, and those of its columns.
    """
    names = [name for name, _ in headers]
    if options.sheet is not None:
        fitting = [position_of(names, options.sheet, "data set")]
    elif len(headers) == 1:
        fitting = [0]
    else:
        fitting = [position for position, (_, header) in enumerate(headers) if _holds_pairs(header, options)]
    if len(fitting) != 1:
        raise InputError(
            f"The file holds {len(names)} data sets, of which {len(fitting) or 'none'} have the columns of pairs: "
            f"{listing(names)}. Choose one with --sheet, by name or by number from 1."
        )
    [chosen] = fitting
    if len(names) > 1:
        account.reading.append(f"Data set {quoted(names[chosen])}, number {chosen + 1} of {len(names)}.")
    return chosen


def chosen_file(names: list[str], wanted: str | int | None) -> str:
    if wanted is None and all(name.endswith(".parquet") for name in names):
        raise InputError(f"The archive holds {len(names):,} Parquet files. Unpack it, and name their folder.")
    if wanted is None:
        raise InputError(f"The archive holds {len(names):,} files: {listing(names)}. Choose one with --sheet.")
    return names[position_of(names, wanted, "file")]
