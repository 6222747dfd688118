"""The loops for two RMSTs and their variances: `rmst_swaps` for permutations, and `rmst_weights` for the bootstrap.

Both redistribute to the right: a censored row counts as an event at the mean V of the later rows of its sample, which
is that of the first times or of the second. An event then costs one addition, and only censored rows need a division.
Going forward, a row's influence is slope * value + level, and only a censored row changes these two.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jpaired.core import divide
from jpaired.resampling.loops import (
    Bound,
    Buffers,
    Keep,
    Stretches,
    at,
    keep_all,
    kept_at,
    repeat,
    sweep_back,
    sweep_forward,
    total,
)
from jpaired.resampling.statistic import Indicators, count_bits
from jpaired.results.scales import without_rounding

# Both means, and the variances of their difference and of their log ratio.
Moments = tuple[Array, Array, Array, Array]


def _inverse(mean: Array) -> Array:
    return divide(jnp.ones_like(mean), mean)


# Under swaps. A block of swap indicators is packed as (words, lanes), and masks each addition.

_UNROLL = 2


class EarlyRows(NamedTuple):
    """The pooled rows before the horizon. `is_second` reads whether a row is a second time after the swap.

    Attributes:
        time: 0 for a censored row.
        time_from: the sum of these times from each row on.
    """

    cuts: Stretches
    is_second: Indicators
    time: Any
    time_from: Any


class PairsOfRows(NamedTuple):
    """Some pairs, each with its earlier and its later row. `is_second` reads the earlier one's sample."""

    bound: Bound
    is_second: Indicators
    earlier: Any
    later: Any


class SwapData(NamedTuple):
    """The rows at the horizon all have one value, so no loop visits them.

    Attributes:
        early_pairs, split_pairs: those with both rows before the horizon, and with one.
        split_bits, split_seconds: the split pairs' bits in each word, and those whose later row is the second time.
        n_late_pairs: the number with both rows at the horizon.
    """

    rows: EarlyRows
    early_pairs: PairsOfRows
    split_pairs: PairsOfRows
    split_bits: Any
    split_seconds: Any
    n_late_pairs: Any
    n: Any
    tau: Any


