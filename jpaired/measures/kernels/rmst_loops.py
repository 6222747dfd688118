"""The CPU's loops for two RMSTs and their variances: `rmst_swaps` for permutations, `rmst_weights` for the bootstrap.

Both redistribute to the right: a censored row counts as an event at the mean V of the later rows of its sample, which
is that of the first times or of the second. An event then costs one addition, and only censored rows need a division.
Going forward, a row's influence is slope * value + level, and only a censored row changes these two.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jpaired.core import RmstGrid, divide
from jpaired.resampling.statistic import (
    Indicators,
    Scratch,
    Stretches,
    at,
    indicators_of_rows,
    over_stretch,
    put,
    stretches,
)

# Under swaps. A block of swap indicators is packed as (words, lanes), and masks each addition.

_UNROLL = 2


class SwapGrid(NamedTuple):
    """A grid with its censored rows and its swap indicators.

    `second` reads whether a row is a second time after the swap, and `swapped` whether a pair is swapped.
    """

    time: Array
    rows: Array
    tau: Array
    n: Array
    cuts: Stretches
    second: Indicators
    swapped: Indicators


def swap_grid(grid: RmstGrid, n: Array) -> SwapGrid:
    second = indicators_of_rows(grid.pair, flipped=grid.second)
    swapped = indicators_of_rows(jnp.arange(grid.rows.shape[1]))
    cuts = stretches(grid.event, 2 * n)
    return SwapGrid(time=grid.time, rows=grid.rows, tau=grid.tau, n=n, cuts=cuts, second=second, swapped=swapped)


def _totals(grid: SwapGrid, indicators: Array, imputed: Array, share: Array) -> Scratch:
    """Sum each sample's values from the last row back. Store V and 1 / (later rows) for each censored row."""
    cuts = grid.cuts

    def add(second: Array, value: Array, sums: Scratch) -> Scratch:
        count2, total1, total2 = sums
        return (
            jnp.where(second, count2 + 1, count2),
            jnp.where(second, total1, total1 + value),
            jnp.where(second, total2 + value, total2),
        )

    def add_events(number: Array | int, sums: Scratch) -> Scratch:
        """Take two rows in a pass, so that the sums stay in registers. Rows past the stretch add nothing."""
        first = at(cuts.edges, number) + 1
        end = at(cuts.edges, number + 1)

        def some_rows(done: Array, sums: Scratch) -> Scratch:
            for offset in range(_UNROLL):
                row = first + _UNROLL * done + offset
                second = grid.second.of(indicators, row, real=row < end)
                value = jnp.where(row < end, at(grid.time, row), 0.0)
                sums = add(second, value, sums)
            return sums

        n_passes = (end - first + _UNROLL - 1) // _UNROLL
        result: Scratch = lax.fori_loop(0, n_passes, some_rows, sums)
        return result

    def backward(done: Array, state: tuple[Scratch, Array, Array]) -> tuple[Scratch, Array, Array]:
        sums, imputed, share = state
        number = cuts.n_censored - done
        sums = add_events(number, sums)
        count2, total1, total2 = sums
        row = at(cuts.edges, number)
        second = grid.second.of(indicators, row)
        count1 = (2 * grid.n - 1 - row).astype(float) - count2
        later = jnp.where(second, count2, count1)
        share = put(share, number, 1 / jnp.maximum(later, 1.0))
        mean_ahead = jnp.where(second, total2, total1) * at(share, number)
        imputed = put(imputed, number, jnp.where(later > 0, mean_ahead, grid.tau))
        sums = add(second, at(imputed, number), sums)
        return sums, imputed, share

    zero = jnp.zeros(indicators.shape[1])
    sums, imputed, share = lax.fori_loop(0, cuts.n_censored, backward, ((zero, zero, zero), imputed, share))
    _, total1, total2 = add_events(0, sums)
    return total1, total2, imputed, share


class _InfluenceLines(NamedTuple):
    """In each sample, a row's influence on the difference is slope * value + level."""

    slope1: Array
    level1: Array
    slope2: Array
    level2: Array


