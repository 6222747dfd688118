"""What a user would do without jpaired, on the same studentized statistics. Rows are sorted once, as we do."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jpaired as jp
from benchmarks.workload import TAU


def _later(values: np.ndarray) -> np.ndarray:
    total = np.cumsum(values, -1)
    return total[..., -1:] - total


def _product_limit(event: Any, mark: Any, weight: Any, tail: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the estimate and the influence values, for resamples along the first axis."""
    at_risk = np.maximum(_later(weight) + weight, 1)
    hazard = event * weight / at_risk
    survival = np.cumprod(1 - hazard, -1)
    before = np.concatenate([np.ones_like(survival[..., :1]), survival[..., :-1]], -1)
    share, rest = before * hazard * mark, survival[..., -1:] * tail
    ahead = (_later(share) + rest) / np.where(survival > 0, survival, 1)
    own = (mark - ahead) * (event * before / at_risk)
    return share.sum(-1) + rest[..., 0], own - np.cumsum(own * hazard, -1)


def _counts(picks: np.ndarray) -> np.ndarray:
    rows = np.atleast_2d(picks)
    cells = rows + rows.shape[1] * np.arange(len(rows))[:, None]
    return np.bincount(cells.ravel(), minlength=rows.size).reshape(picks.shape).astype(float)


def numpy_statistic(
    pairs: jp.Pairs, measure: str, method: str, centre: float
) -> tuple[tuple[Any, ...], Callable[..., Any]]:
    """Return the data and the vectorised statistic for SciPy's permutation_test or bootstrap."""
    n, rte, rmst = len(pairs), jp.rte_grid(pairs, TAU), jp.rmst_grid(pairs, TAU)
    event, mark = rte.outcome > 0, np.array([0, 0, 1, 0.5])[rte.outcome]
    orders = np.argsort(rmst.rows, -1)
    places = np.argsort(orders, -1)

    def studentized(estimate: Any, influence: Any, weight: Any = 1) -> Any:
        return (estimate - centre) / np.sqrt(np.sum(weight * influence**2, -1))

    def rte_permuted(marks: Any, _swapped: Any, axis: int) -> Any:
        return studentized(*_product_limit(event, marks, np.ones(n), 0))

    def rte_bootstrapped(picks: Any, axis: int) -> Any:
        weight = _counts(picks)[..., rte.pair]
        return studentized(*_product_limit(event, mark, weight, 0), weight)

    def side(rows: Any) -> tuple[Any, Any]:
        order = np.argsort(rows, -1)
        rows = np.take_along_axis(rows, order, -1)
        mean, influence = _product_limit(rmst.event[rows], rmst.time[rows], np.ones(n), TAU)
        by_pair = np.empty_like(influence)
        np.put_along_axis(by_pair, order, influence, -1)
        return mean, by_pair

    def rmst_permuted(rows1: Any, rows2: Any, axis: int) -> Any:
        (mean1, influence1), (mean2, influence2) = side(rows1), side(rows2)
        return studentized(mean2 - mean1, influence2 - influence1)

    def rmst_bootstrapped(picks: Any, axis: int) -> Any:
        weight = _counts(picks)
        (mean1, influence1), (mean2, influence2) = (
            _product_limit(rmst.event[rows[order]], rmst.time[rows[order]], weight[..., order], TAU)
            for rows, order in zip(rmst.rows, orders, strict=True)
        )
        return studentized(mean2 - mean1, influence2[..., places[1]] - influence1[..., places[0]], weight)

    if method == "bootstrap":
        return (np.arange(n),), rte_bootstrapped if measure == "rte" else rmst_bootstrapped
    return ((mark, 1 - mark), rte_permuted) if measure == "rte" else (tuple(rmst.rows), rmst_permuted)


def jax_statistic(pairs: jp.Pairs, measure: str, method: str, centre: float) -> Callable[[jax.Array], jax.Array]:
    """Return the statistic of one resample's swaps or weights, from the public core."""
    rte, rmst = jp.rte_grid(pairs, TAU), jp.rmst_grid(pairs, TAU)

    def statistic(draw: jax.Array) -> jax.Array:
        weight, swapped = (draw, jnp.zeros(len(pairs), bool)) if method == "bootstrap" else (None, draw)
        if measure == "rte":
            fit = jp.core.rte(jp.core.swap_outcomes(rte.outcome, swapped), weight)
        else:
            fit = jp.core.paired_rmst(rmst, weight, swapped).difference
        return (fit.estimate - centre) / jnp.sqrt(fit.variance)

    return statistic
