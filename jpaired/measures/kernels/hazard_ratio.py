"""The loops for the hazard ratio, under swaps or whole-number case weights.

One pass back over the pooled rows counts the first and the second times at risk at each event time. Newton's steps
then need those times alone, with a division each and no exponential. One pass forward gives the score residuals.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jpaired._support.arrays import capacity_for, pad, positions, take, unsort
from jpaired.data.pairs import DataSets, Observations
from jpaired.data.sorting import sort_margin
from jpaired.estimands.fit import ResamplingJob
from jpaired.estimands.kernel import moments_of_ratio
from jpaired.estimands.measure import by_value
from jpaired.options import Parameters
from jpaired.resampling.loops import Bound, Buffers, Keep, Slots, at, keep_all, repeat, total, total_of_two
from jpaired.resampling.statistic import Indicators, Scheme, Scratch, Statistic, Values, indicators_of_rows, with_name

# After a step below this, Newton's error is below rounding.
_LAST_STEP = 1e-8
# Once within 1 of the root, Newton's method needs fewer steps than this.
_CLOSING_STEPS = 8


class _Rows(NamedTuple):
    """Some first and second times.

    Attributes:
        event: whether the row is an event within the horizon.
        time: how many event times there are up to the row's. It is in the risk sets of all of them.
    """

    pair: Any
    is_second: Indicators
    second: Any
    event: Any
    time: Any


class _Data(NamedTuple):
    """`pooled` has all rows in time order, and `first` and `second` each pair's two. A time's number is its slot."""

    pooled: _Rows
    first: _Rows
    second: _Rows
    rows: Bound
    pairs: Bound
    times: Slots


class _RiskCounts(NamedTuple):
    """A row for each event time, from 1, and a column for each lane. Row 0 has no events."""

    first: Array
    second: Array
    events: Array


# Takes (rows, a row's number). Returns its weight as a first time and as a second time, in each lane.
_RowWeights = Callable[[_Rows, Array], tuple[Array, Array]]


def _arranged(data: Observations, parameters: Parameters) -> _Data:
    data = by_value(data, parameters).data
    n_sets, n = data.time1.shape
    capacity = capacity_for(n)
    time = np.concatenate([data.time1, data.time2], -1)
    rows = sort_margin(time, np.concatenate([data.event1, data.event2], -1), parameters.tau)
    counts = rows.event & ~rows.past_horizon
    is_new_time = counts & (np.diff(rows.time, prepend=-1.0) > 0)  # at each time, the events come first
    columns = (rows.row % n, rows.row >= n, counts, np.cumsum(is_new_time, -1))

    def selected(which: Any, size: int) -> _Rows:
        pair, second, event, time = (pad(take(column, which), size) for column in columns)
        return _Rows(pair, indicators_of_rows(pair, flipped=second), second, event, time)

    row_of = unsort(np.arange(2 * n), rows.row)
    pooled = selected(np.arange(2 * n), 2 * capacity + 1)
    # Slot 0 is for the rows before the first event. There may be none, so `_events_at` masks what it holds.
    first_rows = np.concatenate([np.zeros((n_sets, 1), int), positions(is_new_time, 0, 2 * capacity)], -1)
    return _Data(
        pooled=pooled,
        first=selected(row_of[:, :n], capacity),
        second=selected(row_of[:, n:], capacity),
        rows=Bound(np.full(n_sets, 2 * n), 2 * capacity),
        pairs=Bound(np.full(n_sets, n), capacity),
        times=Slots(pooled.time, first_rows, Bound(is_new_time.sum(-1) + 1, 2 * capacity + 1)),
    )


def _count_type(data: _Data) -> Any:
    """Newton's steps read the counts again and again, so they are kept small."""
    return np.int16 if data.pairs.most < 2**14 else np.int32


def _scratch(data: _Data) -> list[Scratch]:
    n_slots = data.times.bound.most
    return [Scratch(n_slots, _count_type(data))] * 3 + [Scratch(n_slots)] * 3


def _risk_sets(data: _Data, weights_of: _RowWeights, zero: Array, buffers: Buffers) -> tuple[_RiskCounts, Array]:
    """Return the counts, and the second times' events. Each row overwrites its time's counts; the earliest stays."""
    rows = data.pooled

    def add_row(row: Array, sums: Buffers, keep: Keep) -> Buffers:
        first, second, events, events2 = sums
        event = at(rows.event, row)
        weight1, weight2 = weights_of(rows, row)
        events = jnp.where(at(rows.time, row) == at(rows.time, row + 1), events, 0)
        events = jnp.where(event, events + weight1 + weight2, events)
        counts = keep_all(keep, first + weight1, second + weight2, events)
        return *counts, jnp.where(event, events2 + weight2, events2)

    zeros: Buffers = (zero,) * 4
    (_, _, _, events2), kept = repeat(data.rows, add_row, zeros, buffers, reverse=True, slots=data.times)
    return _RiskCounts._make(kept), events2.astype(float)


def _events_at(sets: _RiskCounts, time: Array) -> Array:
    return jnp.where(time > 0, at(sets.events, time), 0).astype(float)


def _at_time(sets: _RiskCounts, time: Array, ratio: Array) -> tuple[Array, Array, Array]:
    """Return the events, the second times' expected share of them, and 1 over the risk set's total hazard."""
    second = ratio * at(sets.second, time)
    inverse = 1 / jnp.maximum(at(sets.first, time) + second, 1e-300)
    return _events_at(sets, time), second * inverse, inverse


