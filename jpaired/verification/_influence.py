"""Autodiff for a user's own estimator."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

from jpaired._support.arrays import Floats
from jpaired._support.errors import InputError
from jpaired._support.notes import Note, warn
from jpaired._support.tabular import Row, Tabular
from jpaired.functionals import (
    DifferentiatedFunction,
    Objection,
    RowSource,
    at_mean_weight_one,
    why_not_an_influence,
    why_not_finite,
)
from jpaired.verification._rows import UserData, as_rows

UserFunction = Callable[[Any, Array], Any]


class _InfluenceTuple(NamedTuple):
    estimate: Any
    standard_error: Any
    values: Floats


class Influence(_InfluenceTuple, Tabular):
    """`values` are the derivatives in the weights, one for each row or cluster; their squares sum to the variance.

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
    """Differentiate `functional(data, weights)` in the weights: the infinitesimal jackknife.

    A weight is the number of times that its row counts. All are 1 for the data as they are, and their total is held
    at n. So `weights @ x` is the sum of x, and `weights @ x / weights.sum()` is the mean.

    The functional must use `jax.numpy` on the weights, and may use NumPy on the data. It returns a number, a vector
    or a `core.Estimate`. Finite changes of the weights cross-check the derivative; it warns if they
    disagree, or cannot be made.

    Args:
        pairs, data: under either name: `Pairs`, a dict of arrays, an array or a frame, with a row for each weight.
        clusters: a label for each row, or the name of a column. `values` then has a row for each, in sorted order.

    >>> from jpaired import Pairs
    >>> mean_gain = lambda pairs, weights: weights @ (pairs.time2 - pairs.time1) / weights.sum()
    >>> influence(mean_gain, Pairs([1, 1], [2, 4])).values.round(12).tolist()
    [-0.5, 0.5]
    """
    rows = as_rows(pairs_or_data(pairs, data), clusters)
    differentiated = DifferentiatedFunctional(functional, rows)
    doubt = _doubt_about(differentiated)
    if doubt:
        warn([Note(doubt, "not_an_influence")])
    return differentiated.fit
