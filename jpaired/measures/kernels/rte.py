"""The loops that resample the RTE and the win ratio, from each pair's outcome: a win, a loss, a tie or a censoring.

Under permutation, events with no censoring between them act as one tied group, in which only the number of wins
varies. So a step takes a whole run of events, and counts its wins as the bits of a word.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jpaired import core
from jpaired._support.arrays import capacity_for, pad
from jpaired.core import CENSORED, LOSS, WIN, divide, is_decided, marks
from jpaired.data.pairs import DataSets
from jpaired.data.sorting import contests_of
from jpaired.estimands.kernel import Loops, LoopsWithData, moments_of_ratio
from jpaired.options import TAILS, Parameters
from jpaired.resampling.statistic import (
    Scheme,
    Scratch,
    Stretches,
    Values,
    at,
    over_stretch,
    stretches,
)
from jpaired.results.scales import SCALES, clean_probability, error_on_scale, without_rounding

# Runs in one pass of the loop. It divides every padded size, and a padding run changes nothing.
_UNROLL = 4


# A mean mark and its variance, under swaps and under case weights.


class RteSteps(NamedTuple):
    """What no permutation changes, for each run of events in time order.

    Attributes:
        word, indicators, wins: the word with the run's swap indicators, their bits, and the bits of the wins.
        within, between: the variance's factors for the spread within the run, and for its gap to the later rows.
    """

    word: Array
    indicators: Array
    wins: Array
    n_decided: Array
    n_events: Array
    per_row_at_risk: Array
    within: Array
    between: Array
    n_steps: Array


def _indicator_numbers(outcome: Array) -> Array:
    """Number the wins and losses. Other rows get no swap indicator, so that an enumeration wastes none."""
    return jnp.maximum(jnp.cumsum(is_decided(outcome), dtype=int) - 1, 0)


def _rte_steps(outcome: Array, n: Array) -> RteSteps:
    """Take padded outcomes, of which the first n are real. One loop compiles faster than several running sums."""
    event = outcome != CENSORED
    decided = is_decided(outcome)
    at_risk = jnp.maximum(n - jnp.arange(outcome.size), 1).astype(float)

    def running(state: Scratch, row: Scratch) -> tuple[Scratch, Scratch]:
        survival, n_runs, n_indicators, in_run = state
        is_event, has_indicator, n_at_risk = row
        # A run's indicators must lie in one word, so a word's first indicator also starts a run.
        starts_run = is_event & (~in_run | (has_indicator & (n_indicators % 64 == 0)))
        survival_after = survival * (1 - is_event / n_at_risk)
        state = (survival_after, n_runs + starts_run, n_indicators + has_indicator, is_event)
        run_number = n_runs + starts_run - 1
        return state, (survival, run_number, n_indicators, starts_run)

    start: Scratch = (jnp.ones(()), jnp.zeros((), int), jnp.zeros((), int), jnp.zeros((), bool))
    rows: Scratch = (event, decided, at_risk)
    end, by_row = lax.scan(running, start, rows)
    _, n_runs, _, _ = end
    survival_before, run_number, indicator_number, starts_run = by_row

    def sums_by_run(*columns: Array) -> Array:
        """Censored rows are left out. A column that is 0 but at a run's first row gives that row's value."""
        return jax.ops.segment_sum(jnp.stack(columns, -1), jnp.where(event, run_number, -1), outcome.size).T

    bit = decided.astype(jnp.uint64) << (indicator_number % 64).astype(jnp.uint64)
    word_at_start = jnp.where(starts_run, indicator_number // 64, 0).astype(jnp.uint64)
    word, indicators, wins = sums_by_run(word_at_start, bit, bit * (outcome == WIN))
    n_events, n_decided, size, survival = sums_by_run(
        event * 1.0, decided * 1.0, starts_run * at_risk, starts_run * survival_before
    )
    within = divide(survival**2, size**2 * n_events)
    per_row_at_risk = divide(jnp.ones_like(size), size)
    return RteSteps(
        word=word,
        indicators=indicators,
        wins=wins,
        n_decided=n_decided,
        n_events=n_events,
        per_row_at_risk=per_row_at_risk,
        within=within,
        between=within * (size - n_events) * per_row_at_risk,
        n_steps=n_runs,
    )


def _swapped_mean(
    steps: RteSteps, indicators: Array, win: float, loss: float, tail: Array | float
) -> tuple[Array, Array]:
    """Return the mean mark and its variance for each lane, from the last run back. A tie has the mark 0.

    The two travel as one complex number, mean + i variance. As two arrays, XLA would work out the mean once for each.
    """

    def one_run(number: Array, moments: Array) -> Array:
        run = RteSteps._make(at(field, number) if field.ndim else field for field in steps)
        winning_bits = (at(indicators, run.word) ^ run.wins) & run.indicators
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

    of_tail = jnp.full(indicators.shape[1], lax.complex(jnp.asarray(tail, float), 0.0))
    moments = lax.fori_loop(0, n_passes, some_runs, of_tail)
    return moments.real, moments.imag


def _weighted_mean(mark: Array, cuts: Stretches, tail: Array | float, weights: Array) -> tuple[Array, Array]:
    """Return the mean mark and its variance for each lane, in one pass from the last row back.

    Over events, the variance is that of a weighted mean. A censored row hands its weight on to the later rows,
    which stretches their deviations. Marks are halves, so the sums of squares cancel exactly where all agree.
    """

    def add_event(row: Array, sums: Scratch) -> Scratch:
        size, total, squares = sums
        weight = at(weights, row).astype(float)
        value = at(mark, row)
        return size + weight, total + weight * value, squares + weight * value**2

    def backward(done: Array, sums: Scratch) -> Scratch:
        number = cuts.n_censored - done
        later, total, squares = over_stretch(cuts, number, add_event, sums)
        censored_row = at(cuts.edges, number)
        size = later + at(weights, censored_row).astype(float)
        mean = divide(total, later, tail)
        new_total = size * mean
        deviations = squares - total * mean
        new_squares = deviations * divide(size, later) ** 2 + size * mean**2
        return size, new_total, new_squares

    zero = jnp.zeros(weights.shape[1])
    sums = lax.fori_loop(0, cuts.n_censored, backward, (zero, zero, zero))
    size, total, squares = over_stretch(cuts, 0, add_event, sums)
    mean = total / size
    variance = (squares - total * mean) / size**2
    return mean, variance


# The RTE.


class RteData(NamedTuple):
    """Padded outcomes, the number of real rows and the tail's value."""

    outcome: Any
    n: Any
    tail: Any


