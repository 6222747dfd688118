"""The scan kernel for permutations of the RTE. It takes a block of coins, packed as (words, lanes).

Events with no censoring between them act as one tied group, in which only the number of wins varies. So a step takes
a whole run of events, and counts its wins as the bits of a word.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jpaired.core import CENSORED, WIN, divide, is_decided
from jpaired.resampling.lanes import Scratch, at

# Runs in one pass of the loop. It divides every padded size, and a padding run changes nothing.
_UNROLL = 4


class RteSteps(NamedTuple):
    """What no permutation changes, for each run of events in time order. Marks are counted from 1/2.

    Attributes:
        word, coins, wins: the word that has the run's coins, their bits, and the bits of those that were wins.
        within, between: the variance's factors for the spread within the run, and for its gap to the later rows.
    """

    word: Array
    coins: Array
    wins: Array
    n_decided: Array
    n_events: Array
    per_row_at_risk: Array
    within: Array
    between: Array
    n_steps: Array
    tail: Array


def coin_numbers(outcome: Array) -> Array:
    """Number the wins and losses. Other rows get no coin, so that an enumeration wastes none."""
    return jnp.maximum(jnp.cumsum(is_decided(outcome), dtype=int) - 1, 0)


def rte_steps(outcome: Array, n: Array, tail: Array) -> RteSteps:
    """Take padded outcomes, of which the first n are real. One loop compiles faster than several running sums."""
    event, decided = outcome != CENSORED, is_decided(outcome)
    at_risk = jnp.maximum(n - jnp.arange(outcome.size), 1).astype(float)

    def running(state: Scratch, row: Scratch) -> tuple[Scratch, Scratch]:
        (survival, n_runs, n_coins, in_run), (happens, decides, size) = state, row
        starts = happens & (~in_run | (decides & (n_coins % 64 == 0)))
        after = (survival * (1 - happens / size), n_runs + starts, n_coins + decides, happens)
        return after, (survival, n_runs + starts - 1, n_coins, starts)

    start: Scratch = (jnp.ones(()), jnp.zeros((), int), jnp.zeros((), int), jnp.zeros((), bool))
    rows: Scratch = (event, decided, at_risk)
    (_, n_steps, _, _), (before, run, number, starts) = lax.scan(running, start, rows)

    def by_run(*columns: Array) -> Array:
        return jax.ops.segment_sum(jnp.stack(columns, -1), jnp.where(event, run, -1), outcome.size).T

    bit = decided.astype(jnp.uint64) << (number % 64).astype(jnp.uint64)
    word, coins, wins = by_run(jnp.where(starts, number // 64, 0).astype(jnp.uint64), bit, bit * (outcome == WIN))
    n_events, n_decided, size, survival = by_run(event * 1.0, decided * 1.0, starts * at_risk, starts * before)
    within = divide(survival**2, size**2 * n_events)
    per_row = divide(jnp.ones_like(size), size)
    return RteSteps(
        word, coins, wins, n_decided, n_events, per_row, within, within * (size - n_events) * per_row, n_steps, tail
    )


def rte_swaps(steps: RteSteps, coins: Array) -> tuple[Array, Array]:
    """Return the RTE and its variance for each lane, from the last run back.

    The two travel as one complex number. As two arrays, XLA would work out the mean once for each.
    """

    def one_run(number: Array, both: Array) -> Array:
        run = RteSteps._make(at(own, number) if own.ndim else own for own in steps)
        wins = lax.population_count((at(coins, run.word) ^ run.wins) & run.coins).astype(jnp.int32)
        total = wins - run.n_decided / 2
        gap = total - run.n_events * both.real
        # This difference of exact numbers is exactly 0 where all of the run's marks agree.
        spread = run.n_decided * run.n_events / 4 - total**2
        return lax.complex(
            both.real + gap * run.per_row_at_risk, both.imag + spread * run.within + gap**2 * run.between
        )

    def some_runs(done: Array, both: Array) -> Array:
        for offset in range(1, _UNROLL + 1):
            both = one_run((n_passes - done) * _UNROLL - offset, both)
        return both

    n_passes = (steps.n_steps + _UNROLL - 1) // _UNROLL
    both = lax.fori_loop(0, n_passes, some_runs, jnp.full(coins.shape[1], lax.complex(steps.tail - 0.5, 0.0)))
    return both.real + 0.5, both.imag
