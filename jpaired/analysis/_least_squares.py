"""Fit mean = inverse link(X b) by least squares, with each row's share in the sandwich variance."""

import math
from collections.abc import Sequence

import numpy as np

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


def fit_mean(
    basis: Floats, triangle: Floats, outcome: Floats, link: str, sandwich: str, rows: RowNumbers
) -> tuple[Floats, Floats]:
    """Return the coefficients, and the rows' contributions, whose cross-products are the covariance matrix."""
    if link == "identity":
        coefficients = basis.T @ outcome
        slopes = basis
    else:
        coefficients, slopes = _coefficients(basis, outcome, SCALES[link])
    q, r = np.linalg.qr(slopes)
    leverage = np.sum(q**2, -1)
    if leverage.max() > 1 - _SINGULAR:
        row = rows.name(int(leverage.argmax()))
        raise InputError(
            f"{row.capitalize()} alone decides a coefficient, which then has no variance. "
            "Merge its level with another, or use fewer terms."
        )
    mean = SCALES[link].inverse(np, basis @ coefficients)
    residuals = (outcome - mean) / (1 - leverage) ** SANDWICHES[sandwich]
    contributions = np.linalg.solve(r @ triangle, (q * residuals[:, None]).T).T
    return np.asarray(np.linalg.solve(triangle, coefficients), np.float64), contributions
