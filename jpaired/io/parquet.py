"""Parquet files and partitioned folders of them, through PyArrow."""

import io
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError, import_extra
from jpaired._support.wording import counted
from jpaired.io.columns import (
    Extension,
    Kind,
    TypedColumn,
    UnusableColumnError,
    as_objects,
    decoded,
    label_text,
    quoted,
    refuse_periods,
    text_of,
    widened,
)
from jpaired.io.packing import is_hidden, read_path
from jpaired.io.r_columns import arrow_frame, with_arrow_attributes
from jpaired.io.table import MAX_BYTES, Account, Table, check_byte_count, check_shape

# By the start of the name of Arrow's type.
_KINDS = {
    Kind.FACTOR: ("dictionary",),
    Kind.NUMBER: ("int", "uint", "halffloat", "float", "double", "decimal"),
    Kind.TEXT: ("string", "large_string", "binary", "large_binary"),
    Kind.LOGICAL: ("bool",),
    Kind.DATE: ("date", "timestamp"),
    Kind.DURATION: ("duration",),
}
_BATCH = 65_536
_SMALL_BATCH = 256
_MARK = b"PAR1"
_MISSING_KEY = "__HIVE_DEFAULT_PARTITION__"


def is_parquet(content: bytes) -> bool:
    return content.startswith(_MARK) and (content.endswith(_MARK) or b"\0" in content[:200])


# The columns of one file.


def _kind_of(arrow_type: Any) -> Kind | None:
    for kind, starts in _KINDS.items():
        if str(arrow_type).startswith(starts):
            return kind
    return None


def _extension_of(field: Any) -> Extension:
    """PyArrow takes the name out of the metadata once a library has registered the type."""
    metadata = field.metadata or {}
    name = getattr(field.type, "extension_name", decoded(metadata.get(b"ARROW:extension:name", b"")))
    return Extension(name, metadata.get(b"ARROW:extension:metadata", b""))


def _cells(array: Any) -> NDArray[Any]:
    if hasattr(array, "dictionary"):
        # The rows share the dictionary's texts, so that a long one is held once.
        entries = _cells(array.dictionary)
        places = array.indices.cast("int64").fill_null(len(entries)).to_numpy()
        return as_objects([*entries.tolist(), None])[places]
    cells = as_objects(array.to_pylist())
    return widened(cells) if str(array.type) == "float" else cells