def _seconds_at_horizon(data: SwapData, words: Array) -> Array:
    def in_word(word: Array) -> Array:
        seconds = (at(words, word) ^ at(data.split_seconds, word)) & at(data.split_bits, word)
        return count_bits(seconds)

    return data.n_late_pairs + total(Bound((data.n + 63) // 64, len(data.split_bits)), in_word)


def _swapped_means(data: SwapData, words: Array, buffers: Buffers) -> tuple[Array, Array, Buffers]:
    """Sum each sample's values from the last row back. Keep 1 / (later rows) and V for each censored row.

    Only the second sample needs sums of its own: the first has the rest of both.
    """
    rows = data.rows
    n_early = rows.cuts.rows.count

    def add(is_second: Array, value: Array, count2: Array, total2: Array) -> tuple[Array, Array]:
        return count2 + jnp.where(is_second, 1.0, 0.0), total2 + jnp.where(is_second, value, 0.0)

    def at_event(row: Array, sums: Buffers, real: Array | bool) -> Buffers:
        count2, total2, imputed_total = sums
        return *add(rows.is_second.of(words, row, real), at(rows.time, row), count2, total2), imputed_total

    def known_from(row: Array | int) -> Array:
        return at(rows.time_from, row) + (2 * data.n - n_early) * data.tau

    def at_censored(row: Array, sums: Buffers, keep: Keep) -> Buffers:
        count2, total2, imputed_total = sums
        is_second = rows.is_second.of(words, row)
        later = jnp.where(is_second, count2, (2 * data.n - 1 - row).astype(float) - count2)
        share = keep(1 / jnp.maximum(later, 1.0))
        later_total = jnp.where(is_second, total2, known_from(row) + imputed_total - total2)
        value = keep(jnp.where(later > 0, later_total * share, data.tau))
        return *add(is_second, value, count2, total2), imputed_total + value

    count2 = _seconds_at_horizon(data, words)
    at_horizon: Buffers = (count2, count2 * data.tau, jnp.zeros_like(count2))
    (_, total2, imputed_total), kept = sweep_back(rows.cuts, at_event, at_censored, at_horizon, buffers, _UNROLL)
    of_both = known_from(0) + imputed_total
    total1 = without_rounding(jnp, of_both - total2, of_both)
    return total1 / data.n, total2 / data.n, kept


def rmst_swaps(data: SwapData, words: Array, buffers: Buffers) -> tuple[Moments, Buffers]:
    """`buffers` are two for the censored rows, and one for each early row's influence on the difference."""
    rows = data.rows
    mean1, mean2, kept = _swapped_means(data, words, buffers[:2])

    def on_line(row: Array, value: Array, lines: Buffers) -> Array:
        slope1, level1, slope2, level2 = lines
        return jnp.where(rows.is_second.of(words, row), slope2 * value + level2, slope1 * value + level1)

    def of_event(row: Array, lines: Buffers) -> Array:
        return on_line(row, at(rows.time, row), lines)

    def next_lines(row: Array, lines: Buffers, of_row: Sequence[Array]) -> tuple[Buffers, Array]:
        slope1, level1, slope2, level2 = lines
        share, value = of_row
        is_second = rows.is_second.of(words, row)
        gain1 = jnp.where(is_second, 0.0, slope1 * share)
        gain2 = jnp.where(is_second, slope2 * share, 0.0)
        lines = (slope1 + gain1, level1 - gain1 * value, slope2 + gain2, level2 - gain2 * value)
        return lines, on_line(row, value, lines)

    slope = jnp.ones_like(mean1) / data.n
    first_lines: Buffers = (-slope, slope * mean1, slope, -slope * mean2)
    last_lines, influence = sweep_forward(rows.cuts, of_event, next_lines, first_lines, kept, buffers[2])
    slope1, level1, slope2, level2 = last_lines
    late1 = slope1 * data.tau + level1
    late2 = slope2 * data.tau + level2
    inverse1 = _inverse(mean1)
    inverse2 = _inverse(mean2)

    def of_early_pair(pair: Array) -> tuple[Array, Array]:
        pairs = data.early_pairs
        earlier = at(influence, at(pairs.earlier, pair))
        later = at(influence, at(pairs.later, pair))
        if_second = earlier * inverse2 + later * inverse1
        if_first = earlier * inverse1 + later * inverse2
        return (earlier + later) ** 2, jnp.where(pairs.is_second.of(words, pair), if_second, if_first) ** 2

    def of_split_pair(pair: Array) -> tuple[Array, Array]:
        earlier = at(influence, at(data.split_pairs.earlier, pair))
        is_second = data.split_pairs.is_second.of(words, pair)
        on_log_ratio = jnp.where(
            is_second, earlier * inverse2 + late1 * inverse1, earlier * inverse1 + late2 * inverse2
        )
        return (earlier + jnp.where(is_second, late1, late2)) ** 2, on_log_ratio**2

    early = total(data.early_pairs.bound, of_early_pair)
    split = total(data.split_pairs.bound, of_split_pair)
    of_difference = early[0] + split[0] + data.n_late_pairs * (late1 + late2) ** 2
    of_log_ratio = early[1] + split[1] + data.n_late_pairs * (late1 * inverse1 + late2 * inverse2) ** 2
    return (mean1, mean2, of_difference, of_log_ratio), (*kept, influence)


# Under whole-number case weights of shape (pairs, lanes). Slope and level are constant within a stretch of events, so
# only censored rows need storage.

BUFFERS_FOR_A_SIDE = 4


class SideRows(NamedTuple):
    """One sample in time order. `row` finds a pair's row, and `stretch` a row's stretch."""

    cuts: Stretches
    time: Any
    pair: Any
    row: Any
    stretch: Any


class WeightData(NamedTuple):
    first: SideRows
    second: SideRows
    tau: Any


def _weighted_side(
    side: SideRows, tau: Array, weights: Array, buffers: Buffers
) -> tuple[Array, Callable[[Array], Array], Buffers]:
    """Return each lane's mean, a function for a pair's influence on it, and the four buffers."""
    cuts = side.cuts

    def weight(row: Array) -> Array:
        return at(weights, at(side.pair, row)).astype(float)

    def add(row: Array, value: Array, sums: Buffers) -> Buffers:
        size, weighted = sums
        return size + weight(row), weighted + weight(row) * value

    def at_event(row: Array, sums: Buffers, _real: Array | bool) -> Buffers:
        return add(row, at(side.time, row), sums)

    def at_censored(row: Array, sums: Buffers, keep: Keep) -> Buffers:
        later, weighted = sums
        share = keep(1 / jnp.maximum(later, 1.0))
        return add(row, keep(jnp.where(later > 0, weighted * share, tau)), sums)

    zeros: Buffers = (jnp.zeros(weights.shape[1]),) * 2
    (size, weighted), (shares, imputed) = sweep_back(cuts, at_event, at_censored, zeros, buffers[:2])
    mean = weighted / size

    def next_line(stretch: Array, line: Buffers, keep: Keep) -> Buffers:
        slope, level = line
        is_real = jnp.where(stretch > 0, 1.0, 0.0)  # the first stretch has no censored row before it
        gain = slope * weight(at(cuts.edges, stretch)) * (is_real * kept_at(cuts, shares, stretch))
        return keep_all(keep, slope + gain, level - gain * kept_at(cuts, imputed, stretch))

    first_line: Buffers = (1 / size, -mean / size)
    _, (slopes, levels) = repeat(cuts.stretches, next_line, first_line, buffers[2:])

    def influence(pair: Array) -> Array:
        row = at(side.row, pair)
        stretch = at(side.stretch, row)
        value = jnp.where(at(cuts.is_censored, row), kept_at(cuts, imputed, stretch), at(side.time, row))
        return at(slopes, stretch) * value + at(levels, stretch)

    return mean, influence, (shares, imputed, slopes, levels)


def rmst_weights(data: WeightData, weights: Array, buffers: Buffers) -> tuple[Moments, Buffers]:
    mean1, influence1, used1 = _weighted_side(data.first, data.tau, weights, buffers[:BUFFERS_FOR_A_SIDE])
    mean2, influence2, used2 = _weighted_side(data.second, data.tau, weights, buffers[BUFFERS_FOR_A_SIDE:])
    inverse1 = _inverse(mean1)
    inverse2 = _inverse(mean2)

    def squares(pair: Array) -> tuple[Array, Array]:
        weight = at(weights, pair).astype(float)
        on_mean1 = influence1(pair)
        on_mean2 = influence2(pair)
        return weight * (on_mean2 - on_mean1) ** 2, weight * (on_mean2 * inverse2 - on_mean1 * inverse1) ** 2

    return (mean1, mean2, *total(data.first.cuts.rows, squares)), (*used1, *used2)