def _moments(transform: str, estimate: Array, variance: Array) -> Values:
    """Return the estimate and its standard error on the tested scale, and the size that rounding is judged by."""
    estimate = clean_probability(jnp, estimate)
    error = without_rounding(jnp, jnp.sqrt(variance))
    error = error_on_scale(jnp, transform, estimate, error)
    return SCALES[transform].forward(jnp, estimate), error, jnp.ones_like(error)


@cache
def _permuted(transform: str) -> Loops:
    def single(data: RteData, indicators: Array) -> Values:
        real = jnp.arange(data.outcome.size) < data.n
        swapped = indicators[_indicator_numbers(data.outcome)]
        fit = core.rte(core.swap_outcomes(data.outcome, swapped), real, data.tail)
        return _moments(transform, fit.estimate, fit.variance)

    def prepare(data: RteData) -> tuple[RteSteps, Array]:
        return _rte_steps(data.outcome, data.n), data.tail

    def block(prepared: tuple[RteSteps, Array], indicators: Array, scratch: Scratch) -> tuple[Values, Scratch]:
        steps, tail = prepared
        above_one_half, variance = _swapped_mean(steps, indicators, win=0.5, loss=-0.5, tail=tail - 0.5)
        return _moments(transform, above_one_half + 0.5, variance), scratch

    return Loops(f"RTE swaps, {transform}", prepare, block, single)


