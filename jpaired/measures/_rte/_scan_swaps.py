"""The scan kernel for permutations of contests. It takes a block of coins, packed as (words, lanes).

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
    """What no permutation changes, for each run of events in time order.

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


def coin_numbers(outcome: Array) -> Array:
    """Number the wins and losses. Other rows get no coin, so that an enumeration wastes none."""
    return jnp.maximum(jnp.cumsum(is_decided(outcome), dtype=int) - 1, 0)


def rte_steps(outcome: Array, n: Array) -> RteSteps:
    """Take padded outcomes, of which the first n are real. One loop compiles faster than several running sums."""
    event = outcome != CENSORED
    decided = is_decided(outcome)
    at_risk = jnp.maximum(n - jnp.arange(outcome.size), 1).astype(float)

    def running(state: Scratch, row: Scratch) -> tuple[Scratch, Scratch]:
        survival, n_runs, n_coins, in_run = state
        is_event, has_coin, n_at_risk = row
        # A run's coins must lie in one word, so a word's first coin also starts a run.
        starts_run = is_event & (~in_run | (has_coin & (n_coins % 64 == 0)))
        survival_after = survival * (1 - is_event / n_at_risk)
        state = (survival_after, n_runs + starts_run, n_coins + has_coin, is_event)
        run_number = n_runs + starts_run - 1
        return state, (survival, run_number, n_coins, starts_run)

    start: Scratch = (jnp.ones(()), jnp.zeros((), int), jnp.zeros((), int), jnp.zeros((), bool))
    rows: Scratch = (event, decided, at_risk)
    end, by_row = lax.scan(running, start, rows)
    _, n_runs, _, _ = end
    survival_before, run_number, coin_number, starts_run = by_row

    def sums_by_run(*columns: Array) -> Array:
        """Censored rows are left out. A column that is 0 but at a run's first row gives that row's value."""
        return jax.ops.segment_sum(jnp.stack(columns, -1), jnp.where(event, run_number, -1), outcome.size).T

    bit = decided.astype(jnp.uint64) << (coin_number % 64).astype(jnp.uint64)
    word_at_start = jnp.where(starts_run, coin_number // 64, 0).astype(jnp.uint64)
    word, coins, wins = sums_by_run(word_at_start, bit, bit * (outcome == WIN))
    n_events, n_decided, size, survival = sums_by_run(
        event * 1.0, decided * 1.0, starts_run * at_risk, starts_run * survival_before
    )
    within = divide(survival**2, size**2 * n_events)
    per_row_at_risk = divide(jnp.ones_like(size), size)
    return RteSteps(
        word=word,
        coins=coins,
        wins=wins,
        n_decided=n_decided,
        n_events=n_events,
        per_row_at_risk=per_row_at_risk,
        within=within,
        between=within * (size - n_events) * per_row_at_risk,
        n_steps=n_runs,
    )


def swapped_mean(steps: RteSteps, coins: Array, win: float, loss: float, tail: Array | float) -> tuple[Array, Array]:
    """Return the mean mark and its variance for each lane, from the last run back. A tie has the mark 0.

    The two travel as one complex number, mean + i variance. As two arrays, XLA would work out the mean once for each.
    """

    def one_run(number: Array, moments: Array) -> Array:
        run = RteSteps._make(at(field, number) if field.ndim else field for field in steps)
        winning_bits = (at(coins, run.word) ^ run.wins) & run.coins
        wins = lax.population_count(winning_bits).astype(jnp.int32)
        total = wins * (win - loss) + run.n_decided * loss
        squares = run.n_decided * loss**2
        if win**2 != loss**2:  # which spares the RTE a step
            squares = squares + wins * (win**2 - loss**2)
        gap = total - run.n_events * moments.real
        # This difference of exact numbers is exactly 0 where all of the run's marks agree.
        spread = squares * run.n_events - total**2
        mean = moments.real + gap * run.per_row_at_risk
        variance = moments.imag + spread * run.within + gap**2 * run.between
        return lax.complex(mean, variance)

    n_passes = (steps.n_steps + _UNROLL - 1) // _UNROLL

    def some_runs(done: Array, moments: Array) -> Array:
        for offset in range(1, _UNROLL + 1):
            moments = one_run((n_passes - done) * _UNROLL - offset, moments)
        return moments

    of_tail = jnp.full(coins.shape[1], lax.complex(jnp.asarray(tail, float), 0.0))
    moments = lax.fori_loop(0, n_passes, some_runs, of_tail)
    return moments.real, moments.imag
