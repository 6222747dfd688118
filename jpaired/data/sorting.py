"""From pairs to sorted grids.

The sorting functions work along the last axis, so that a simulation prepares many data sets in one call.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support import checks
from jpaired._support.arrays import take, unsort
from jpaired._support.errors import InputError
from jpaired.columns.ties import tie_ranks
from jpaired.core import CENSORED, LOSS, TIE, WIN, RmstGrid, RteGrid
from jpaired.data._pairs import Observations, Pairs, observations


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


def _keys(data: Observations, tau: float) -> tuple[NDArray[Any], ...]:
    n = data.time1.shape[-1]
    (first, second, horizon), table = tie_ranks(data.time1, data.time2, tau)
    key1, key2 = (
        2 * np.minimum(rank, horizon) + ~(event | (rank >= horizon))
        for rank, event in ((first, data.event1), (second, data.event2))
    )
    both = (np.minimum(key1, key2) * (4 * n + 4) + np.maximum(key1, key2)) * 2 + (key1 > key2)
    return key1, key2, horizon, table, both


def pair_keys(data: Observations, tau: float = math.inf) -> NDArray[np.int64]:
    """Return sort keys from the values up to tau, so that neither row order nor time unit changes a draw."""
    return _keys(data, tau)[-1]


def sort_for_rmst(data: Observations, tau: float) -> tuple[RmstGrid, NDArray[np.int64]]:
    """Return the grid, with the pairs numbered by their values alone, and each one's position in the input."""
    n = data.time1.shape[-1]
    key1, key2, horizon, table, both = _keys(data, tau)
    order = np.argsort(both, -1)
    keys = np.concatenate([take(key1, order), take(key2, order)], -1)
    keys, source = np.divmod(np.sort(keys * (2 * n) + np.arange(2 * n), -1), 2 * n)
    time = np.where(keys // 2 == horizon, tau, take(table, keys // 2))
    rows = unsort(np.arange(2 * n), source).reshape(*source.shape[:-1], 2, n)
    return RmstGrid(time, keys % 2 == 0, source % n, source >= n, rows, np.full(source.shape[:-1], tau)), order


def check_rmst_horizon(tau: object) -> float:
    horizon = checks.positive("tau", tau, infinite=True)
    if np.isinf(horizon):
        raise InputError("tau must be finite for a restricted mean. Give the horizon from the protocol.")
    return horizon


def rte_grid(pairs: Pairs, tau: float, *, delta: float = 1.0, tau2: float | None = None) -> RteGrid:
    """Turn pairs into the sorted competing-risks rows that `jpaired.core.rte` takes.

    >>> rte_grid(Pairs([3, 1, 9], [3.9, 5, 2]), tau=9, delta=1.3).outcome.tolist()
    [2, 1, 3]
    """
    return sort_for_rte(observations(pairs), *checks.horizons(tau, delta, tau2))


def rmst_grid(pairs: Pairs, tau: float) -> RmstGrid:
    """Turn pairs into the pooled rows that `jpaired.core.paired_rmst` takes. Pairs keep their input order.

    >>> rmst_grid(Pairs([3, 1], [7, 2]), tau=5).time.tolist()
    [1.0, 2.0, 3.0, 5.0]
    """
    grid, order = sort_for_rmst(observations(pairs), check_rmst_horizon(tau))
    return grid._replace(pair=order[grid.pair], rows=grid.rows[:, np.argsort(order)])


class SortedTimes(NamedTuple):
    """One sample in time order, events first. `row` is each row's position in the input."""

    time: Any
    event: Any
    row: Any
    before_horizon: Any
    past_horizon: Any


def sort_margin(time: NDArray[np.float64], event: NDArray[np.bool_], tau: float = math.inf) -> SortedTimes:
    (rank, horizon), table = tie_ranks(time, tau)
    order = np.argsort(2 * rank + ~event, -1, kind="stable")
    rank = take(rank, order)
    return SortedTimes(take(table, rank), take(event, order), order, rank < horizon, rank > horizon)


def sort_margins(data: Observations, tau: float) -> tuple[SortedTimes, SortedTimes]:
    return sort_margin(data.time1, data.event1, tau), sort_margin(data.time2, data.event2, tau)


def masses(event: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Return the product-limit probability on each sorted row, and last that which outlasts them all."""
    hazard = event / np.arange(event.shape[-1], 0, -1)
    return -np.diff(np.cumprod(1 - hazard, -1), prepend=1.0, append=0.0)


def kish_count(probabilities: NDArray[np.float64]) -> NDArray[np.float64]:
    """Count the rows that matter: n for equal masses, and fewer as censoring piles them up on late rows."""
    return np.asarray(1 / np.sum(probabilities**2, -1))


def medians_of(pairs: Pairs) -> tuple[float, float]:
    """Where a curve is exactly one half over a stretch, take its middle, as R does."""

    def median(side: SortedTimes) -> float:
        survival = 1 - np.cumsum(masses(side.event)[:-1])
        reached, passed = (side.time[survival < 0.5 + slack] for slack in (1e-9, -1e-9))
        return float(reached[0] + (passed[0] if passed.size else reached[0])) / 2 if reached.size else math.inf

    first, second = sort_margins(observations(pairs), math.inf)
    return median(first), median(second)
