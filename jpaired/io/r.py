"""The data frames in R's .rds, .rda and .RData files."""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from jpaired._support.errors import InputError
from jpaired.io.columns import TypedColumn, text_of
from jpaired.io.options import ReadingOptions
from jpaired.io.packing import chosen_position
from jpaired.io.r_columns import r_column, with_attributes_of_frame
from jpaired.io.r_format import RObject, RType, attribute, by_name, cells_of, parse_r, refusing_damage
from jpaired.io.table import MAX_COLUMNS, Account, Table, check_column_count, check_shape

R_STARTS = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0", b"A\n2\n", b"A\n3\n")
_refusing_damage = partial(refusing_damage, "This R data file", "Save the data frame again, with saveRDS.")


class _Place(NamedTuple):
    """Where a column of the table lies: in which of the frame's vectors, and in which column of a matrix."""

    name: str
    vector: int
    part: int


def _is_frame(found: RObject) -> bool:
    return found.type is RType.LIST and "data.frame" in attribute(found, "class")


def _keeps_own_name(name: str, part_name: str, options: ReadingOptions) -> bool:
    """A matrix of one column, as from scale(), goes by either name. Its column's own name may state a unit."""
    if options.mentions(f"{name}.{part_name}"):
        return False
    return options.mentions(name) or part_name in ("1", name)


def _places(frame: RObject, options: ReadingOptions) -> list[_Place]:
    """A matrix, such as a Surv object, gives a column x.time for its column time."""
    places = []
    for number, (name, vector) in enumerate(by_name(frame)):
        shape = attribute(vector, "dim")
        if len(shape) != 2 or shape[1] > MAX_COLUMNS:
            places.append(_Place(name, number, 0))
            continue
        dimnames = vector.attributes.get("dimnames")
        part_names = cells_of(dimnames.items[1]) if dimnames else []
        for part in range(shape[1]):
            part_name = text_of(part_names[part]) if part_names else str(part + 1)
            is_whole = shape[1] == 1 and _keeps_own_name(name, part_name, options)
            places.append(_Place(name if is_whole else f"{name}.{part_name}", number, part))
    return places


def _row_count(frame: RObject) -> int:
    for vector in frame.items:
        if vector.unpack is not None:
            shape = attribute(vector, "dim")
            return int(shape[0]) if shape else vector.length
    return 0


def _table(frame: RObject, places: list[_Place]) -> Table:
    check_column_count(frame.length)
    with _refusing_damage():
        n_rows = _row_count(frame)
        check_shape(n_rows, len(places))
        rows = np.arange(1, n_rows + 1)

    @lru_cache(maxsize=8)
    def fetch(position: int) -> TypedColumn:
        place = places[position]
        with _refusing_damage():
            column = r_column(place.name, frame.items[place.vector], place.part, n_rows)
            return with_attributes_of_frame(column, frame, place.vector)

    without_text = frozenset(
        position for position, place in enumerate(places) if frame.items[place.vector].type is RType.DOUBLE
    )
    names = [place.name for place in places]
    return Table(names=names, rows=rows, fetch=fetch, without_text=without_text)


def read_r(content: bytes, options: ReadingOptions, account: Account) -> Table:
    with _refusing_damage():
        found = parse_r(content, options.encoding)
        objects = [("data", found)] if _is_frame(found) else by_name(found)
        frames = [(name, frame, _places(frame, options)) for name, frame in objects if _is_frame(frame)]
    if not frames:
        raise InputError("This R data file holds no data frame. Save one with saveRDS(as.data.frame(x), file).")
    account.reading.append("An R data file.")
    headers = [(name, [place.name for place in places]) for name, _, places in frames]
    _, frame, places = frames[chosen_position(headers, options, account)]
    return _table(frame, places)
