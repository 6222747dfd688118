"""Scan kernels for permutations. Each takes a block of coins, packed as (words, lanes).

The RMST kernel redistributes to the right: a censored row counts as an event at the mean V of the later
rows on its side. An event then costs one masked addition, and only censored rows need a division.
Going forward, a row's influence is slope * value + level, and only a censored row changes these two.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jpaired.core._lanes import Scratch, Stretches, at, coin, over_stretch, put
from jpaired.core._product_limit import divide
from jpaired.core._rmst import RmstGrid
from jpaired.core._rte import CENSORED, LOSS, WIN, marks

# Rows in one pass of the RTE's loop. It divides every padded size.
_UNROLL = 4


class RteSteps(NamedTuple):
    """What no permutation of the RTE changes: a step for each event from the last one back, then idle steps."""

    swing: Array
    hazard: Array
    spread: Array
    coin_number: Array
    n_steps: Array
    start_mean: Array
    start_variance: Array


def coin_numbers(outcome: Array) -> Array:
    """Number the wins and losses. Other rows get no coin, so that an enumeration wastes none."""
    return jnp.maximum(jnp.cumsum((outcome == WIN) | (outcome == LOSS), dtype=int) - 1, 0)


def rte_steps(outcome: Array, n: Array, tail: Array) -> RteSteps:
    """Take padded outcomes, of which the first n are real. One loop compiles faster than several running sums."""
    index = jnp.arange(outcome.size)
    event, swing = outcome != CENSORED, marks(outcome) - 0.5
    at_risk = jnp.maximum(n - index, 1).astype(float)
    hazard = jnp.where(event, 1 / at_risk, 0.0)
    decided = event & (swing != 0)
    # Ties after the last win or loss, such as those at the horizon, are the same in every permutation.
    moving = event & (index <= jnp.max(jnp.where(decided, index, -1)))

    def running(state: Scratch, row: Scratch) -> tuple[Scratch, Scratch]:
        (survival, n_moving, n_decided), (own_hazard, moves, is_decided) = state, row
        return (survival * (1 - own_hazard), n_moving + moves, n_decided + is_decided), state

    start: Scratch = (jnp.ones(()), jnp.zeros((), int), jnp.zeros((), int))
    rows: Scratch = (hazard, moving.astype(int), decided.astype(int))
    (left_over, n_steps, _), (before, earlier_steps, coin_number) = lax.scan(running, start, rows)
    spread = before**2 * hazard * (1 - hazard) / at_risk
    # After the moving rows, only the mass left over has a mark other than 1/2.
    fixed, tail_sum = event & ~moving, left_over * (tail - 0.5)
    start_mean = divide(tail_sum, jnp.max(jnp.where(fixed, before, left_over)))
    start_variance = jnp.sum(jnp.where(fixed, spread * divide(tail_sum, before * (1 - hazard)) ** 2, 0.0))
    place = jnp.where(moving, n_steps - 1 - earlier_steps, outcome.size)
    step_rows = jnp.zeros_like(index).at[place].set(index, mode="drop")
    steps = (jnp.where(index < n_steps, values[step_rows], 0) for values in (swing, hazard, spread, coin_number))
    return RteSteps._make([*steps, n_steps, start_mean, start_variance])


def rte_swaps(steps: RteSteps, coins: Array) -> tuple[Array, Array]:
    """Return the RTE and its variance for each lane."""

    def some_steps(number: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        mean, variance = state
        for step in (_UNROLL * number + offset for offset in range(_UNROLL)):
            swing = at(steps.swing, step)
            gap = jnp.where(coin(coins, at(steps.coin_number, step)), -swing, swing) - mean
            mean, variance = mean + gap * at(steps.hazard, step), variance + gap * gap * at(steps.spread, step)
        return mean, variance

    start = tuple(jnp.full(coins.shape[1], value) for value in (steps.start_mean, steps.start_variance))
    mean, variance = lax.fori_loop(0, (steps.n_steps + _UNROLL - 1) // _UNROLL, some_steps, start)
    return mean + 0.5, variance


def _on_second_side(grid: RmstGrid, coins: Array, row: Array) -> Array:
    return coin(coins, at(grid.pair, row)) != at(grid.second, row)


def _totals(grid: RmstGrid, cuts: Stretches, n: Array, coins: Array, imputed: Array, share: Array) -> Scratch:
    """Sum each side's values from the last row back. Store V and 1 / (later rows) for each censored row."""

    def add(second: Array, value: Array, sums: Scratch) -> Scratch:
        count2, total1, total2 = sums
        return (
            jnp.where(second, count2 + 1, count2),
            jnp.where(second, total1, total1 + value),
            jnp.where(second, total2 + value, total2),
        )

    def add_event(row: Array, sums: Scratch) -> Scratch:
        return add(_on_second_side(grid, coins, row), at(grid.time, row), sums)

    def backward(done: Array, state: tuple[Scratch, Array, Array]) -> tuple[Scratch, Array, Array]:
        sums, imputed, share = state
        number = cuts.n_censored - done
        count2, total1, total2 = sums = over_stretch(cuts, number, add_event, sums)
        row = at(cuts.edges, number)
        second = _on_second_side(grid, coins, row)
        later = jnp.where(second, count2, (2 * n - 1 - row).astype(float) - count2)
        share = put(share, number, 1 / jnp.maximum(later, 1.0))
        mean_ahead = jnp.where(second, total2, total1) * at(share, number)
        imputed = put(imputed, number, jnp.where(later > 0, mean_ahead, grid.tau))
        return add(second, at(imputed, number), sums), imputed, share

    zero = jnp.zeros(coins.shape[1])
    sums, imputed, share = lax.fori_loop(0, cuts.n_censored, backward, ((zero, zero, zero), imputed, share))
    _, total1, total2 = over_stretch(cuts, 0, add_event, sums)
    return total1, total2, imputed, share


