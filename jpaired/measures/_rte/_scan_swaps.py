"""The scan kernel for permutations of the RTE. It takes a block of coins, packed as (words, lanes)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jpaired.core import CENSORED, divide, is_decided, marks
from jpaired.resampling import Scratch, at, coin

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
    return jnp.maximum(jnp.cumsum(is_decided(outcome), dtype=int) - 1, 0)


def rte_steps(outcome: Array, n: Array, tail: Array) -> RteSteps:
    """Take padded outcomes, of which the first n are real. One loop compiles faster than several running sums."""
    index = jnp.arange(outcome.size)
    event, swing = outcome != CENSORED, marks(outcome) - 0.5
    at_risk = jnp.maximum(n - index, 1).astype(float)
    hazard = jnp.where(event, 1 / at_risk, 0.0)
    decided = is_decided(outcome)
    # Ties after the last win or loss, such as those at the horizon, are the same in every permutation.
    moving = event & (index <= jnp.max(jnp.where(decided, index, -1)))

    def running(state: Scratch, row: Scratch) -> tuple[Scratch, Scratch]:
        (survival, n_moving, n_decided), (own_hazard, moves, decides) = state, row
        return (survival * (1 - own_hazard), n_moving + moves, n_decided + decides), state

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
    """Return the RTE and its variance for each lane.

    The two travel as one complex number. As two arrays, XLA would work out the mean once for each.
    """

    def some_steps(number: Array, both: Array) -> Array:
        mean, variance = both.real, both.imag
        for step in (_UNROLL * number + offset for offset in range(_UNROLL)):
            swing = at(steps.swing, step)
            gap = jnp.where(coin(coins, at(steps.coin_number, step)), -swing, swing) - mean
            mean, variance = mean + gap * at(steps.hazard, step), variance + gap * gap * at(steps.spread, step)
        return lax.complex(mean, variance)

    start = jnp.full(coins.shape[1], lax.complex(steps.start_mean, steps.start_variance))
    both = lax.fori_loop(0, (steps.n_steps + _UNROLL - 1) // _UNROLL, some_steps, start)
    return both.real + 0.5, both.imag