@cache
def _weighted(transform: str) -> Loops:
    def single(data: RteData, weights: Array) -> Values:
        fit = core.rte(data.outcome, weights, data.tail)
        return _moments(transform, fit.estimate, fit.variance)

    def prepare(data: RteData) -> tuple[RteData, Array, Stretches]:
        return data, marks(data.outcome), stretches(data.outcome != CENSORED, data.n)

    def block(prepared: tuple[RteData, Array, Stretches], weights: Array, scratch: Scratch) -> tuple[Values, Scratch]:
        data, mark, cuts = prepared
        estimate, variance = _weighted_mean(mark, cuts, data.tail, weights)
        return _moments(transform, estimate, variance), scratch

    return Loops(f"RTE weights, {transform}", prepare, block, single)


def rte_loops(sets: DataSets, parameters: Parameters, names: Sequence[str], scheme: Scheme) -> LoopsWithData:
    outcome = sets.sorted_by(contests_of, parameters).outcome
    n_sets, n = outcome.shape
    rows = RteData(
        outcome=pad(outcome, capacity_for(n)),
        n=np.full(n_sets, n),
        tail=np.full(n_sets, TAILS[parameters.tail]),
    )
    loops = _permuted(parameters.transform) if scheme == "swaps" else _weighted(parameters.transform)
    return LoopsWithData(loops, rows, n_indicators=is_decided(outcome).sum(-1))


# The win ratio.


def _win_ratio_moments(mean_of: Callable[[float, float], tuple[Array, Array]]) -> Values:
    """`mean_of` takes the marks of a win and of a loss. The variances of wins, losses and both give a covariance."""
    wins, of_wins = mean_of(1.0, 0.0)
    losses, of_losses = mean_of(0.0, 1.0)
    _, of_sum = mean_of(1.0, 1.0)
    twice_covariance = of_sum - of_wins - of_losses
    variance = of_wins / wins**2 + of_losses / losses**2 - twice_covariance / (wins * losses)
    return moments_of_ratio(jnp.log(wins / losses), variance)


def _win_ratio_swapped(steps: RteSteps, indicators: Array, scratch: Scratch) -> tuple[Values, Scratch]:
    return _win_ratio_moments(partial(_swapped_mean, steps, indicators, tail=0.0)), scratch


def _win_ratio_weighted(prepared: tuple[Array, Stretches], weights: Array, scratch: Scratch) -> tuple[Values, Scratch]:
    outcome, cuts = prepared

    def mean_of(win: float, loss: float) -> tuple[Array, Array]:
        mark = jnp.where(outcome == WIN, win, jnp.where(outcome == LOSS, loss, 0.0))
        return _weighted_mean(mark, cuts, 0.0, weights)

    return _win_ratio_moments(mean_of), scratch


def _with_stretches(data: tuple[Array, Array]) -> tuple[Array, Stretches]:
    outcome, n = data
    return outcome, stretches(outcome != CENSORED, n)


_WIN_RATIO_SWAPS = Loops("win ratio swaps", prepare=lambda data: _rte_steps(*data), block=_win_ratio_swapped)
_WIN_RATIO_WEIGHTS = Loops("win ratio weights", prepare=_with_stretches, block=_win_ratio_weighted)


def win_ratio_loops(sets: DataSets, parameters: Parameters, names: Sequence[str], scheme: Scheme) -> LoopsWithData:
    outcome = sets.sorted_by(contests_of, parameters).outcome
    n_sets, n = outcome.shape
    data = (pad(outcome, capacity_for(n)), np.full(n_sets, n))
    return LoopsWithData(
        _WIN_RATIO_SWAPS if scheme == "swaps" else _WIN_RATIO_WEIGHTS, data, n_indicators=is_decided(outcome).sum(-1)
    )
