"""The scan kernel for the hazard ratio, under swaps or whole-number case weights.

One pass back over the pooled rows counts the first and the second times at risk at each event time. Newton's steps
then need those times alone, with a division each and no exponential. One pass forward gives the score residuals.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jpaired._support.arrays import capacity_for, pad, unsort
from jpaired.data.pairs import DataSets, Observations
from jpaired.data.sorting import sort_margin
from jpaired.estimands.kernel import Loops, LoopsWithData, moments_of_ratio
from jpaired.estimands.measure import by_value
from jpaired.options import Parameters
from jpaired.resampling.statistic import Indicators, Scheme, Scratch, Values, at, indicators_of_rows, put

_MOST_STEPS = 100
# After a step below this, Newton's error is below rounding.
_LAST_STEP = 1e-8


class _PooledRows(NamedTuple):
    """The first and second times together in time order, padded.

    Attributes:
        event: whether the row is an event within the horizon.
        time: how many event times there are up to the row's. It is in the risk sets of all of them.
        rows: shape (2, pairs); the rows that hold each pair's first and second time.
    """

    pair: Any
    second: Any
    event: Any
    time: Any
    rows: Any
    n: Any
    n_times: Any


# A row's weight as a first time and as a second time, in each lane.
_RowWeights = Callable[[Array], tuple[Array, Array]]


class _RiskCounts(NamedTuple):
    """A row for each event time, from 1, and a column for each lane."""

    first: Array
    second: Array
    events: Array


def _pooled_rows(data: Observations, parameters: Parameters) -> _PooledRows:
    data = by_value(data, parameters).data
    n_sets, n = data.time1.shape
    capacity = capacity_for(n)
    time = np.concatenate([data.time1, data.time2], -1)
    rows = sort_margin(time, np.concatenate([data.event1, data.event2], -1), parameters.tau)
    counts = rows.event & ~rows.past_horizon
    is_new_time = counts & (np.diff(rows.time, prepend=-1.0) > 0)  # at each time, the events come first
    return _PooledRows(
        pair=pad(rows.row % n, 2 * capacity),
        second=pad(rows.row >= n, 2 * capacity),
        event=pad(counts * 1.0, 2 * capacity),
        time=pad(np.cumsum(is_new_time, -1), 2 * capacity),
        rows=pad(unsort(np.arange(2 * n), rows.row).reshape(n_sets, 2, n), capacity),
        n=np.full(n_sets, n),
        n_times=is_new_time.sum(-1),
    )


def _risk_sets(rows: _PooledRows, weights_of: _RowWeights, buffers: _RiskCounts) -> tuple[_RiskCounts, Array]:
    """Return the counts, and the second times' events. Each row overwrites its time's entries; the earliest stays."""

    def add_row(done: Array, state: tuple[Scratch, _RiskCounts]) -> tuple[Scratch, _RiskCounts]:
        (first, second, events, events2), stored = state
        row = 2 * rows.n - 1 - done
        time = at(rows.time, row)
        event = at(rows.event, row)
        weight1, weight2 = weights_of(row)
        first = first + weight1
        second = second + weight2
        events = jnp.where(time == at(rows.time, row + 1), events, 0.0) + event * (weight1 + weight2)
        stored = _RiskCounts(
            put(stored.first, time, first), put(stored.second, time, second), put(stored.events, time, events)
        )
        return (first, second, events, events2 + event * weight2), stored

    zero = jnp.zeros(buffers.first.shape[1])
    (_, _, _, events2), stored = lax.fori_loop(0, 2 * rows.n, add_row, ((zero, zero, zero, zero), buffers))
    return stored, events2


def _at_time(sets: _RiskCounts, time: Array, ratio: Array) -> tuple[Array, Array, Array]:
    """Return the events, the second times' expected share of them, and 1 over the risk set's total hazard."""
    second = ratio * at(sets.second, time)
    inverse = 1 / jnp.maximum(at(sets.first, time) + second, 1e-300)
    return at(sets.events, time), second * inverse, inverse


def _limits(rows: _PooledRows, sets: _RiskCounts, events2: Array) -> tuple[Array, Array]:
    """Say whether a first time has an event while a second is at risk, and the other way round."""

    def add_time(time: Array, sums: Scratch) -> Scratch:
        second_alone, second_at_risk = sums
        events = at(sets.events, time)
        second_alone = second_alone + jnp.where(at(sets.first, time) == 0, events, 0.0)
        return second_alone, second_at_risk + jnp.where(at(sets.second, time) > 0, events, 0.0)

    zero = jnp.zeros_like(events2)
    second_alone, second_at_risk = lax.fori_loop(1, rows.n_times + 1, add_time, (zero, zero))
    return second_at_risk > events2, events2 > second_alone


def _root(rows: _PooledRows, sets: _RiskCounts, events2: Array, is_finite: Array) -> Array:
    """Return the log ratio. Steps of at most 1 always shrink this score. A lane that has converged stays as it is."""

    def step(state: Scratch) -> Scratch:
        number, log_ratio, is_moving = state
        ratio = jnp.exp(log_ratio)

        def add_time(time: Array, sums: Array) -> Array:
            events, share, _ = _at_time(sets, time, ratio)
            return sums + lax.complex(events * share, events * share * (1 - share))

        # One complex number, since XLA would divide once for each of two arrays.
        sums = lax.fori_loop(1, rows.n_times + 1, add_time, lax.complex(0 * ratio, 0 * ratio))
        change = jnp.where(is_moving, jnp.clip((events2 - sums.real) / sums.imag, -1, 1), 0.0)
        return number + 1, log_ratio + change, jnp.abs(change) > _LAST_STEP

    start: Scratch = (jnp.zeros((), int), jnp.zeros_like(events2), is_finite)
    _, log_ratio, _ = lax.while_loop(lambda state: (state[0] < _MOST_STEPS) & state[2].any(), step, start)
    return log_ratio


def _residual_parts(rows: _PooledRows, sets: _RiskCounts, ratio: Array, buffers: Scratch) -> tuple[Array, Scratch]:
    """Return the information, and for each time the expected share and what being at risk adds in each sample."""

    def store_share(time: Array, shares: Array) -> Array:
        _, share, _ = _at_time(sets, time, ratio)
        return put(shares, time, share)

    def add_time(time: Array, state: Scratch) -> Scratch:
        information, first, second, firsts, seconds = state
        events, _, inverse = _at_time(sets, time, ratio)
        share = at(shares, time)
        first = first + events * inverse * share
        second = second - events * inverse * ratio * (1 - share)
        information = information + events * share * (1 - share)
        return information, first, second, put(firsts, time, first), put(seconds, time, second)

    zero = jnp.zeros_like(ratio)
    shares, firsts, seconds = buffers
    shares = lax.fori_loop(1, rows.n_times + 1, store_share, shares)
    start = (zero, zero, zero, put(firsts, 0, zero), put(seconds, 0, zero))
    information, _, _, firsts, seconds = lax.fori_loop(1, rows.n_times + 1, add_time, start)
    return information, (shares, firsts, seconds)


def _moments(rows: _PooledRows, weights_of: _RowWeights, scratch: Scratch) -> tuple[Values, Scratch]:
    sets, events2 = _risk_sets(rows, weights_of, _RiskCounts._make(scratch[:3]))
    for_first, for_second = _limits(rows, sets, events2)
    is_finite = for_first & for_second
    log_ratio = _root(rows, sets, events2, is_finite)
    information, (shares, firsts, seconds) = _residual_parts(rows, sets, jnp.exp(log_ratio), scratch[3:])
    rows1, rows2 = rows.rows

    def residual(row: Array) -> Array:
        time = at(rows.time, row)
        event = at(rows.event, row) > 0
        _, weight2 = weights_of(row)
        if_second = at(seconds, time) + jnp.where(event, 1 - at(shares, time), 0.0)
        if_first = at(firsts, time) - jnp.where(event, at(shares, time), 0.0)
        return jnp.where(weight2 > 0, if_second, if_first)

    def add_pair(pair: Array, squares: Array) -> Array:
        weight1, weight2 = weights_of(at(rows1, pair))
        return squares + (weight1 + weight2) * (residual(at(rows1, pair)) + residual(at(rows2, pair))) ** 2

    squares = lax.fori_loop(0, rows.n, add_pair, jnp.zeros_like(log_ratio))
    extreme = jnp.log(for_second.astype(float) / for_first.astype(float))
    moments = moments_of_ratio(jnp.where(is_finite, log_ratio, extreme), squares / information**2)
    return moments, (*sets, shares, firsts, seconds)


# The rows' weights under swaps and under the bootstrap.


def _with_indicators(rows: _PooledRows) -> tuple[_PooledRows, Indicators]:
    return rows, indicators_of_rows(rows.pair, flipped=rows.second)


def _swapped(prepared: tuple[_PooledRows, Indicators], words: Array, scratch: Scratch) -> tuple[Values, Scratch]:
    rows, on_second_side = prepared

    def weights_of(row: Array) -> tuple[Array, Array]:
        second = on_second_side.of(words, row)
        return jnp.where(second, 0.0, 1.0), jnp.where(second, 1.0, 0.0)

    return _moments(rows, weights_of, scratch)


def _weighted(rows: _PooledRows, weights: Array, scratch: Scratch) -> tuple[Values, Scratch]:
    def weights_of(row: Array) -> tuple[Array, Array]:
        weight = at(weights, at(rows.pair, row)).astype(float)
        second = at(rows.second, row)
        return jnp.where(second, 0.0, weight), jnp.where(second, weight, 0.0)

    return _moments(rows, weights_of, scratch)


_SCRATCH = (2.0,) * 6
_FOR_SWAPS = Loops("hazard ratio swaps", prepare=_with_indicators, block=_swapped, scratch=_SCRATCH)
_FOR_WEIGHTS = Loops("hazard ratio weights", prepare=lambda rows: rows, block=_weighted, scratch=_SCRATCH)


def hazard_ratio_loops(sets: DataSets, parameters: Parameters, names: Sequence[str], scheme: Scheme) -> LoopsWithData:
    rows = _pooled_rows(sets.observations, parameters)
    return LoopsWithData(_FOR_SWAPS if scheme == "swaps" else _FOR_WEIGHTS, rows, n_indicators=rows.n)
