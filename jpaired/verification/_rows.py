"""Users' data of any kind as rows: pairs, a dict of arrays, an array or a frame."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jpaired._support import checks
from jpaired._support.arrays import Floats
from jpaired._support.errors import InputError
from jpaired.columns.checked import MISSING_LABEL, checked_labels
from jpaired.data import Pairs, changed, observations


def _is_column(values: Any) -> bool:
    return np.ndim(values) > 0


def _is_frame(data: Any) -> bool:
    return hasattr(data, "columns")


def _is_pandas(data: Any) -> bool:
    return hasattr(data, "iloc")


def _labels(pairs: Pairs) -> dict[str, Any]:
    labels = {"ids": pairs.ids, "groups": pairs.groups}
    return {name: column for name, column in labels.items() if column is not None}


def _columns(data: Any) -> dict[Any, Any]:
    if isinstance(data, Pairs):
        return {**data.covariates, **observations(data)._asdict(), **_labels(data)}
    if _is_frame(data):
        return {name: np.asarray(data[name]) for name in data.columns}
    if isinstance(data, Mapping):
        return {name: entry for name, entry in data.items() if _is_column(entry)}
    return {"time": np.asarray(data)}


@dataclass(frozen=True)
class UserData:
    """`data` is what the user's functions get. `cluster` is each row's cluster, if there are any."""

    data: Any
    cluster: NDArray[Any] | None = None

    @cached_property
    def columns(self) -> dict[Any, Any]:
        """A bare array has one, named "time"."""
        return _columns(self.data)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @property
    def magnitude(self) -> float:
        if isinstance(self.data, Pairs):
            return float(max(self.data.time1.max(), self.data.time2.max()))
        sizes = [np.abs(column) for column in self.columns.values() if column.dtype.kind in "iuf"]
        largest = [float(np.max(size, initial=0, where=np.isfinite(size))) for size in sizes]
        return max(largest, default=1.0)

    def select(self, index: NDArray[np.int64]) -> "UserData":
        data = self.data
        if isinstance(data, Mapping):
            data = {name: entry[index] if _is_column(entry) else entry for name, entry in data.items()}
        elif _is_pandas(data):
            data = data.iloc[index].reset_index(drop=True)
        else:
            data = data[index]
        cluster = None if self.cluster is None else self.cluster[index]
        return UserData(data, cluster)

    def with_columns(self, columns: Mapping[str, NDArray[Any]]) -> "UserData":
        data = self.data
        if isinstance(data, Pairs):
            data = changed(data, **columns)
        elif isinstance(data, Mapping):
            data = {**data, **columns}
        elif _is_frame(data):
            data = type(data)(self.columns | dict(columns))
        elif _is_pandas(data):  # a Series
            data = type(data)(columns["time"])
        else:
            data = columns["time"]
        return UserData(data, self.cluster)

    def named(self, pattern: str) -> dict[str, NDArray[Any]]:
        """Return the flat numeric columns whose names fit. Of pairs, only the times and the events count."""
        columns = observations(self.data)._asdict() if isinstance(self.data, Pairs) else self.columns
        fitting = {}
        for name, column in columns.items():
            if re.search(pattern, str(name), re.IGNORECASE) and column.ndim == 1 and column.dtype.kind in "biuf":
                fitting[name] = column
        return fitting

    def by_cluster(self, values: Floats) -> Floats:
        if self.cluster is None:
            return values
        labels, codes = np.unique(self.cluster, return_inverse=True)
        sums = np.zeros((len(labels), *values.shape[1:]))
        np.add.at(sums, codes, values)
        return sums


def as_rows(data: Any, clusters: Any = None) -> UserData:
    """`clusters` is a label for each row, or the name of a column."""
    if isinstance(data, Mapping):
        data = {name: np.asarray(entry) if _is_column(entry) else entry for name, entry in data.items()}
    elif not (isinstance(data, Pairs) or _is_frame(data) or _is_pandas(data)):
        data = np.asarray(data)
    columns = _columns(data)
    lengths = {len(column) if _is_column(column) else 0 for column in columns.values()}
    if len(lengths) != 1 or min(lengths) < 2:
        raise InputError(
            "The data must be Pairs, a dict of arrays, an array or a frame, with the same two or more rows in each "
            f"column. The lengths are {sorted(lengths)}."
        )
    if clusters is None:
        return UserData(data)
    if isinstance(clusters, str):
        clusters = columns[checks.choice("clusters", clusters, list(columns))]
    labels = checked_labels("clusters", clusters, min(lengths))
    if labels.dtype == object:
        labels = labels.astype(str)
        if MISSING_LABEL in labels:
            raise InputError("Some rows have no cluster. Give each a label.")
    return UserData(data, labels)


def _as_lists(columns: Mapping[Any, Any]) -> dict[Any, Any]:
    return {name: column.tolist() for name, column in columns.items()}


def as_code(data: Any) -> str:
    """Write small data so that they can be pasted into a program."""
    if isinstance(data, Pairs):
        arguments = {name: getattr(data, name).tolist() for name in ("time1", "time2", "event1", "event2")}
        arguments |= _as_lists(_labels(data))
        if data.covariates:
            arguments["covariates"] = _as_lists(data.covariates)
        written = ", ".join(f"{name}={value}" for name, value in arguments.items())
        return f"Pairs({written})"
    columns = _as_lists(_columns(data))
    if isinstance(data, Mapping) or _is_frame(data):
        return repr(columns)
    return repr(columns["time"])
