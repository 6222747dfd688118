"""How large an input may be. Each limit is checked before anything is expanded."""

from jpaired._support.errors import InputError

MAX_BYTES = 2**28
MAX_ROWS = 5_000_000
MAX_COLUMNS = 16_384
# No text file within the limit on bytes can hold more.
MAX_CELLS = MAX_BYTES


def check_byte_count(count: int) -> None:
    if count > MAX_BYTES:
        raise InputError(
            f"The file, or what it unpacks to, is larger than the limit of {MAX_BYTES >> 20} MiB. "
            "Export only the columns that you need."
        )


def check_row_count(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"The data have {count:,} rows; the limit is {MAX_ROWS:,}. Read a subset.")


def check_column_count(count: int) -> None:
    if count > MAX_COLUMNS:
        raise InputError(f"The data have {count:,} columns; the limit is {MAX_COLUMNS:,}. Read a subset.")


def check_shape(n_rows: int, n_columns: int) -> None:
    check_row_count(n_rows)
    check_column_count(n_columns)
    if n_rows * n_columns > MAX_CELLS:
        raise InputError(
            f"The data have {n_rows:,} rows of {n_columns:,} columns; the limit is {MAX_CELLS:,} cells. "
            "Export only the columns that you need."
        )
