"""Verify the paper's formulas on data, or on a discrete distribution."""

import numpy as np
from numpy.typing import ArrayLike

from jpaired import defaults
from jpaired._support import checks
from jpaired._support.arrays import Floats
from jpaired._support.errors import InputError
from jpaired._support.notes import Note
from jpaired.core import RteGrid
from jpaired.data.pairs import Pairs, data_sets, refuse_design
from jpaired.data.sorting import rmst_grid, rte_grid
from jpaired.estimands.measure import Measure
from jpaired.inference.fitted import FittedSets
from jpaired.measures.catalogue import MEASURES
from jpaired.measures.rte import RTE
from jpaired.options import Options
from jpaired.resampling.draws import Rng, as_seed
from jpaired.verification._autodiff import CELL_OUTCOMES
from jpaired.verification._rmst_checks import compare_rmst
from jpaired.verification._rte_checks import compare_rte
from jpaired.verification._verdict import Comparisons, Verification

_ROUNDING = 1e-12


def _has_shape(array: Floats, shape: tuple[int | None, ...]) -> bool:
    """None in `shape` stands for any length."""
    if array.ndim != len(shape):
        return False
    return all(wanted is None or wanted == length for wanted, length in zip(shape, array.shape, strict=True))


def _not_negative_array(name: str, values: ArrayLike, shape: tuple[int | None, ...], meaning: str) -> Floats:
    message = f"{name} must hold {meaning}."
    try:
        array = np.asarray(values, np.float64)
    except (TypeError, ValueError):
        raise InputError(message) from None
    if not _has_shape(array, shape) or array.size == 0 or not np.all(np.isfinite(array) & (array >= 0)):
        raise InputError(message)
    return array


def _pair_weights(probabilities: ArrayLike | None, n: int) -> Floats:
    if probabilities is None:
        return np.ones(n)
    meaning = "a number above 0 for each pair"
    weights = _not_negative_array("probabilities", probabilities, (n,), meaning)
    if not weights.all():
        raise InputError(f"probabilities must hold {meaning}. Leave out the pairs that have none.")
    return weights


def _cells(grid: RteGrid, weights: Floats) -> Floats:
    """The probability of each outcome at each distinct time."""
    _, place = np.unique(grid.time, return_inverse=True)
    totals = [np.bincount(place, weights[grid.pair] * (grid.outcome == outcome)) for outcome in CELL_OUTCOMES]
    return np.stack(totals) / weights.sum()


def verify_variance(
    pairs: Pairs,
    tau: float,
    *,
    delta: float = defaults.DELTA,
    tau2: float | None = None,
    probabilities: ArrayLike | None = None,
    rng: Rng = defaults.CHECK_SEED,
) -> Verification:
    """Return a `Verification` of the paper's derivatives and variances against autodiff, to a relative 1e-10.

    The variances shown are those of sqrt(n) times the estimate. If all are 0, the verdict is "cannot be checked".

    Args:
        tau, delta, tau2: as in `jpaired.rte`.
        probabilities: treat the pairs as the points of a joint distribution with these weights.
        rng: the source of the random directions.

    >>> from jpaired import datasets
    >>> verify_variance(datasets.load("retinopathy"), tau=60).passed
    True
    """
    tau, delta, tau2 = checks.horizons(tau, delta, tau2)
    options = Options(tau=tau, tau2=tau2)
    refuse_design(pairs, "The paper's formulas", "There, the variance comes from autodiff itself.")
    n = len(pairs)
    generator = np.random.default_rng(as_seed(rng))
    is_sample = probabilities is None
    weights = _pair_weights(probabilities, n)
    cells = _cells(rte_grid(pairs, tau, delta=delta, tau2=tau2), weights)
    sample = FittedSets(data_sets(pairs))

    def reported_variance(measure: Measure) -> float:
        fit = sample.fit(measure, measure.parameters(options, delta))
        return float(n * fit.standard_error.item() ** 2)

    rte_variance = reported_variance(RTE) if is_sample else None
    found = Comparisons()
    compare_rte(found, cells, rte_variance, generator)
    if np.isinf(tau):
        found.notes.append(Note("The RMST was not checked: tau is infinite.", "not_checked"))
        return found.verdict()

    rmst_variances = {}
    if is_sample:
        rmst_variances = {name: reported_variance(MEASURES[name]) for name in ("rmst_difference", "rmst_ratio")}
    compare_rmst(found, rmst_grid(pairs, tau), weights / weights.sum(), rmst_variances, generator)
    return found.verdict()


def verify_population(
    hazards: ArrayLike, censoring: ArrayLike | None = None, *, rng: Rng = defaults.CHECK_SEED
) -> Verification:
    """Return a `Verification` of the RTE's formulas for a discrete distribution.

    The variances are the limits sigma_theta^2.

    Args:
        hazards: a row for each time up to the horizon, with the hazards of a loss, a win and a tie (types 1 to 3).
        censoring: the hazard of censoring at each time, among those with no event by then. None means no censoring.

    The paper's Example 1:

    >>> checks = verify_population([[0, 0.5, 0], [0, 0, 1]]).checks
    >>> [check.formula for check in checks if "triple integral" in check.name]
    [0.0625, 0.0625]
    """
    meaning = "a row of three hazards (loss, win, tie) for each time"
    events = _not_negative_array("hazards", hazards, (None, 3), meaning).T
    any_event = events.sum(0)
    n_times = len(any_event)
    lost = np.zeros(n_times)
    if censoring is not None:
        lost = _not_negative_array("censoring", censoring, (n_times,), "a hazard for each time")
    if max(any_event.max(), lost.max()) > 1 + _ROUNDING:
        raise InputError("At each time, the three hazards must sum to at most 1, and censoring must be at most 1.")

    remaining = np.where(any_event < 1 - _ROUNDING, 1 - any_event, 0.0)
    lost = np.append(lost[:-1], 1.0)  # observation ends at the horizon
    at_risk = np.append(1.0, np.cumprod(remaining * (1 - lost))[:-1])
    cells = at_risk * np.vstack([events, remaining * lost])
    cells = cells[:, at_risk > 0]
    found = Comparisons()
    if not at_risk.all():
        text = f"Nobody is at risk after time {cells.shape[1]}; later hazards play no part."
        found.notes.append(Note(text, "not_checked"))
    compare_rte(found, cells, None, np.random.default_rng(as_seed(rng)))
    return found.verdict()
