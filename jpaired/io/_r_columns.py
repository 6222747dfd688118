"""Typed columns from the vectors of an R data frame, with what their classes and attributes say."""

import datetime as dt
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from jpaired.columns.cells import is_absent, quoted, text_of
from jpaired.columns.sequences import as_floats
from jpaired.columns.typed import Kind, TypedColumn, UnusableColumnError, as_objects
from jpaired.io._limits import MAX_ROWS
from jpaired.io._r_objects import RObject, RType

_KINDS = {
    RType.LOGICAL: Kind.LOGICAL,
    RType.INTEGER: Kind.NUMBER,
    RType.DOUBLE: Kind.NUMBER,
    RType.CHARACTER: Kind.TEXT,
}
_KNOWN_CLASSES = frozenset(
    {
        "logical",
        "integer",
        "double",
        "numeric",
        "character",
        "matrix",
        "array",
        "AsIs",
        "noquote",
        "ts",
        "glue",
        "avector",
    }
    | {"factor", "ordered", "Date", "IDate", "POSIXct", "POSIXt", "difftime", "hms", "integer64", "Surv"}
    | {"labelled", "labelled_spss", "haven_labelled", "haven_labelled_spss", "vctrs_vctr"}
)
_RIGHT_CENSORED = ("right", "counting", "mright", "mcounting")
_SECONDS_IN = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_NA_INTEGER64 = -(2**63)


def cells_of(vector: RObject | None) -> list[Any]:
    """Return the values of an attribute, or none if it is no plain vector."""
    if vector is None or vector.unpack is None or vector.length > MAX_ROWS:
        return []
    return vector.unpack().tolist()


def attribute(owner: RObject, name: str) -> list[Any]:
    return cells_of(owner.attributes.get(name))


def _word(owner: RObject, name: str) -> str:
    cells = attribute(owner, name)
    return text_of(cells[0]) if cells else ""


def labels_by_code(codes: RObject | None) -> dict[str, str]:
    """R keeps value labels as the names of a vector of codes."""
    if codes is None:
        return {}
    pairs = zip(cells_of(codes), attribute(codes, "names"), strict=False)
    return {text_of(code): text_of(label) for code, label in pairs if not is_absent(code)}


def _converted(column: TypedColumn, kind: Kind, convert: Callable[[float], Any]) -> TypedColumn:
    def cell(number: float) -> Any:
        if math.isnan(number):
            return None
        try:
            return convert(number)
        except (OverflowError, ValueError):
            return f"out of range: {number:g}"

    cells = [cell(number) for number in as_floats(column.values).tolist()]
    return replace(column, values=as_objects(cells), kind=kind, unit=None)


def _moments(column: TypedColumn, zone_name: str) -> TypedColumn:
    """R's default is no zone at all, which stands for that of whoever reads the file."""
    zone: dt.tzinfo = dt.UTC
    if zone_name not in ("UTC", "GMT"):
        try:
            zone = ZoneInfo(zone_name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            column = replace(column, has_unknown_zone=True)
    return _converted(column, Kind.DATE, lambda seconds: (_EPOCH + dt.timedelta(seconds=seconds)).astimezone(zone))


def _factor(column: TypedColumn, levels: list[Any]) -> TypedColumn:
    codes = np.nan_to_num(as_floats(column.values)).astype(np.int64)
    if np.any((codes < 0) | (codes > len(levels))):
        raise UnusableColumnError(f"Column {quoted(column.name)} is a damaged factor. Make it again, with factor().")
    declared = tuple(text_of(level) for level in levels if level is not None)
    return replace(column, values=as_objects([None, *levels])[codes], kind=Kind.FACTOR, levels=declared)


def _long_integers(column: TypedColumn) -> TypedColumn:
    """The package bit64 keeps a whole number in the bits of a double."""
    values = column.values.view(np.int64)
    return replace(column, values=values).emptied(values == _NA_INTEGER64)


def _refuse_unknown(name: str, vector: RObject) -> None:
    classes = attribute(vector, "class")
    unknown = [found for found in classes if found not in _KNOWN_CLASSES]
    if unknown or vector.unpack is None:
        what = unknown[0] if unknown else vector.type.name.lower()
        raise UnusableColumnError(
            f"Column {quoted(name)} has R's class {quoted(what)}, whose meaning is not known here. "
            "Turn it into numbers, text, a factor or dates, and save it again."
        )
    if "Surv" in classes and _word(vector, "type") not in _RIGHT_CENSORED:
        raise UnusableColumnError(
            f"Column {quoted(name)} is part of a Surv object of type {quoted(_word(vector, 'type'))}. "
            "These methods are for right-censored times alone."
        )


def _values(name: str, vector: RObject, part: int, n_rows: int) -> NDArray[Any]:
    assert vector.unpack is not None
    shape = attribute(vector, "dim")
    width = shape[1] if len(shape) == 2 else 1
    if vector.length != n_rows * width:
        raise UnusableColumnError(f"Column {quoted(name)} has not one value for each row. Mend the data frame.")
    return vector.unpack()[part * n_rows : (part + 1) * n_rows]


def r_column(name: str, vector: RObject, part: int, n_rows: int) -> TypedColumn:
    """`part` is the number of a matrix's column, from 0."""
    _refuse_unknown(name, vector)
    missing_range = attribute(vector, "na_range")
    column = TypedColumn(
        name=name,
        values=_values(name, vector, part, n_rows),
        rows=np.arange(1, n_rows + 1),
        kind=_KINDS[vector.type],
        label=_word(vector, "label"),
        unit=_word(vector, "units") or None,
    )
    classes = attribute(vector, "class")
    if "factor" in classes:
        return _factor(column, attribute(vector, "levels"))
    if "Date" in classes:
        return _converted(column, Kind.DATE, lambda days: _EPOCH.date() + dt.timedelta(days))
    if "POSIXct" in classes:
        return _moments(column, _word(vector, "tzone"))
    if "difftime" in classes:
        size = _SECONDS_IN.get(column.unit or "", math.nan)
        return _converted(column, Kind.DURATION, lambda count: dt.timedelta(seconds=count * size))
    if "integer64" in classes and vector.type is RType.DOUBLE:
        return _long_integers(column)
    # The package haven says "labels", and the package foreign "value.labels".
    codes = vector.attributes.get("labels") or vector.attributes.get("value.labels")
    return replace(
        column,
        value_labels=labels_by_code(codes),
        missing_codes=tuple(map(text_of, attribute(vector, "na_values"))),
        missing_range=(missing_range[0], missing_range[1]) if len(missing_range) == 2 else None,
    )