def _influence(grid: RmstGrid, cuts: Stretches, coins: Array, lines: Scratch, scratch: Scratch) -> Array:
    """Store each row's influence on the difference, given each side's starting slope and level."""
    imputed, share, influence = scratch

    def store(row: Array, value: Array, lines: Scratch, influence: Array) -> Array:
        slope1, level1, slope2, level2 = lines
        second = _on_second_side(grid, coins, row)
        return put(influence, row, jnp.where(second, slope2 * value + level2, slope1 * value + level1))

    def store_events(number: Array | int, lines: Scratch, influence: Array) -> Array:
        return over_stretch(cuts, number, lambda row, out: store(row, at(grid.time, row), lines, out), influence)

    def forward(number: Array, state: tuple[Scratch, Array]) -> tuple[Scratch, Array]:
        lines, influence = state
        slope1, level1, slope2, level2 = lines
        row, value = at(cuts.edges, number), at(imputed, number)
        second = _on_second_side(grid, coins, row)
        gain1 = jnp.where(second, 0.0, slope1 * at(share, number))
        gain2 = jnp.where(second, slope2 * at(share, number), 0.0)
        lines = (slope1 + gain1, level1 - gain1 * value, slope2 + gain2, level2 - gain2 * value)
        return lines, store_events(number, lines, store(row, value, lines, influence))

    _, influence = lax.fori_loop(1, cuts.n_censored + 1, forward, (lines, store_events(0, lines, influence)))
    return influence


def rmst_swaps(
    grid: RmstGrid, cuts: Stretches, n: Array, coins: Array, scratch: Scratch
) -> tuple[tuple[Array, Array, Array, Array], Scratch]:
    """Return both means and the variances of their difference and log ratio, for each lane.

    `scratch` is three buffers of shape (rows + 1, lanes). They are handed on, since clearing them is costly.
    """
    total1, total2, imputed, share = _totals(grid, cuts, n, coins, *scratch[:2])
    each = jnp.full(total1.shape, 1 / n.astype(float))
    mean1, mean2 = total1 * each, total2 * each
    influence = _influence(grid, cuts, coins, (-each, mean1 * each, each, -mean2 * each), (imputed, share, scratch[2]))
    inverse1, inverse2 = (divide(jnp.ones_like(mean), mean) for mean in (mean1, mean2))

    def add_pair(pair: Array, variances: tuple[Array, Array]) -> tuple[Array, Array]:
        one, other = (at(influence, at(rows, pair)) for rows in sides)
        on_log_ratio = jnp.where(
            coin(coins, pair), one * inverse2 + other * inverse1, one * inverse1 + other * inverse2
        )
        return variances[0] + (one + other) ** 2, variances[1] + on_log_ratio**2

    sides = tuple(grid.rows)
    of_difference, of_log_ratio = lax.fori_loop(0, n, add_pair, (jnp.zeros_like(each), jnp.zeros_like(each)))
    return (mean1, mean2, of_difference, of_log_ratio), (imputed, share, influence)
