"""The scan kernel for permutations of the RMST. It takes a block of coins, packed as (words, lanes).

It redistributes to the right: a censored row counts as an event at the mean V of the later
rows on its side. An event then costs one masked addition, and only censored rows need a division.
Going forward, a row's influence is slope * value + level, and only a censored row changes these two.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jpaired.core import RmstGrid, divide
from jpaired.resampling.lanes import Coins, Scratch, Stretches, at, coins_of_rows, over_stretch, put, stretches

_UNROLL = 2


class SwapGrid(NamedTuple):
    """A grid with its censored rows, the coins that put each row on the second side, and those that swap each pair."""

    time: Array
    rows: Array
    tau: Array
    n: Array
    cuts: Stretches
    second: Coins
    swapped: Coins


def swap_grid(grid: RmstGrid, n: Array) -> SwapGrid:
    coins = coins_of_rows(grid.pair, grid.second), coins_of_rows(jnp.arange(grid.rows.shape[1]))
    return SwapGrid(grid.time, grid.rows, grid.tau, n, stretches(grid.event, 2 * n), *coins)


def _totals(grid: SwapGrid, coins: Array, imputed: Array, share: Array) -> Scratch:
    """Sum each side's values from the last row back. Store V and 1 / (later rows) for each censored row."""
    cuts, n = grid.cuts, grid.n

    def add(second: Array, value: Array, sums: Scratch) -> Scratch:
        count2, total1, total2 = sums
        return (
            jnp.where(second, count2 + 1, count2),
            jnp.where(second, total1, total1 + value),
            jnp.where(second, total2 + value, total2),
        )

    def add_events(number: Array | int, sums: Scratch) -> Scratch:
        """Take two rows in a pass, so that the sums stay in registers. Rows past the stretch add nothing."""
        first, end = at(cuts.edges, number) + 1, at(cuts.edges, number + 1)

        def some_rows(done: Array, sums: Scratch) -> Scratch:
            for row in (first + _UNROLL * done + offset for offset in range(_UNROLL)):
                sums = add(grid.second.of(coins, row, row < end), jnp.where(row < end, at(grid.time, row), 0.0), sums)
            return sums

        result: Scratch = lax.fori_loop(0, (end - first + _UNROLL - 1) // _UNROLL, some_rows, sums)
        return result

    def backward(done: Array, state: tuple[Scratch, Array, Array]) -> tuple[Scratch, Array, Array]:
        sums, imputed, share = state
        number = cuts.n_censored - done
        count2, total1, total2 = sums = add_events(number, sums)
        row = at(cuts.edges, number)
        second = grid.second.of(coins, row)
        later = jnp.where(second, count2, (2 * n - 1 - row).astype(float) - count2)
        share = put(share, number, 1 / jnp.maximum(later, 1.0))
        mean_ahead = jnp.where(second, total2, total1) * at(share, number)
        imputed = put(imputed, number, jnp.where(later > 0, mean_ahead, grid.tau))
        return add(second, at(imputed, number), sums), imputed, share

    zero = jnp.zeros(coins.shape[1])
    sums, imputed, share = lax.fori_loop(0, cuts.n_censored, backward, ((zero, zero, zero), imputed, share))
    _, total1, total2 = add_events(0, sums)
    return total1, total2, imputed, share


def _influence(grid: SwapGrid, coins: Array, lines: Scratch, scratch: Scratch) -> Array:
    """Store each row's influence on the difference, given each side's starting slope and level."""
    cuts, (imputed, share, influence) = grid.cuts, scratch

    def store(row: Array, value: Array, lines: Scratch, influence: Array) -> Array:
        slope1, level1, slope2, level2 = lines
        second = grid.second.of(coins, row)
        return put(influence, row, jnp.where(second, slope2 * value + level2, slope1 * value + level1))

    def store_events(number: Array | int, lines: Scratch, influence: Array) -> Array:
        return over_stretch(cuts, number, lambda row, out: store(row, at(grid.time, row), lines, out), influence)

    def forward(number: Array, state: tuple[Scratch, Array]) -> tuple[Scratch, Array]:
        lines, influence = state
        slope1, level1, slope2, level2 = lines
        row, value = at(cuts.edges, number), at(imputed, number)
        second = grid.second.of(coins, row)
        gain1 = jnp.where(second, 0.0, slope1 * at(share, number))
        gain2 = jnp.where(second, slope2 * at(share, number), 0.0)
        lines = (slope1 + gain1, level1 - gain1 * value, slope2 + gain2, level2 - gain2 * value)
        return lines, store_events(number, lines, store(row, value, lines, influence))

    _, influence = lax.fori_loop(1, cuts.n_censored + 1, forward, (lines, store_events(0, lines, influence)))
    return influence


def rmst_swaps(grid: SwapGrid, coins: Array, scratch: Scratch) -> tuple[tuple[Array, Array, Array, Array], Scratch]:
    """Return both means and the variances of their difference and log ratio, for each lane.

    `scratch` is three buffers of shape (rows + 1, lanes). They are handed on, since clearing them is costly.
    """
    total1, total2, imputed, share = _totals(grid, coins, *scratch[:2])
    each = jnp.full(total1.shape, 1 / grid.n.astype(float))
    mean1, mean2 = total1 * each, total2 * each
    influence = _influence(grid, coins, (-each, mean1 * each, each, -mean2 * each), (imputed, share, scratch[2]))
    inverse1, inverse2 = (divide(jnp.ones_like(mean), mean) for mean in (mean1, mean2))

    def add_pair(pair: Array, variances: tuple[Array, Array]) -> tuple[Array, Array]:
        one, other = (at(influence, at(rows, pair)) for rows in sides)
        on_log_ratio = jnp.where(
            grid.swapped.of(coins, pair), one * inverse2 + other * inverse1, one * inverse1 + other * inverse2
        )
        return variances[0] + (one + other) ** 2, variances[1] + on_log_ratio**2

    sides = tuple(grid.rows)
    of_difference, of_log_ratio = lax.fori_loop(0, grid.n, add_pair, (jnp.zeros_like(each), jnp.zeros_like(each)))
    return (mean1, mean2, of_difference, of_log_ratio), (imputed, share, influence)