def _influence(grid: SwapGrid, indicators: Array, lines: _InfluenceLines, scratch: Scratch) -> Array:
    """Store each row's influence on the difference, given the lines at the first row."""
    cuts = grid.cuts
    imputed, share, influence = scratch

    def store(row: Array, value: Array, lines: _InfluenceLines, influence: Array) -> Array:
        second = grid.second.of(indicators, row)
        if_second = lines.slope2 * value + lines.level2
        if_first = lines.slope1 * value + lines.level1
        return put(influence, row, jnp.where(second, if_second, if_first))

    def store_events(number: Array | int, lines: _InfluenceLines, influence: Array) -> Array:
        def store_event(row: Array, influence: Array) -> Array:
            return store(row, at(grid.time, row), lines, influence)

        return over_stretch(cuts, number, store_event, influence)

    def forward(number: Array, state: tuple[_InfluenceLines, Array]) -> tuple[_InfluenceLines, Array]:
        lines, influence = state
        row = at(cuts.edges, number)
        value = at(imputed, number)
        second = grid.second.of(indicators, row)
        gain1 = jnp.where(second, 0.0, lines.slope1 * at(share, number))
        gain2 = jnp.where(second, lines.slope2 * at(share, number), 0.0)
        lines = _InfluenceLines(
            slope1=lines.slope1 + gain1,
            level1=lines.level1 - gain1 * value,
            slope2=lines.slope2 + gain2,
            level2=lines.level2 - gain2 * value,
        )
        influence = store(row, value, lines, influence)
        return lines, store_events(number, lines, influence)

    end = cuts.n_censored + 1
    influence = store_events(0, lines, influence)
    _, influence = lax.fori_loop(1, end, forward, (lines, influence))
    return influence


def rmst_swaps(
    grid: SwapGrid, indicators: Array, scratch: Scratch
) -> tuple[tuple[Array, Array, Array, Array], Scratch]:
    """Return both means and the variances of their difference and log ratio, for each lane.

    `scratch` is three buffers of shape (rows + 1, lanes). They are handed on, since clearing them is costly.
    """
    imputed, share, influence = scratch
    total1, total2, imputed, share = _totals(grid, indicators, imputed, share)
    per_pair = jnp.full(total1.shape, 1 / grid.n.astype(float))
    mean1 = total1 * per_pair
    mean2 = total2 * per_pair
    lines = _InfluenceLines(slope1=-per_pair, level1=mean1 * per_pair, slope2=per_pair, level2=-mean2 * per_pair)
    influence = _influence(grid, indicators, lines, (imputed, share, influence))
    inverse1 = divide(jnp.ones_like(mean1), mean1)
    inverse2 = divide(jnp.ones_like(mean2), mean2)
    rows1, rows2 = grid.rows

    def add_pair(pair: Array, variances: tuple[Array, Array]) -> tuple[Array, Array]:
        of_difference, of_log_ratio = variances
        of_time1 = at(influence, at(rows1, pair))
        of_time2 = at(influence, at(rows2, pair))
        swapped = grid.swapped.of(indicators, pair)
        if_swapped = of_time1 * inverse2 + of_time2 * inverse1
        if_kept = of_time1 * inverse1 + of_time2 * inverse2
        on_log_ratio = jnp.where(swapped, if_swapped, if_kept)
        return of_difference + (of_time1 + of_time2) ** 2, of_log_ratio + on_log_ratio**2

    zeros = (jnp.zeros_like(per_pair), jnp.zeros_like(per_pair))
    of_difference, of_log_ratio = lax.fori_loop(0, grid.n, add_pair, zeros)
    return (mean1, mean2, of_difference, of_log_ratio), (imputed, share, influence)


# Under whole-number case weights of shape (pairs, lanes). Slope and level are constant within a stretch of events, so
# only censored rows need storage.

BUFFERS_FOR_A_SIDE = 4


class SideRows(NamedTuple):
    """One sample in time order. `row` finds a pair's row, and `stretch` a row's stretch."""

    mark: Array
    event: Array
    pair: Array
    row: Array
    stretch: Array
    cuts: Stretches
    tail: Array


