"""Parquet files, through PyArrow."""

import io
from functools import cache

import numpy as np

from jpaired._support.errors import InputError, import_extra
from jpaired.columns.cells import text_of
from jpaired.columns.sequences import widened
from jpaired.io._table import About, Account, Cells, Table, check_row_count

PARQUET_START = b"PAR1"


def read_parquet(content: bytes, account: Account) -> Table:
    parquet = import_extra("pyarrow.parquet", "parquet", "A Parquet file")
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
    except (OSError, ValueError) as error:
        raise InputError(f"This Parquet file is damaged ({error}). Export it again.") from None
    check_row_count(file.metadata.num_rows)
    schema = file.schema_arrow

    @cache
    def cells(position: int) -> Cells:
        try:
            column = file.read([schema.names[position]], use_threads=False).column(0)
        except (OSError, ValueError) as error:
            raise InputError(f"This Parquet file is damaged ({error}). Export it again.") from None
        values = column.to_pylist()
        is_single = str(column.type) == "float" or str(column.type).startswith("dictionary<values=float,")
        return widened(values) if is_single else values

    account.reading.append("A Parquet file.")
    about = {own.name: About(is_factor=str(own.type).startswith("dictionary")) for own in schema}
    return Table(list(map(text_of, schema.names)), np.arange(1, file.metadata.num_rows + 1), cells, about=about)
