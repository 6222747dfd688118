"""Parquet files and partitioned folders of them, through PyArrow."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from jpaired._support.errors import InputError
from jpaired._support.wording import counted
from jpaired.columns.cells import quoted, text_of
from jpaired.columns.typed import Kind, TypedColumn, UnusableColumnError
from jpaired.io._limits import MAX_BYTES, check_byte_count, check_shape
from jpaired.io._packing import is_hidden, read_path
from jpaired.io._parquet_part import ParquetPart
from jpaired.io._table import Account, Table

_MARK = b"PAR1"
_MISSING_KEY = "__HIVE_DEFAULT_PARTITION__"


def is_parquet(content: bytes) -> bool:
    return content.startswith(_MARK) and (content.endswith(_MARK) or b"\0" in content[:200])


def _meaning(column: TypedColumn) -> tuple[object, ...]:
    return column.label, column.value_labels, column.missing_codes, column.missing_range, column.unit


def _joined(name: str, pieces: Sequence[TypedColumn]) -> TypedColumn:
    kinds = {piece.kind for piece in pieces if len(piece)} - {None}
    if len(kinds) > 1:
        raise UnusableColumnError(f"Column {quoted(name)} has another type in some of the files. Give it one type.")
    if any(_meaning(piece) != _meaning(pieces[0]) for piece in pieces):
        raise UnusableColumnError(
            f"Column {quoted(name)} has other labels, missing codes or units in some of the files. Make them the same."
        )
    values = np.concatenate([piece.values for piece in pieces])
    levels = dict.fromkeys(level for piece in pieces for level in piece.levels)
    kind: Kind | None = next(iter(kinds), None)
    return replace(pieces[0], values=values, rows=np.arange(1, len(values) + 1), kind=kind, levels=tuple(levels))


def _table(parts: Sequence[ParquetPart]) -> Table:
    names = parts[0].names
    n_rows = sum(part.n_rows for part in parts)
    check_shape(n_rows, len(names))

    @lru_cache(maxsize=8)
    def fetch(position: int) -> TypedColumn:
        name = names[position]
        if names.count(name) > 1:
            raise UnusableColumnError(f"More than one column is named {quoted(name)}. Rename all but one of them.")
        room = MAX_BYTES
        pieces = []
        for part in parts:
            piece, size = part.column(name, room)
            room -= size
            pieces.append(piece)
        return _joined(name, pieces)

    without_text = frozenset(position for position, name in enumerate(names) if name in parts[0].without_text)
    return Table(names=list(map(text_of, names)), rows=np.arange(1, n_rows + 1), fetch=fetch, without_text=without_text)


def read_parquet(content: bytes, account: Account) -> Table:
    account.reading.append("A Parquet file.")
    return _table([ParquetPart(content, {})])


def _natural_order(path: Path) -> str:
    """Put part-2 before part-10."""
    return re.sub(r"\d+", lambda digits: digits.group().zfill(20), path.as_posix())


def _files_in(folder: Path) -> list[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}. Check the folder.")

    found = []
    for directory, subfolders, files in os.walk(folder, onerror=refuse, followlinks=True):
        if "_delta_log" in subfolders:
            raise InputError(
                "This is a Delta table, whose folder also keeps outdated rows. Export it as plain Parquet."
            )
        subfolders[:] = [name for name in subfolders if "=" in name or not is_hidden(name)]
        for name in files:
            if not is_hidden(name):
                path = Path(directory, name)
                _refuse_other_format(path)
                found.append(path)
    return sorted(found, key=_natural_order)


def _refuse_other_format(path: Path) -> None:
    if read_path(path, len(_MARK)) != _MARK:
        raise InputError(
            f"A folder is read as one Parquet data set, but {quoted(path.name)} in it is no Parquet file. "
            "Name a single file, or move that one away."
        )


def _keys_in(path: Path) -> Mapping[str, str | None]:
    """A folder named site=lung gives its files a column."""
    keys: dict[str, str | None] = {}
    for folder in path.parent.parts:
        name, sign, value = folder.partition("=")
        if sign:
            keys[unquote(name)] = None if value == _MISSING_KEY else unquote(value)
    return keys


def read_parquet_folder(folder: Path, account: Account) -> Table:
    paths = _files_in(folder)
    if not paths:
        raise InputError(f"The folder {quoted(folder.name)} holds no Parquet file. Name a file.")
    check_byte_count(sum(path.stat().st_size for path in paths))
    parts = [ParquetPart(read_path(path), _keys_in(path.relative_to(folder))) for path in paths]
    for path, part in zip(paths, parts, strict=True):
        if set(part.names) != set(parts[0].names):
            raise InputError(
                f"The file {quoted(path.name)} has other columns than {quoted(paths[0].name)}. "
                "Keep one data set in the folder, or name a single file."
            )
    account.reading.append(f"A folder of {counted(len(paths), 'Parquet file')}, whose rows are counted in turn.")
    return _table(parts)
