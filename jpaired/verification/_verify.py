"""Verify the paper's formulas on data, or on a discrete distribution."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jpaired._support import checks
from jpaired._support.arrays import Floats
from jpaired._support.errors import InputError
from jpaired.data import Pairs, as_one_data_set
from jpaired.data.sorting import rmst_grid, rte_grid
from jpaired.estimands import Measure
from jpaired.inference import FittedSets
from jpaired.measures import RMST_DIFFERENCE, RMST_RATIO, RTE
from jpaired.resampling import Rng, as_seed
from jpaired.verification._autodiff import CELL_OUTCOMES
from jpaired.verification._rmst_checks import rmst_checks
from jpaired.verification._rte_checks import rte_checks
from jpaired.verification._verdict import Verification

_ROUNDING = 1e-12


def _array(name: str, values: ArrayLike, shape: tuple[Any, ...], meaning: str) -> Floats:
    """None in `shape` stands for any length."""
    try:
        array = np.asarray(values, np.float64)
    except (TypeError, ValueError):
        array = np.empty(())
    fits = array.ndim == len(shape) and all(
        size in (None, found) for size, found in zip(shape, array.shape, strict=True)
    )
    if not fits or array.size == 0 or not np.all(np.isfinite(array) & (array >= 0)):
        raise InputError(f"{name} must hold {meaning}.")
    return array


def verify_variance(
    pairs: Pairs,
    tau: float,
    *,
    delta: float = 1.0,
    tau2: float | None = None,
    probabilities: ArrayLike | None = None,
    rng: Rng = 0,
) -> Verification:
    """Compare the paper's derivatives and variances with autodiff of the estimators, to a relative 1e-10.

    The variances shown are those of sqrt(n) times the estimate.

    Args:
        tau, delta, tau2: as in `jpaired.rte`.
        probabilities: treat the pairs as the points of a joint distribution with these weights.
        rng: the source of the random directions.

    >>> from jpaired import datasets
    >>> verify_variance(datasets.load("bladder"), tau=9, delta=1.3).passed
    True
    """
    tau, delta, tau2 = checks.horizons(tau, delta, tau2)
    data, n, generator = as_one_data_set(pairs), len(pairs), np.random.default_rng(as_seed(rng))
    is_sample = probabilities is None
    meaning = "a number above 0 for each pair"
    weights = np.ones(n) if probabilities is None else _array("probabilities", probabilities, (n,), meaning)
    if not weights.all():
        raise InputError(f"probabilities must hold {meaning}. Leave out the pairs that have none.")

    grid = rte_grid(pairs, tau, delta=delta, tau2=tau2)
    place = np.unique(grid.time, return_inverse=True)[1]
    cells = np.stack([np.bincount(place, weights[grid.pair] * (grid.outcome == kind)) for kind in CELL_OUTCOMES])
    sample = FittedSets(data)

    def reported_variance(measure: Measure) -> float:
        return float(n * sample.fit(measure, measure.options(tau, delta, tau2)).standard_error.item() ** 2)

    reported = reported_variance(RTE) if is_sample else None
    found = rte_checks(cells / weights.sum(), reported, generator)
    if np.isinf(tau):
        return Verification(tuple(found), ("The RMST was not checked: tau is infinite.",))

    variances = {measure.name: reported_variance(measure) for measure in (RMST_DIFFERENCE, RMST_RATIO) if is_sample}
    more, notes = rmst_checks(rmst_grid(pairs, tau), weights / weights.sum(), variances, generator)
    return Verification((*found, *more), tuple(notes))


def verify_population(hazards: ArrayLike, censoring: ArrayLike | None = None, *, rng: Rng = 0) -> Verification:
    """Make the RTE's checks for a discrete distribution. The variances are the limits sigma_theta^2.

    Args:
        hazards: a row for each time up to the horizon, with the hazards of a loss, a win and a tie (types 1 to 3).
        censoring: the hazard of censoring at each time, among those with no event by then. None means no censoring.

    The paper's Example 1:

    >>> checks = verify_population([[0, 0.5, 0], [0, 0, 1]]).checks
    >>> [check.formula for check in checks if "triple integral" in check.name]
    [0.0625, 0.0625]
    """
    events = _array("hazards", hazards, (None, 3), "a row of three hazards (loss, win, tie) for each time").T
    size = events.shape[1]
    lost = np.zeros(size) if censoring is None else _array("censoring", censoring, (size,), "a hazard for each time")
    if max(events.sum(0).max(), lost.max()) > 1 + _ROUNDING:
        raise InputError("At each time, the three hazards must sum to at most 1, and censoring must be at most 1.")
    remaining = np.where(events.sum(0) < 1 - _ROUNDING, 1 - events.sum(0), 0.0)
    lost = np.append(lost[:-1], 1.0)  # observation ends at the horizon
    at_risk = np.append(1.0, np.cumprod(remaining * (1 - lost))[:-1])
    cells = (at_risk * np.vstack([events, remaining * lost]))[:, at_risk > 0]
    notes = () if at_risk.all() else (f"Nobody is at risk after time {cells.shape[1]}; later hazards play no part.",)
    return Verification(tuple(rte_checks(cells, None, np.random.default_rng(as_seed(rng)))), notes)
