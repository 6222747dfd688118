"""From pairs to sorted grids: near-ties are repaired and rows are sorted here, once.

The private functions work along the last axis, so that a simulation prepares many data sets in one call.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jpaired import _checks
from jpaired._errors import InputError
from jpaired.core import RmstGrid, RteGrid
from jpaired.core._rte import CENSORED, LOSS, TIE, WIN
from jpaired.pairs import Observations, Pairs, observations

__all__ = ["rmst_grid", "rte_grid"]

# Relative only: an absolute tolerance would let the time unit change a conclusion.
NEAR_TIE = 1e-9


def _flat(index: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    return index + shape[-1] * np.arange(math.prod(shape[:-1])).reshape(*shape[:-1], 1)


def take(values: NDArray[Any], index: NDArray[Any]) -> NDArray[Any]:
    """Index along the last axis. A flat index is several times quicker than `np.take_along_axis`."""
    return values.take(_flat(index, values.shape))


def unsort(values: NDArray[Any], order: NDArray[Any]) -> NDArray[Any]:
    """Undo `take(..., order)`."""
    result = np.empty(order.shape, values.dtype)
    result.reshape(-1)[_flat(order, order.shape)] = values
    return result


def _join(*parts: NDArray[Any] | float) -> NDArray[np.float64]:
    leading = np.shape(parts[0])[:-1]
    return np.concatenate([part if np.ndim(part) else np.full((*leading, 1), part) for part in parts], -1)


def tie_ranks(*parts: NDArray[Any] | float) -> tuple[list[NDArray[np.int64]], NDArray[np.float64]]:
    """Rank arrays and single numbers together, with one rank for near-tied values.

    Returns the ranks of each part, and a table from which `take` gets the value of a rank.
    """
    values = _join(*parts)
    order = np.argsort(values, -1)
    table = take(values, order)
    starts = np.zeros(values.shape, np.int64)
    apart = table[..., :-1] < table[..., 1:] * (1 - NEAR_TIE)
    starts[..., 1:] = np.where(apart, np.arange(1, values.shape[-1]), 0)
    ranks = unsort(np.maximum.accumulate(starts, -1), order)
    sizes = [np.shape(part)[-1] if np.ndim(part) else 1 for part in parts]
    return np.split(ranks, np.cumsum(sizes)[:-1], -1), table


def sort_for_rte(data: Observations, tau: float, delta: float, tau2: float) -> RteGrid:
    (first, second, horizon1, horizon2), table = tie_ranks(delta * data.time1, data.time2, delta * tau, tau2)
    known1, known2 = data.event1 | (first >= horizon1), data.event2 | (second >= horizon2)
    first, second = np.minimum(first, horizon1), np.minimum(second, horizon2)
    first_ends, second_ends = known1 & (first <= second), known2 & (second <= first)
    outcome = np.select([first_ends & second_ends, first_ends, second_ends], [TIE, WIN, LOSS], CENSORED)
    earlier = np.minimum(first, second)
    # Rows with equal keys are interchangeable, so the grid does not depend on the order of the input.
    order = np.argsort(4 * earlier + np.where(outcome == CENSORED, 3, outcome - 1), -1)
    return RteGrid(take(table, take(earlier, order)), take(outcome, order), order)


def sort_for_rmst(data: Observations, tau: float) -> tuple[RmstGrid, NDArray[np.int64]]:
    """Return the grid, with the pairs numbered by their values alone, and each one's position in the input."""
    n = data.time1.shape[-1]
    (first, second, horizon), table = tie_ranks(data.time1, data.time2, tau)
    key1, key2 = (
        2 * np.minimum(rank, horizon) + ~(event | (rank >= horizon))
        for rank, event in ((first, data.event1), (second, data.event2))
    )
    order = np.argsort((np.minimum(key1, key2) * (4 * n + 4) + np.maximum(key1, key2)) * 2 + (key1 > key2), -1)
    keys = np.concatenate([take(key1, order), take(key2, order)], -1)
    keys, source = np.divmod(np.sort(keys * (2 * n) + np.arange(2 * n), -1), 2 * n)
    time = np.where(keys // 2 == horizon, tau, take(table, keys // 2))
    rows = unsort(np.arange(2 * n), source).reshape(*source.shape[:-1], 2, n)
    return RmstGrid(time, keys % 2 == 0, source % n, source >= n, rows, np.full(source.shape[:-1], tau)), order


def check_rmst_horizon(tau: object) -> float:
    horizon = _checks.positive("tau", tau, infinite=True)
    if np.isinf(horizon):
        raise InputError("tau must be finite for a restricted mean. Give the horizon from the protocol.")
    return horizon


def rte_grid(pairs: Pairs, tau: float, *, delta: float = 1.0, tau2: float | None = None) -> RteGrid:
    """Turn pairs into the sorted competing-risks rows that `jpaired.core.rte` takes.

    >>> rte_grid(Pairs([3, 1, 9], [3.9, 5, 2]), tau=9, delta=1.3).outcome.tolist()
    [2, 1, 3]
    """
    return sort_for_rte(observations(pairs), *_checks.horizons(tau, delta, tau2))


def rmst_grid(pairs: Pairs, tau: float) -> RmstGrid:
    """Turn pairs into the pooled rows that `jpaired.core.paired_rmst` takes. Pairs keep their input order.

    >>> rmst_grid(Pairs([3, 1], [7, 2]), tau=5).time.tolist()
    [1.0, 2.0, 3.0, 5.0]
    """
    grid, order = sort_for_rmst(observations(pairs), check_rmst_horizon(tau))
    return grid._replace(pair=order[grid.pair], rows=grid.rows[:, np.argsort(order)])
