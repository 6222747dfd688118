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


def _columns(data: Any) -> dict[Any, Any]:
    if isinstance(data, Pairs):
        labels = {"ids": data.ids, "groups": data.groups}
        return {**data.covariates, **observations(data)._asdict(), **{k: v for k, v in labels.items() if v is not None}}
    if hasattr(data, "columns"):
        return {name: np.asarray(data[name]) for name in data.columns}
    return (
        {name: own for name, own in data.items() if _is_column(own)}
        if isinstance(data, Mapping)
        else {"time": np.asarray(data)}
    )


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
        numeric = (np.abs(own) for own in self.columns.values() if own.dtype.kind in "iuf")
        return max((float(np.max(own, initial=0, where=np.isfinite(own))) for own in numeric), default=1.0)

    def select(self, index: NDArray[np.int64]) -> "UserData":
        data = self.data
        if isinstance(data, Mapping):
            data = {name: own[index] if _is_column(own) else own for name, own in data.items()}
        else:
            data = data.iloc[index].reset_index(drop=True) if hasattr(data, "iloc") else data[index]
        return UserData(data, None if self.cluster is None else self.cluster[index])

    def with_columns(self, columns: Mapping[str, NDArray[Any]]) -> "UserData":
        data = self.data
        if isinstance(data, Pairs):
            data = changed(data, **columns)
        elif isinstance(data, Mapping):
            data = {**data, **columns}
        elif hasattr(data, "columns"):
            data = type(data)(self.columns | dict(columns))
        else:
            data = type(data)(columns["time"]) if hasattr(data, "iloc") else columns["time"]
        return UserData(data, self.cluster)

    def named(self, pattern: str) -> dict[str, NDArray[Any]]:
        """Return the flat numeric columns whose names fit. Of pairs, only the times and the events count."""
        columns = observations(self.data)._asdict() if isinstance(self.data, Pairs) else self.columns
        return {
            name: own
            for name, own in columns.items()
            if re.search(pattern, str(name), re.IGNORECASE) and own.ndim == 1 and own.dtype.kind in "biuf"
        }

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
        data = {name: np.asarray(own) if _is_column(own) else own for name, own in data.items()}
    elif not isinstance(data, Pairs) and not hasattr(data, "columns") and not hasattr(data, "iloc"):
        data = np.asarray(data)
    columns = _columns(data)
    lengths = {len(own) if _is_column(own) else 0 for own in columns.values()}
    if len(lengths) != 1 or min(lengths) < 2:
        raise InputError(
            "The data must be Pairs, a dict of arrays, an array or a frame, with the same two or more rows in each "
            f"column. The lengths are {sorted(lengths)}."
        )
    if isinstance(clusters, str):
        clusters = columns[checks.choice("clusters", clusters, list(columns))]
    labels = None if clusters is None else checked_labels("clusters", clusters, min(lengths))
    if labels is not None and labels.dtype == object:
        labels = labels.astype(str)
        if MISSING_LABEL in labels:
            raise InputError("Some rows have no cluster. Give each a label.")
    return UserData(data, labels)


def as_code(data: Any) -> str:
    """Write small data so that they can be pasted into a program."""
    if isinstance(data, Pairs):
        parts = [f"{name}={getattr(data, name).tolist()}" for name in ("time1", "time2", "event1", "event2")]
        parts += [f"{name}={own.tolist()}" for name in ("ids", "groups") if (own := getattr(data, name)) is not None]
        covariates = {name: own.tolist() for name, own in data.covariates.items()}
        return f"Pairs({', '.join(parts + [f'covariates={covariates}'] * bool(covariates))})"
    columns = {name: own.tolist() for name, own in _columns(data).items()}
    return repr(columns if isinstance(data, Mapping) or hasattr(data, "columns") else columns["time"])
