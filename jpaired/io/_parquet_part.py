"""The typed columns of one Parquet file, unpacked within a limit."""

import io
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError, import_extra
from jpaired.columns.cells import decoded, label_text, quoted
from jpaired.columns.sequences import Extension, refuse_periods, widened
from jpaired.columns.typed import Kind, TypedColumn, UnusableColumnError, as_objects
from jpaired.io._limits import MAX_BYTES, check_shape
from jpaired.io._r_columns import arrow_frame, with_arrow_attributes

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


class ParquetPart:
    """`keys` are the columns that a partitioned folder keeps in the file's path."""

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
