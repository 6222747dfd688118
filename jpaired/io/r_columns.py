"""What R's classes and attributes say of a column, in R's own files and in those that its package arrow writes."""

import datetime as dt
import math
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from jpaired.io.columns import (
    Extension,
    Kind,
    TypedColumn,
    UnusableColumnError,
    as_floats,
    as_objects,
    is_absent,
    quoted,
    text_of,
)
from jpaired.io.missing import means_unknown
from jpaired.io.r_format import RObject, RType, attribute, by_name, cells_of, parse_r, refusing_damage
from jpaired.io.table import MAX_BYTES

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
_refusing_damage = partial(refusing_damage, "R's record of the columns' labels", "Write the Parquet file again.")


def _text_attribute(owner: RObject, name: str) -> str:
    cells = attribute(owner, name)
    return text_of(cells[0]) if cells else ""


def _labels_by_code(codes: RObject | None) -> dict[str, str]:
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


def _date_times(column: TypedColumn, zone_name: str) -> TypedColumn:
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


def _unknown_class(name: str, found: str) -> UnusableColumnError:
    return UnusableColumnError(
        f"Column {quoted(name)} has R's class {quoted(found)}, whose meaning is not known here. "
        "Turn it into numbers, text, a factor or dates, and save it again."
    )


def _refuse_unknown(name: str, vector: RObject) -> None:
    classes = attribute(vector, "class")
    unknown = [found for found in classes if found not in _KNOWN_CLASSES]
    if unknown:
        raise _unknown_class(name, unknown[0])
    if "Surv" in classes and _text_attribute(vector, "type") not in _RIGHT_CENSORED:
        raise UnusableColumnError(
            f"Column {quoted(name)} is part of a Surv object of type {quoted(_text_attribute(vector, 'type'))}. "
            "These methods are for right-censored times alone."
        )


def _time_spans(column: TypedColumn) -> TypedColumn:
    size = _SECONDS_IN.get(column.unit or "", math.nan)
    return _converted(column, Kind.DURATION, lambda count: dt.timedelta(seconds=count * size))


def _with_codes(column: TypedColumn, vector: RObject) -> TypedColumn:
    # The package haven says "labels", and the package foreign "value.labels".
    codes = vector.attributes.get("labels") or vector.attributes.get("value.labels")
    missing_range = attribute(vector, "na_range")
    return replace(
        column,
        value_labels=_labels_by_code(codes),
        missing_codes=tuple(map(text_of, attribute(vector, "na_values"))),
        missing_range=(float(missing_range[0]), float(missing_range[1])) if len(missing_range) == 2 else None,
    )


def _with_attributes(column: TypedColumn, vector: RObject) -> TypedColumn:
    """Give bare values the meaning that the attributes of `vector` state."""
    _refuse_unknown(column.name, vector)
    column = replace(column, label=_text_attribute(vector, "label"), unit=_text_attribute(vector, "units") or None)
    if column.kind in (Kind.FACTOR, Kind.DATE, Kind.DURATION):  # Parquet has its own types for these
        return column
    classes = attribute(vector, "class")
    if "factor" in classes:
        return _factor(column, attribute(vector, "levels"))
    if "Date" in classes:
        return _converted(column, Kind.DATE, lambda days: _EPOCH.date() + dt.timedelta(days))
    if "POSIXct" in classes:
        return _date_times(column, _text_attribute(vector, "tzone"))
    if "difftime" in classes:
        return _time_spans(column)
    if "integer64" in classes and column.values.dtype == np.float64:
        return _long_integers(column)
    return _with_codes(column, vector)


# A column from a vector or a matrix, such as a Surv object.


def _values(name: str, vector: RObject, part: int, n_rows: int) -> NDArray[Any]:
    assert vector.unpack is not None
    shape = attribute(vector, "dim")
    width = shape[1] if len(shape) == 2 else 1
    if vector.length != n_rows * width:
        raise UnusableColumnError(f"Column {quoted(name)} has not one value for each row. Mend the data frame.")
    return vector.unpack()[part * n_rows : (part + 1) * n_rows]


def _status_of_surv(column: TypedColumn, surv: RObject, given: RObject | None) -> TypedColumn:
    """Label the codes. `given` has the attributes of the factor, if any, whose first level became the censoring."""
    states = [text_of(state) for state in attribute(surv, "states")]
    levels = cells_of(dict(by_name(given)).get("levels"))
    censoring = text_of(levels[0]) if states and levels else ""
    if not censoring or means_unknown(censoring):  # a censored row is not a missing one
        censoring = "censored"
    labels = {str(code): name for code, name in enumerate([censoring, *(states or ["event"])])}
    return replace(column, value_labels=labels, label="", unit=None, has_states=bool(states))