def side_of(mark: Array, event: Array, pair: Array, n: Array, tail: Array) -> SideRows:
    row = jnp.zeros_like(pair).at[pair].set(jnp.arange(pair.size))
    return SideRows(
        mark=mark,
        event=event,
        pair=pair,
        row=row,
        stretch=jnp.cumsum(~event, dtype=int),
        cuts=stretches(event, n),
        tail=tail,
    )


def _sweep(sample: SideRows, weights: Array, scratch: Scratch) -> tuple[Array, Callable[[Array], Array], Scratch]:
    """Return each lane's mean mark, a function for a pair's influence, and the four scratch buffers."""
    cuts = sample.cuts
    share, imputed, slopes, levels = scratch

    def weight(row: Array) -> Array:
        return at(weights, at(sample.pair, row)).astype(float)

    def add(row: Array, value: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        size, total = sums
        return size + weight(row), total + weight(row) * value

    def add_event(row: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        return add(row, at(sample.mark, row), sums)

    def backward(done: Array, state: Scratch) -> Scratch:
        later, total, share, imputed = state
        number = cuts.n_censored - done
        later, total = over_stretch(cuts, number, add_event, (later, total))
        share = put(share, number, 1 / jnp.maximum(later, 1.0))
        imputed = put(imputed, number, jnp.where(later > 0, total * at(share, number), sample.tail))
        later, total = add(at(cuts.edges, number), at(imputed, number), (later, total))
        return later, total, share, imputed

    zero = jnp.zeros(weights.shape[1])
    later, total, share, imputed = lax.fori_loop(0, cuts.n_censored, backward, (zero, zero, share, imputed))
    size, total = over_stretch(cuts, 0, add_event, (later, total))
    mean = total / size

    def forward(number: Array, state: Scratch) -> Scratch:
        slope, level, slopes, levels = state
        gain = slope * weight(at(cuts.edges, number)) * at(share, number)
        slope = slope + gain
        level = level - gain * at(imputed, number)
        return slope, level, put(slopes, number, slope), put(levels, number, level)

    slope = 1 / size
    level = -mean / size
    slopes = put(slopes, 0, slope)
    levels = put(levels, 0, level)
    _, _, slopes, levels = lax.fori_loop(1, cuts.n_censored + 1, forward, (slope, level, slopes, levels))

    def influence(pair: Array) -> Array:
        row = at(sample.row, pair)
        number = at(sample.stretch, row)
        value = jnp.where(at(sample.event, row), at(sample.mark, row), at(imputed, number))
        return at(slopes, number) * value + at(levels, number)

    return mean, influence, (share, imputed, slopes, levels)


def rmst_weights(
    first: SideRows, second: SideRows, n: Array, weights: Array, scratch: Scratch
) -> tuple[tuple[Array, Array, Array, Array], Scratch]:
    """Return both means and the variances of their difference and log ratio. `scratch` is eight buffers."""
    mean1, influence1, scratch1 = _sweep(first, weights, scratch[:BUFFERS_FOR_A_SIDE])
    mean2, influence2, scratch2 = _sweep(second, weights, scratch[BUFFERS_FOR_A_SIDE:])
    inverse1 = divide(jnp.ones_like(mean1), mean1)
    inverse2 = divide(jnp.ones_like(mean2), mean2)

    def add_pair(pair: Array, variances: tuple[Array, Array]) -> tuple[Array, Array]:
        of_difference, of_log_ratio = variances
        weight = at(weights, pair).astype(float)
        on_mean1 = influence1(pair)
        on_mean2 = influence2(pair)
        of_difference = of_difference + weight * (on_mean2 - on_mean1) ** 2
        of_log_ratio = of_log_ratio + weight * (on_mean2 * inverse2 - on_mean1 * inverse1) ** 2
        return of_difference, of_log_ratio

    zeros = (jnp.zeros_like(mean1), jnp.zeros_like(mean1))
    of_difference, of_log_ratio = lax.fori_loop(0, n, add_pair, zeros)
    return (mean1, mean2, of_difference, of_log_ratio), (*scratch1, *scratch2)