def _limits(times: Bound, sets: _RiskCounts, events2: Array) -> tuple[Array, Array]:
    """Say whether a first time has an event while a second is at risk, and the other way round."""

    def events_by_risk(time: Array) -> tuple[Array, Array]:
        events = _events_at(sets, time)
        return jnp.where(at(sets.first, time) == 0, events, 0.0), jnp.where(at(sets.second, time) > 0, events, 0.0)

    second_alone, second_at_risk = total(times, events_by_risk)
    return second_at_risk > events2, events2 > second_alone


def _root(data: _Data, sets: _RiskCounts, events2: Array, is_finite: Array) -> Array:
    """Return the log ratio. Steps of at most 1 always shrink this score. A lane that has converged stays as it is."""
    # With n pairs, a finite ratio lies between 1 / (2 n^2) and 2 n^2.
    most_steps = math.ceil(math.log(2 * data.pairs.most**2)) + _CLOSING_STEPS

    def step(state: Buffers) -> Buffers:
        number, log_ratio, is_moving = state
        ratio = jnp.exp(log_ratio)

        def expected_and_variance(time: Array) -> tuple[Array, Array]:
            events, share, _ = _at_time(sets, time, ratio)
            return events * share, events * share * (1 - share)

        expected, variance = total_of_two(data.times.bound, expected_and_variance)
        change = jnp.where(is_moving, jnp.clip((events2 - expected) / variance, -1, 1), 0.0)
        return number + 1, log_ratio + change, jnp.abs(change) > _LAST_STEP

    start: Buffers = (jnp.zeros((), int), jnp.zeros_like(events2), is_finite)
    _, log_ratio, is_moving = lax.while_loop(lambda state: (state[0] < most_steps) & state[2].any(), step, start)
    return jnp.where(is_moving, jnp.nan, log_ratio)


def _residual_parts(times: Bound, sets: _RiskCounts, ratio: Array, buffers: Buffers) -> tuple[Array, Buffers]:
    """Return the information, and for each time the expected share and what being at risk adds in each sample."""

    def add_time(time: Array, sums: Buffers, keep: Keep) -> Buffers:
        information, first, second = sums
        events, share, inverse = _at_time(sets, time, ratio)
        share = keep(share)
        at_risk = keep_all(keep, first + events * inverse * share, second - events * inverse * ratio * (1 - share))
        return information + events * share * (1 - share), *at_risk

    zeros: Buffers = (jnp.zeros_like(ratio),) * 3
    (information, _, _), kept = repeat(times, add_time, zeros, buffers)
    return information, kept


def _moments(data: _Data, weights_of: _RowWeights, lanes: int, buffers: Buffers) -> tuple[Values, Buffers]:
    sets, events2 = _risk_sets(data, weights_of, jnp.zeros(lanes, _count_type(data)), buffers[:3])
    for_first, for_second = _limits(data.times.bound, sets, events2)
    is_finite = for_first & for_second
    log_ratio = _root(data, sets, events2, is_finite)
    information, (shares, firsts, seconds) = _residual_parts(data.times.bound, sets, jnp.exp(log_ratio), buffers[3:])

    def residual(rows: _Rows, pair: Array) -> Array:
        time = at(rows.time, pair)
        event = at(rows.event, pair)
        _, weight2 = weights_of(rows, pair)
        if_second = at(seconds, time) + jnp.where(event, 1 - at(shares, time), 0.0)
        if_first = at(firsts, time) - jnp.where(event, at(shares, time), 0.0)
        return jnp.where(weight2 > 0, if_second, if_first)

    def square(pair: Array) -> Array:
        weight1, weight2 = weights_of(data.first, pair)
        return (weight1 + weight2) * (residual(data.first, pair) + residual(data.second, pair)) ** 2

    extreme = jnp.log(for_second.astype(float) / for_first.astype(float))
    variance = total(data.pairs, square) / information**2
    return moments_of_ratio(jnp.where(is_finite, log_ratio, extreme), variance), (*sets, shares, firsts, seconds)


@cache
def _statistic(scheme: Scheme) -> Statistic:
    def block(data: _Data, draws: Array, buffers: Buffers) -> tuple[Values, Buffers]:
        counted = _count_type(data)

        def under_swaps(rows: _Rows, row: Array) -> tuple[Array, Array]:
            second = rows.is_second.of(draws, row)
            return (~second).astype(counted), second.astype(counted)

        def under_weights(rows: _Rows, row: Array) -> tuple[Array, Array]:
            weight = at(draws, at(rows.pair, row)).astype(counted)
            second = at(rows.second, row)
            return jnp.where(second, 0, weight), jnp.where(second, weight, 0)

        return _moments(data, under_swaps if scheme == "swaps" else under_weights, draws.shape[1], buffers)

    return with_name(Statistic(scheme, 3, block, _scratch, cpu_lanes=128), f"hazard ratio {scheme}")


def hazard_ratio_job(sets: DataSets, parameters: Parameters, names: Sequence[str], scheme: Scheme) -> ResamplingJob:
    data = _arranged(sets.observations, parameters)
    n = sets.observations.time1.shape[-1]
    return ResamplingJob(_statistic(scheme), data, n, n_indicators=data.pairs.count, may_fail=True)
