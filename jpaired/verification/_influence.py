"""The influence values of a user's own estimator, by autodiff, and the data that it runs on.

The data may be pairs, a dict of arrays, an array or a frame. `UserData` selects and changes the rows of all alike.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

from jpaired._support import checks
from jpaired._support.arrays import Floats
from jpaired._support.errors import InputError
from jpaired._support.notes import Note, warn
from jpaired._support.tabular import Row, Tabular
from jpaired.data.pairs import Pairs, changed, observations
from jpaired.estimands.probes import RowSource, why_not_an_influence, why_not_finite
from jpaired.estimands.tracing import DifferentiatedFunction, Objection, at_mean_weight_one
from jpaired.io.checked import MISSING_LABEL, checked_labels

UserFunction = Callable[[Any, Array], Any]


# The user's data.


def _is_column(values: Any) -> bool:
    return np.ndim(values) > 0


def _is_frame(data: Any) -> bool:
    return hasattr(data, "columns")


def _is_pandas(data: Any) -> bool:
    return hasattr(data, "iloc")


def _labels(pairs: Pairs) -> dict[str, Any]:
    labels = {"ids": pairs.ids, "groups": pairs.groups, "clusters": pairs.clusters}
    return {name: column for name, column in labels.items() if column is not None}


def _columns(data: Any) -> dict[Any, Any]:
    if isinstance(data, Pairs):
        return {**data.covariates, **observations(data)._asdict(), **_labels(data)}
    if _is_frame(data):
        return {name: np.asarray(data[name]) for name in data.columns}
    if isinstance(data, Mapping):
        return {name: entry for name, entry in data.items() if _is_column(entry)}
    return {"time": np.asarray(data)}


def _changed_pairs(pairs: Pairs, columns: Mapping[str, Any]) -> Pairs:
    field_names = {*observations(pairs)._fields, *_labels(pairs)}
    changes = {name: column for name, column in columns.items() if name in field_names}
    covariates = {name: column for name, column in columns.items() if name not in field_names}
    if covariates:
        changes["covariates"] = {**pairs.covariates, **covariates}
    return changed(pairs, **changes)


@dataclass(frozen=True)
class UserData:
    """Rows of data in any form. `data` is what the user's functions get, and `cluster` each row's cluster, if any."""

    data: Any
    cluster: NDArray[Any] | None = None

    @cached_property
    def columns(self) -> dict[Any, Any]:
        """The columns by name. A bare array has one, named "time"."""
        return _columns(self.data)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @cached_property
    def unit_of_row(self) -> NDArray[np.int64]:
        """Number the clusters in sorted order, or else the rows."""
        if self.cluster is None:
            return np.arange(len(self))
        _, numbers = np.unique(self.cluster, return_inverse=True)
        return numbers

    @property
    def n_units(self) -> int:
        return int(self.unit_of_row.max()) + 1

    def possible_labels(self) -> list[Any]:
        """Name the columns that could be ids: they are constant within each unit, and differ between all units."""
        _, first_row = np.unique(self.unit_of_row, return_index=True)
        names = []
        for name, column in self.columns.items():
            if column.ndim > 1:
                continue
            text = column.astype(str)
            of_units = text[first_row]
            if len(set(of_units)) == self.n_units and np.array_equal(of_units[self.unit_of_row], text):
                names.append(name)
        return names

    def with_labels_of(self, other: "UserData", names: Sequence[Any]) -> "UserData":
        columns = other.data if _is_frame(other.data) else other.columns  # a frame's own columns keep their types
        return self.with_columns({name: columns[name] for name in names})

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
        if not columns:
            return self
        data = self.data
        if isinstance(data, Pairs):
            data = _changed_pairs(data, columns)
        elif isinstance(data, Mapping):
            data = {**data, **columns}
        elif _is_frame(data):
            data = type(data)({name: columns.get(name, data[name]) for name in data.columns})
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


def as_rows(data: Any, clusters: Any = None) -> UserData:
    """Return the checked data. `clusters` is a label for each row, or the name of a column."""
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
    if isinstance(data, Pairs) and (data.successive or data.scans is not None):
        raise InputError(
            "A check runs your own estimator on the rows as they are, and so cannot apply successive or scans. "
            "Give pairs without them."
        )
    if clusters is None and isinstance(data, Pairs):
        clusters = data.clusters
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


def _written(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        entries = [f"{name!r}: {_written(entry)}" for name, entry in value.items()]
        return "{" + ", ".join(entries) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_written, value)) + "]"
    if isinstance(value, float) and not math.isfinite(value):
        return f"float('{value}')"
    return repr(value)


def as_code(data: Any) -> str:
    """Write small data so that they can be pasted into a program."""
    if isinstance(data, Pairs):
        arguments = {name: getattr(data, name) for name in ("time1", "time2", "event1", "event2")}
        arguments |= _labels(data)
        if data.covariates:
            arguments["covariates"] = data.covariates
        written = ", ".join(f"{name}={_written(value)}" for name, value in arguments.items())
        return f"Pairs({written})"
    if _is_frame(data):
        return _written(_columns(data))
    if isinstance(data, Mapping):
        return _written(data)
    return _written(np.asarray(data))


# The influence values.


class _InfluenceTuple(NamedTuple):
    estimate: Any
    standard_error: Any
    values: Floats


class Influence(_InfluenceTuple, Tabular):
    """An estimate with its standard error and its influence values.

    `values` are the derivatives in the weights, one for each row or cluster; their squares sum to the variance.
    For a vector estimand, `estimate` and `standard_error` are vectors, and `values` has a column for each entry.
    """

    @property
    def covariance(self) -> Any:
        """The covariance matrix of a vector estimand, or else the variance."""
        return self.values.T @ self.values

    def _stored_fields(self) -> dict[str, Any]:
        return self._asdict()

    def to_records(self) -> list[Row]:
        """Return a row for each row of `values`, with the column "influence", or "influence_0" and so on."""
        if self.values.ndim == 1:
            return [{"influence": value} for value in self.values.tolist()]
        names = [f"influence_{entry}" for entry in range(self.values.shape[1])]
        return [dict(zip(names, row, strict=True)) for row in self.values.tolist()]


class DifferentiatedFunctional:
    """A functional on some rows, with its influence."""

    def __init__(self, functional: UserFunction, rows: UserData) -> None:
        self.functional = functional
        self.rows = rows
        self.function = DifferentiatedFunction(at_mean_weight_one(functional, rows.data), len(rows), rows.unit_of_row)
        estimate, jacobian = self.function.at_unit_weights
        values = self.function.by_unit(jacobian).T
        error = np.sqrt(np.sum(values**2, 0))
        if estimate.ndim == 0:
            self.fit = Influence(float(estimate), float(error), values)
        else:
            self.fit = Influence(estimate, error, values)
        self.is_finite = bool(np.isfinite([estimate, error]).all())

    def _on_rows(
        self, index: NDArray[np.int64], labels: Sequence[Any], named_after: NDArray[np.int64]
    ) -> Callable[[Array], Array]:
        selected = self.rows.select(index)
        if labels:
            selected = selected.with_labels_of(self.rows.select(named_after), labels)
        return at_mean_weight_one(self.functional, selected.data)

    def why_not_an_influence(self, with_rows: bool = True) -> Objection | None:
        source = RowSource(self._on_rows, self.rows.possible_labels, needs_both=True) if with_rows else None
        return why_not_an_influence(self.function, source)


def pairs_or_data(pairs: Any, data: Any) -> Any:
    if pairs is not None and data is not None:
        raise InputError("pairs and data are two names for one argument. Give one of them.")
    return data if pairs is None else pairs


def _doubt_about(differentiated: DifferentiatedFunctional) -> str | None:
    if not differentiated.is_finite:
        cause = why_not_finite(differentiated.function)
        return None if cause is None else f"The functional or its derivative is not finite: {cause}."
    objection = differentiated.why_not_an_influence()
    if objection is None:
        return None
    if objection.is_proven:
        return f"The derivative is not this functional's influence, so the standard error is wrong: {objection.reason}."
    return f"The standard error cannot be checked, and may be wrong: {objection.reason}."


def influence(functional: UserFunction, pairs: Any = None, *, data: Any = None, clusters: Any = None) -> Influence:
    """Return the estimate, standard error and influence values of `functional(data, weights)`.

    They come from its derivative in the case weights: the infinitesimal jackknife.

    A weight is the number of times that its row counts. All are 1 for the data as they are, and their total is held
    at n. So `weights @ x` is the sum of x, and `weights @ x / weights.sum()` is the mean.

    The functional must use `jax.numpy` on the weights, and may use NumPy on the data. It returns a number, a vector
    or a `core.Estimate`. Finite changes of the weights cross-check the derivative; it warns if they
    disagree, or cannot be made.

    Args:
        pairs, data: under either name: `Pairs`, a dict of arrays, an array or a frame, with a row for each weight.
        clusters: a label for each row, or the name of a column. `values` then has a row for each, in sorted order.

    >>> from jpaired import datasets
    >>> pairs = datasets.load("retinopathy")
    >>> def event_share(pairs, weights):
    ...     return weights @ pairs.event1 / weights.sum()
    >>> fit = influence(event_share, pairs)
    >>> print(f"{fit.estimate:.3f}, standard error {fit.standard_error:.3f}")
    0.513, standard error 0.036
    """
    rows = as_rows(pairs_or_data(pairs, data), clusters)
    differentiated = DifferentiatedFunctional(functional, rows)
    doubt = _doubt_about(differentiated)
    if doubt:
        warn([Note(doubt, "not_an_influence")])
    return differentiated.fit
