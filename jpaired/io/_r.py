"""R's .rds, .rda and .RData files, through rdata."""

import datetime as dt
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from jpaired._support.errors import InputError, import_extra
from jpaired.columns.cells import is_absent, text_of
from jpaired.io._choice import chosen_table
from jpaired.io._frames import frame_table
from jpaired.io._options import ReadingOptions
from jpaired.io._table import About, Account, Table

R_STARTS = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0", b"A\n2\n", b"A\n3\n")
_SECONDS_IN = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


class _Frame(dict[str, Any]):
    """A data frame's columns, in whatever form each has."""


class _Labelled(NamedTuple):
    values: Any
    about: About


def _numbers(values: Any) -> list[float | None]:
    return [None if is_absent(value) else float(value) for value in np.ma.ravel(values).tolist()]


def _word(attributes: Mapping[str, Any], name: str) -> str:
    return str(np.ravel(attributes.get(name, ""))[0])


def _moments(values: Any, attributes: Mapping[str, Any]) -> list[dt.datetime | None]:
    zone = ZoneInfo(name) if (name := _word(attributes, "tzone")) else dt.UTC
    return [None if own is None else dt.datetime.fromtimestamp(own, zone) for own in _numbers(values)]


def _spans(values: Any, attributes: Mapping[str, Any]) -> list[dt.timedelta | None]:
    size = _SECONDS_IN[_word(attributes, "units")]
    return [None if own is None else dt.timedelta(seconds=own * size) for own in _numbers(values)]


def _dates(values: Any, _: Mapping[str, Any]) -> list[dt.date | None]:
    return [None if own is None else dt.date(1970, 1, 1) + dt.timedelta(own) for own in _numbers(values)]


def _labelled(values: Any, attributes: Mapping[str, Any]) -> _Labelled:
    """The package haven keeps the labels of SPSS and Stata like this."""
    codes: Any = attributes.get("labels")
    names = next(iter(codes.coords.values())).values if hasattr(codes, "coords") and codes.coords else ()
    labels = {text_of(code): str(name) for code, name in zip(np.ravel(np.asarray(codes)).tolist(), names, strict=False)}
    return _Labelled(values, About(labels, _word(attributes, "label")))


def _table(frame: _Frame) -> Table:
    columns: dict[str, Any] = {}
    about: dict[str, About] = {}
    for name, values in frame.items():
        if isinstance(values, _Labelled):
            values, about[name] = values
        if getattr(values, "ndim", 1) == 2:  # a matrix, such as a Surv object
            parts = np.asarray(values[values.dims[1]]) if hasattr(values, "dims") else range(1, values.shape[1] + 1)
            columns |= {f"{name}.{part}": own for part, own in zip(parts, np.asarray(values).T, strict=True)}
        elif not isinstance(values, Mapping):
            columns[name] = values
    table = frame_table(columns)
    return replace(table, about={**table.about, **about})


def read_r(content: bytes, options: ReadingOptions, account: Account) -> Table:
    rdata = import_extra("rdata", "r", "An R data file")
    constructors = dict(rdata.conversion.DEFAULT_CLASS_MAP)
    constructors |= {"Date": _dates, "POSIXct": _moments, "difftime": _spans, "haven_labelled": _labelled}
    constructors["data.frame"] = lambda columns, _: _Frame({str(name): own for name, own in columns.items()})
    is_workspace = content.startswith(b"RD")
    try:
        # It warns of each class that it reads as the underlying one, such as a tibble.
        with warnings.catch_warnings(action="ignore"):
            parsed = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
            found = rdata.conversion.convert(parsed, constructors, default_encoding=options.encoding or "utf-8")
    except Exception as error:
        raise InputError(
            f"This R data file is damaged, or holds an object that cannot be read ({error!r}). "
            "Save the data frame alone, with saveRDS."
        ) from None
    objects = found if isinstance(found, Mapping) and not isinstance(found, _Frame) else {"data": found}
    tables = [(str(name), _table(own)) for name, own in objects.items() if isinstance(own, _Frame)]
    if not tables:
        raise InputError("This R data file holds no data frame. Save one with saveRDS(as.data.frame(x), file).")
    account.reading.append("An R data file.")
    return chosen_table(tables, options, account)
