"""The data frames in R's .rds, .rda and .RData files."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jpaired._support.errors import InputError
from jpaired.columns.cells import text_of
from jpaired.columns.typed import TypedColumn
from jpaired.io._choice import chosen_position
from jpaired.io._limits import MAX_COLUMNS, check_column_count, check_shape
from jpaired.io._options import ReadingOptions
from jpaired.io._r_columns import attribute, cells_of, labels_by_code, r_column
from jpaired.io._r_objects import RObject, RType, parse_r
from jpaired.io._table import Account, Table

R_STARTS = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0", b"A\n2\n", b"A\n3\n")
_DAMAGE = (EOFError, ValueError, TypeError, LookupError, AssertionError, OverflowError, RecursionError)


class _Place(NamedTuple):
    """Where a column of the table lies: in which of the frame's vectors, and in which column of a matrix."""

    name: str
    vector: int
    part: int


def _by_name(listed: RObject) -> list[tuple[str, RObject]]:
    names = listed.tags or [text_of(name) for name in attribute(listed, "names")]
    return list(zip(names, listed.items, strict=False))


def _is_frame(found: RObject) -> bool:
    return found.type is RType.LIST and "data.frame" in attribute(found, "class")


def _places(frame: RObject) -> list[_Place]:
    """A matrix, such as a Surv object, gives a column x.time for its column time."""
    places = []
    for number, (name, vector) in enumerate(_by_name(frame)):
        shape = attribute(vector, "dim")
        if len(shape) != 2 or shape[1] > MAX_COLUMNS:
            places.append(_Place(name, number, 0))
            continue
        dimnames = vector.attributes.get("dimnames")
        part_names = cells_of(dimnames.items[1]) if dimnames else []
        for part in range(shape[1]):
            places.append(_Place(f"{name}.{text_of(part_names[part]) if part_names else part + 1}", number, part))
    return places


def _row_count(frame: RObject) -> int:
    for vector in frame.items:
        if vector.unpack is not None:
            shape = attribute(vector, "dim")
            return int(shape[0]) if shape else vector.length
    return 0


def _with_labels_of_frame(column: TypedColumn, frame: RObject, number: int) -> TypedColumn:
    """The package foreign keeps the labels of SPSS and Stata files on the frame, in the order of the file's columns."""
    labels = frame.attributes.get("variable.labels")
    if labels is not None and not column.label:
        label_of = dict(zip(attribute(labels, "names"), cells_of(labels), strict=False))
        column = replace(column, label=text_of(label_of.get(column.name)))
    labels_in_order = attribute(frame, "var.labels")
    if len(labels_in_order) == frame.length and not column.label:
        column = replace(column, label=text_of(labels_in_order[number]))
    set_names = attribute(frame, "val.labels")
    sets = frame.attributes.get("label.table")
    if sets is not None and len(set_names) == frame.length and not column.value_labels and not column.levels:
        column = replace(column, value_labels=labels_by_code(dict(_by_name(sets)).get(set_names[number])))
    return column


def _with_gaps_of_frame(column: TypedColumn, frame: RObject) -> TypedColumn:
    """foreign gives SPSS's missing codes a type, such as "two" or "range+1", and their values."""
    declared = frame.attributes.get("missings")
    entry = dict(_by_name(declared)).get(column.name) if declared else None
    if entry is None:
        return column
    parts = {name: cells_of(part) for name, part in _by_name(entry)}
    sort = "".join(parts.get("type", []))
    codes = parts.get("value", [])
    if sort.startswith("range"):
        column = replace(column, missing_range=(codes.pop(0), codes.pop(0)))
    elif sort.startswith("low"):
        column = replace(column, missing_range=(-math.inf, codes.pop(0)))
    elif sort.startswith("high"):
        column = replace(column, missing_range=(codes.pop(0), math.inf))
    return replace(column, missing_codes=(*column.missing_codes, *map(text_of, codes)))


def _table(frame: RObject, places: list[_Place]) -> Table:
    check_column_count(frame.length)
    n_rows = _row_count(frame)
    check_shape(n_rows, len(places))

    @lru_cache(maxsize=8)
    def fetch(position: int) -> TypedColumn:
        place = places[position]
        column = r_column(place.name, frame.items[place.vector], place.part, n_rows)
        return _with_gaps_of_frame(_with_labels_of_frame(column, frame, place.vector), frame)

    without_text = frozenset(
        position for position, place in enumerate(places) if frame.items[place.vector].type is RType.DOUBLE
    )
    names = [place.name for place in places]
    return Table(names=names, rows=np.arange(1, n_rows + 1), fetch=fetch, without_text=without_text)


def read_r(content: bytes, options: ReadingOptions, account: Account) -> Table:
    try:
        found = parse_r(content, options.encoding)
        objects = [("data", found)] if _is_frame(found) else _by_name(found)
        frames = [(name, frame, _places(frame)) for name, frame in objects if _is_frame(frame)]
    except _DAMAGE as error:
        raise InputError(f"This R data file is damaged ({error}). Save the data frame again, with saveRDS.") from None
    if not frames:
        raise InputError("This R data file holds no data frame. Save one with saveRDS(as.data.frame(x), file).")
    account.reading.append("An R data file.")
    headers = [(name, [place.name for place in places]) for name, _, places in frames]
    _, frame, places = frames[chosen_position(headers, options, account)]
    return _table(frame, places)