class _Part:
    """One Parquet file. `keys` are the columns that a partitioned folder keeps in the file's path."""

    def __init__(self, content: bytes, keys: Mapping[str, str | None]) -> None:
        self._library = import_extra("pyarrow.parquet", "parquet", "A Parquet file")
        self._content = content
        try:
            file = self._library.ParquetFile(io.BytesIO(content))
            check_shape(file.metadata.num_rows, len(file.schema_arrow))
            from_pandas = (file.schema_arrow.pandas_metadata or {}).get("columns", [])
        except InputError:
            raise
        except (OSError, ValueError) as error:
            raise InputError(f"This Parquet file is damaged ({error}). Export it again.") from None
        self._metadata = file.metadata
        self._fields = {field.name: field for field in file.schema_arrow}
        self._leaf_of = {file.schema.column(number).path: number for number in range(len(file.schema))}
        self._keys = {name: value for name, value in keys.items() if name not in self._fields}
        # Parquet itself keeps a categorical column's type only if it holds text.
        self._pandas_types = {entry.get("field_name"): entry["pandas_type"] for entry in from_pandas}
        self._r_frame = arrow_frame((file.schema_arrow.metadata or {}).get(b"r"))
        self.n_rows: int = file.metadata.num_rows
        self.names: list[str] = [*file.schema_arrow.names, *self._keys]
        self.without_text = {name for name, field in self._fields.items() if _kind_of(field.type) is Kind.NUMBER}

    def column(self, name: str, room: int) -> tuple[TypedColumn, int]:
        """Return a column and its unpacked size, which may be up to `room` bytes."""
        extension = _extension_of(self._fields[name]) if name in self._fields else Extension()
        refuse_periods(name, extension)
        column, size = self._bare_column(name, room)
        return with_arrow_attributes(column, self._r_frame, extension), size

    def _bare_column(self, name: str, room: int) -> tuple[TypedColumn, int]:
        rows = np.arange(1, self.n_rows + 1)
        if name in self._keys:
            kind = self._kind_of_key(name)
            values = np.full(self.n_rows, None, object)
            values[:] = self._keys[name]
            return TypedColumn(name=name, values=values, rows=rows, kind=kind), 0

        field = self._fields[name]
        if field.type.num_fields or name not in self._leaf_of:
            raise UnusableColumnError(f"Column {quoted(name)} holds lists or records. Give it one value in each row.")
        pieces = [np.empty(0, object)]
        levels: dict[str, None] = {}
        size = 0
        try:
            for array in self._arrays(name, room):
                size += array.nbytes
                self._check_size(name, size, room)
                pieces.append(_cells(array))
                if self._declares_order(field) and hasattr(array, "dictionary"):
                    levels |= dict.fromkeys(map(label_text, array.dictionary.to_pylist()))
        except InputError:
            raise
        except (OSError, ValueError, OverflowError, NotImplementedError, KeyError) as error:
            raise UnusableColumnError(
                f"Column {quoted(name)} of this Parquet file is damaged or out of range ({error}). Export it again."
            ) from None
        kind = Kind.FACTOR if self._pandas_types.get(name) == "categorical" else _kind_of(field.type)
        return TypedColumn(name=name, values=np.concatenate(pieces), rows=rows, kind=kind, levels=tuple(levels)), size

    def _kind_of_key(self, name: str) -> Kind | None:
        """A path has no types, but pandas notes them in each file."""
        kinds = {"categorical": Kind.FACTOR, "unicode": Kind.TEXT, "object": Kind.TEXT}
        return kinds.get(self._pandas_types.get(name, ""))

    @staticmethod
    def _declares_order(field: Any) -> bool:
        """The dictionary of a Polars Categorical is in the order of appearance."""
        is_polars_categorical = any(key.startswith(b"_PL_CATEGORICAL") for key in field.metadata or ())
        return _kind_of(field.type) is Kind.FACTOR and not is_polars_categorical

    @staticmethod
    def _check_size(name: str, size: int, room: int) -> None:
        if size > room:
            raise UnusableColumnError(
                f"Column {quoted(name)} unpacks to more than the limit of {MAX_BYTES >> 20} MiB. Shorten its values."
            )

    def _arrays(self, name: str, room: int) -> Iterator[Any]:
        groups = range(self._metadata.num_row_groups)
        chunks = [self._metadata.row_group(group).column(self._leaf_of[name]) for group in groups]
        self._check_size(name, sum(chunk.total_uncompressed_size for chunk in chunks), room)
        for group, chunk in enumerate(chunks):
            is_text = chunk.physical_type == "BYTE_ARRAY"
            if is_text and not any(encoding.startswith("DELTA") for encoding in chunk.encodings):
                file = self._library.ParquetFile(
                    io.BytesIO(self._content), metadata=self._metadata, read_dictionary=[name]
                )
                yield from file.read_row_group(group, [name], use_threads=False).column(0).chunks
                continue
            # Other encodings can repeat a long value at no cost, so its size shows only as it is unpacked.
            batch_size = _SMALL_BATCH if chunk.physical_type.endswith("BYTE_ARRAY") else _BATCH
            file = self._library.ParquetFile(io.BytesIO(self._content), metadata=self._metadata)
            for batch in file.iter_batches(batch_size, [group], [name], use_threads=False):
                yield batch.column(0)


# One table from one file or several.


def _declarations(column: TypedColumn) -> tuple[object, ...]:
    return column.label, column.value_labels, column.missing_codes, column.missing_range, column.unit


def _joined(name: str, pieces: Sequence[TypedColumn]) -> TypedColumn:
    kinds = {piece.kind for piece in pieces if len(piece)} - {None}
    if len(kinds) > 1:
        raise UnusableColumnError(f"Column {quoted(name)} has another type in some of the files. Give it one type.")
    if any(_declarations(piece) != _declarations(pieces[0]) for piece in pieces):
        raise UnusableColumnError(
            f"Column {quoted(name)} has other labels, missing codes or units in some of the files. Make them the same."
        )
    values = np.concatenate([piece.values for piece in pieces])
    levels = dict.fromkeys(level for piece in pieces for level in piece.levels)
    kind: Kind | None = next(iter(kinds), None)
    return replace(pieces[0], values=values, rows=np.arange(1, len(values) + 1), kind=kind, levels=tuple(levels))


def _table(parts: Sequence[_Part]) -> Table:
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
    return _table([_Part(content, {})])


# The files of a folder.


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
    parts = [_Part(read_path(path), _keys_in(path.relative_to(folder))) for path in paths]
    for path, part in zip(paths, parts, strict=True):
        if set(part.names) != set(parts[0].names):
            raise InputError(
                f"The file {quoted(path.name)} has other columns than {quoted(paths[0].name)}. "
                "Keep one data set in the folder, or name a single file."
            )
    account.reading.append(f"A folder of {counted(len(paths), 'Parquet file')}, whose rows are counted in turn.")
    return _table(parts)