def _part_of_surv(column: TypedColumn, surv: RObject, part: int) -> TypedColumn:
    """Return a time or the status of a Surv object.

    The last part is the status, in which only 0 is censored. The times' own attributes are kept aside.
    """
    n_times = attribute(surv, "dim")[1] - 1
    inputs = dict(by_name(surv.attributes.get("inputAttributes")))
    if part == n_times:
        return _status_of_surv(column, surv, inputs.get("event"))
    given = inputs.get("time2", inputs.get("time")) if part else inputs.get("time")
    time = RObject(RType.DOUBLE, attributes=dict(by_name(given)))
    unit = _text_attribute(time, "units")
    column = replace(
        _with_codes(column, time),
        label=column.label or _text_attribute(time, "label"),
        unit=column.unit or unit or None,
    )
    # Surv drops the class of a difftime, but its unit gives it away. A start and a stop stay points on a time axis.
    return _time_spans(column) if n_times == 1 and column.unit == unit and unit in _SECONDS_IN else column


def r_column(name: str, vector: RObject, part: int, n_rows: int) -> TypedColumn:
    """Return a vector, or column `part` (from 0) of a matrix, as a typed column."""
    if vector.type not in _KINDS:
        raise _unknown_class(name, _text_attribute(vector, "class") or vector.type.name.lower())
    values = _values(name, vector, part, n_rows)
    bare = TypedColumn(name=name, values=values, rows=np.arange(1, n_rows + 1), kind=_KINDS[vector.type])
    column = _with_attributes(bare, vector)
    return _part_of_surv(column, vector, part) if "Surv" in attribute(vector, "class") else column


# Attributes that the frame keeps for its columns.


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
        column = replace(column, value_labels=_labels_by_code(dict(by_name(sets)).get(set_names[number])))
    return column


def _with_gaps_of_frame(column: TypedColumn, frame: RObject) -> TypedColumn:
    """foreign gives SPSS's missing codes a type, such as "two" or "range+1", and their values."""
    entry = dict(by_name(frame.attributes.get("missings"))).get(column.name)
    if entry is None:
        return column
    parts = {name: cells_of(part) for name, part in by_name(entry)}
    sort = "".join(parts.get("type", []))
    codes = parts.get("value", [])
    if sort.startswith("range"):
        column = replace(column, missing_range=(float(codes.pop(0)), float(codes.pop(0))))
    elif sort.startswith("low"):
        column = replace(column, missing_range=(-math.inf, float(codes.pop(0))))
    elif sort.startswith("high"):
        column = replace(column, missing_range=(float(codes.pop(0)), math.inf))
    return replace(column, missing_codes=(*column.missing_codes, *map(text_of, codes)))


def with_attributes_of_frame(column: TypedColumn, frame: RObject, number: int) -> TypedColumn:
    """Add the labels and missing codes that the frame keeps for its column `number`, from 0."""
    return _with_gaps_of_frame(_with_labels_of_frame(column, frame, number), frame)


# Attributes that R's arrow keeps in a Parquet file.


def _stored_attributes(entry: RObject) -> dict[str, RObject]:
    return dict(by_name(dict(by_name(entry)).get("attributes")))


def arrow_frame(metadata: bytes | None) -> RObject:
    """Rebuild a frame without values from the attributes that arrow keeps in a file's metadata."""
    if not metadata:
        return RObject(RType.LIST)
    with _refusing_damage():
        stored = parse_r(metadata, None)
        if stored.type is RType.RAW:  # long metadata are compressed
            stored = parse_r(zlib.decompressobj().decompress(bytes(cells_of(stored)), MAX_BYTES), None)
        columns = by_name(dict(by_name(stored)).get("columns"))
        items = [RObject(RType.NULL, attributes=_stored_attributes(entry)) for _, entry in columns]
        names = [name for name, _ in columns]
        return RObject(RType.LIST, len(items), items=items, tags=names, attributes=_stored_attributes(stored))


def with_arrow_attributes(column: TypedColumn, frame: RObject, extension: Extension) -> TypedColumn:
    """Apply the R attributes that arrow stored for this column.

    A column whose class Arrow lacks keeps its attributes in its own type, on an empty vector.
    """
    with _refusing_damage():
        attributes = parse_r(extension.metadata, None).attributes if extension.name == "arrow.r.vctrs" else {}
        if column.name not in frame.tags:
            return _with_attributes(column, RObject(RType.NULL, attributes=attributes))
        number = frame.tags.index(column.name)
        vector = RObject(RType.NULL, attributes=attributes | frame.items[number].attributes)
        return with_attributes_of_frame(_with_attributes(column, vector), frame, number)
