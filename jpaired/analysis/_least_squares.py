"""Fit mean = inverse link(X b) by least squares, with each row's share in the sandwich variance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats
from jpaired._support.errors import InputError
from jpaired.formulas import RowNumbers
from jpaired.options import SANDWICHES
from jpaired.rules.scales import SCALES, Scale

_MOST_STEPS = 500
_SINGULAR = 1e-8  # a relative size below which a direction counts as absent


def orthonormal(design: Floats, names: Sequence[str]) -> tuple[Floats, Floats]:
    """Return Q and R. A fit on Q does not depend on the covariates' units."""
    q, r = np.linalg.qr(design)
    redundant = np.abs(np.diag(r)) <= _SINGULAR * np.linalg.norm(design, axis=0)
    if redundant.any():
        raise InputError(
            f"The term {names[redundant.argmax()]} is collinear with those before it, or has no pairs. "
            "Take it, or one of those, out of the formula."
        )
    return q, r


@np.errstate(all="ignore")
def _coefficients(basis: Floats, outcome: Floats, link: Scale) -> tuple[Floats, Floats]:
    """Take Gauss-Newton steps, each halved until it helps. Return the coefficients and the slopes of the means."""

    def misfit(coefficients: Floats) -> float:
        return float(np.sum((outcome - link.inverse(np, basis @ coefficients)) ** 2))

    coefficients = basis.sum(0) * link.forward(np, outcome.mean())
    for _ in range(_MOST_STEPS):
        mean = link.inverse(np, basis @ coefficients)
        slopes = basis / np.broadcast_to(link.slope(np, mean), mean.shape)[:, None]
        if not np.isfinite(slopes).all() or not np.isfinite(mean).all():
            break
        step, _, rank, _ = np.linalg.lstsq(slopes, outcome - mean, rcond=_SINGULAR)
        if rank < len(step):
            break
        if np.linalg.norm(step) <= 1e-11 * (np.linalg.norm(coefficients) + math.sqrt(len(outcome))):
            return coefficients + step, slopes
        allowed_misfit = misfit(coefficients) * (1 + 1e-13)
        share = 1.0
        # With `not <=`, a misfit of NaN halves the step too.
        while share > 1e-9 and not misfit(coefficients + share * step) <= allowed_misfit:
            share /= 2
        coefficients = coefficients + share * step
    raise InputError(
        "The fit diverges: some fitted mean runs to the end of its range, as when all pairs of a level win. "
        "Merge levels, use fewer terms, or take a measure or a link that is not a ratio."
    )


class MeanFit(NamedTuple):
    """`weights` are the coefficients' derivatives in the outcomes. `contributions` are those times the residuals.

    Their sums within the independent units have the covariance matrix as their cross-products.
    """

    coefficients: Floats
    weights: Floats
    contributions: Floats


def _adjusted_by_row(q: Floats, residuals: Floats, power: float, rows: RowNumbers) -> Floats:
    leverage = np.sum(q**2, -1)
    if leverage.max() > 1 - _SINGULAR:
        row = rows.name(int(leverage.argmax()))
        raise InputError(
            f"{row.capitalize()} alone decides a coefficient, which then has no variance. "
            "Merge its level with another, or use fewer terms."
        )
    return residuals / (1 - leverage) ** power


def _adjusted_by_cluster(q: Floats, residuals: Floats, power: float, cluster: NDArray[np.int64]) -> Floats:
    """Multiply each cluster's residuals by (1 - its block of the hat matrix) to the minus `power`.

    With the power 1 they are those of a fit without that cluster. Clusters of one size go through together.
    """
    adjusted = residuals.copy()
    sizes = np.bincount(cluster)[cluster]
    by_cluster = np.argsort(cluster, kind="stable")
    for size in np.unique(sizes):
        members = by_cluster[sizes[by_cluster] == size].reshape(-1, size)
        directions, lengths, _ = np.linalg.svd(q[members], full_matrices=False)
        leverage = lengths**2
        if leverage.max() > 1 - _SINGULAR:
            raise InputError(
                "One cluster alone decides a coefficient, which then has no variance. Leave the clusters' own factor "
                "out of the formula, and merge a level that lies in one cluster with another."
            )
        along = np.einsum("crk,cr->ck", directions, residuals[members])
        adjusted[members] += np.einsum("crk,ck->cr", directions, along * ((1 - leverage) ** -power - 1))
    return adjusted


@dataclass(frozen=True, eq=False)
class MeanModel:
    """`basis @ triangle` is the design matrix."""

    basis: Floats
    triangle: Floats
    link: str
    sandwich: str
    rows: RowNumbers
    cluster: NDArray[np.int64] | None

    def fit(self, outcome: Floats) -> MeanFit:
        if self.link == "identity":
            coefficients = self.basis.T @ outcome
            slopes = self.basis
        else:
            coefficients, slopes = _coefficients(self.basis, outcome, SCALES[self.link])
        q, r = np.linalg.qr(slopes)
        residuals = outcome - SCALES[self.link].inverse(np, self.basis @ coefficients)
        if self.cluster is None:
            residuals = _adjusted_by_row(q, residuals, SANDWICHES[self.sandwich], self.rows)
        else:
            residuals = _adjusted_by_cluster(q, residuals, SANDWICHES[self.sandwich], self.cluster)
        weights = np.linalg.solve(r @ self.triangle, q.T).T
        return MeanFit(
            coefficients=np.asarray(np.linalg.solve(self.triangle, coefficients), np.float64),
            weights=weights,
            contributions=weights * residuals[:, None],
        )
