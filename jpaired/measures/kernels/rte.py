"""The loops that resample the RTE and the win ratio, from each pair's outcome: a win, a loss, a tie or a censoring.

Under permutation, events with no censoring between them act as one tied group, in which only the number of wins
varies. So a step takes a whole run of events, and counts its wins as the bits of a word. `core.rte` is the plain
definition of the same figures.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jpaired._support.arrays import capacity_for, pad, positions, take
from jpaired.core import CENSORED, LOSS, WIN, divide, is_decided
from jpaired.data.pairs import DataSets
from jpaired.data.sorting import contests_of
from jpaired.estimands.fit import ResamplingJob
from jpaired.estimands.kernel import moments_of_ratio
from jpaired.options import TAILS, Parameters
from jpaired.resampling.loops import Bound, Buffers, Keep, Stretches, at, cut_into_stretches, repeat, sweep_back
from jpaired.resampling.statistic import Scheme, Statistic, Values, count_bits, with_name
from jpaired.results.scales import SCALES, clean_probability, error_on_scale, without_rounding

# Runs in one pass of the loop. It divides every padded size, and a padding run changes nothing.
_UNROLL = 4


# A mean mark and its variance, under swaps and under case weights.


class _Runs(NamedTuple):
    """What no permutation changes, for each run of events in time order.

    Attributes:
        word, indicators, wins: the word with the run's swap indicators, their bits, and the bits of the wins.
        within, between: the variance's factors for the spread within the run, and for its gap to the later rows.
    """

    word: Any
    indicators: Any
    wins: Any
    n_decided: Any
    n_events: Any
    per_row_at_risk: Any
    within: Any
    between: Any


class _RunData(NamedTuple):
    runs: _Runs
    bound: Bound


class _OutcomeData(NamedTuple):
    outcome: Any
    cuts: Stretches


def _sums_before(values: NDArray[Any]) -> NDArray[Any]:
    """Return the sum of the values before each index, and last that of all."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1), np.int64 if values.dtype == bool else values.dtype)
    np.cumsum(values, -1, out=sums[..., 1:])
    return sums


def _swap_data(outcome: NDArray[Any]) -> _RunData:
    """Only wins and losses get a swap indicator, so that an enumeration wastes none."""
    n = outcome.shape[-1]
    capacity = capacity_for(n)
    event = outcome != CENSORED
    decided = is_decided(outcome)
    n_indicators = _sums_before(decided)
    place_in_word = n_indicators[:, :-1] % 64
    follows_event = np.roll(event, 1, -1) & (np.arange(n) > 0)
    # A run's indicators must lie in one word, so a word's first indicator also starts a run.
    starts_run = event & (~follows_event | (decided & (place_in_word == 0)))
    start = positions(starts_run, n, capacity + 1)

    def by_run(running_sums: NDArray[Any]) -> NDArray[Any]:
        """Censored rows add nothing. Sums of bits wrap round, but their differences are right."""
        return np.diff(take(running_sums, start))

    bit = decided.astype(np.uint64) << place_in_word.astype(np.uint64)
    n_events = by_run(_sums_before(event)).astype(float)
    at_risk = np.maximum(n - start[:, :-1], 1)
    survival_after = np.cumprod(1 - event / np.arange(n, 0, -1), -1)
    survival = np.where(start == 0, 1.0, take(survival_after, np.maximum(start - 1, 0)))[:, :-1]
    within = (survival / at_risk) ** 2 / np.maximum(n_events, 1)
    runs = _Runs(
        word=(take(n_indicators, start[:, :-1]) // 64).astype(np.uint32),
        indicators=by_run(_sums_before(bit)),
        wins=by_run(_sums_before(bit * (outcome == WIN))),
        n_decided=by_run(n_indicators).astype(float),
        n_events=n_events,
        per_row_at_risk=1 / at_risk,
        within=within,
        between=within * (at_risk - n_events) / at_risk,
    )
    return _RunData(runs, Bound(starts_run.sum(-1), capacity))


def _weight_data(outcome: NDArray[Any]) -> _OutcomeData:
    n_sets, n = outcome.shape
    capacity = capacity_for(n)
    is_censored = pad(outcome == CENSORED, capacity)
    cuts = cut_into_stretches(is_censored, np.full(n_sets, n), capacity)
    return _OutcomeData(pad(outcome, capacity), cuts)


def _swapped_mean(data: _RunData, words: Array, win: float, loss: float, tail: Array | float) -> tuple[Array, Array]:
    """Return the mean mark and its variance for each lane, from the last run back. A tie has the mark 0.

    The two travel as one complex number, mean + i variance. As two arrays, XLA would work out the mean once for each.
    """

    def one_run(number: Array, moments: Array, _keep: Keep) -> Array:
        run = _Runs._make(at(field, number) for field in data.runs)
        winning_bits = (at(words, run.word) ^ run.wins) & run.indicators
        wins = count_bits(winning_bits)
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

    of_tail = jnp.full(words.shape[1], lax.complex(jnp.asarray(tail, float), 0.0))
    moments, _ = repeat(data.bound, one_run, of_tail, reverse=True, cpu_unroll=_UNROLL)
    return moments.real, moments.imag


def _weighted_mean(
    data: _OutcomeData, weights: Array, win: float, loss: float, tail: Array | float
) -> tuple[Array, Array]:
    """Return the mean mark and its variance for each lane, in one pass from the last row back. A tie has the mark 0.

    Over events, the variance is that of a weighted mean. A censored row hands its weight on to the later rows,
    which stretches their deviations. Marks are halves, so the sums of squares cancel exactly where all agree.
    """

    def at_event(row: Array, sums: Buffers, _real: Array | bool) -> Buffers:
        size, total, squares = sums
        weight = at(weights, row).astype(float)
        outcome = at(data.outcome, row)
        mark = jnp.where(outcome == WIN, win, jnp.where(outcome == LOSS, loss, 0.0))
        return size + weight, total + weight * mark, squares + weight * mark**2

    def at_censored(row: Array, sums: Buffers, _keep: Keep) -> Buffers:
        later, total, squares = sums
        size = later + at(weights, row).astype(float)
        mean = divide(total, later, tail)
        deviations = squares - total * mean
        return size, size * mean, deviations * divide(size, later) ** 2 + size * mean**2

    zeros: Buffers = (jnp.zeros(weights.shape[1]),) * 3
    (size, total, squares), _ = sweep_back(data.cuts, at_event, at_censored, zeros)
    mean = total / size
    return mean, (squares - total * mean) / size**2


_MEAN_MARK: dict[Scheme, Any] = {"swaps": _swapped_mean, "weights": _weighted_mean}


def _job(statistic: Statistic, sets: DataSets, parameters: Parameters, *further: Any) -> ResamplingJob:
    outcome = sets.sorted_by(contests_of, parameters).outcome
    rows = _swap_data(outcome) if statistic.scheme == "swaps" else _weight_data(outcome)
    return ResamplingJob(statistic, (rows, *further), outcome.shape[-1], n_indicators=is_decided(outcome).sum(-1))


# The RTE.


def _moments(transform: str, estimate: Array, variance: Array) -> Values:
    """Return the estimate and its standard error on the tested scale, and the size that rounding is judged by."""
    estimate = clean_probability(jnp, estimate)
    error = without_rounding(jnp, jnp.sqrt(variance))
    error = error_on_scale(jnp, transform, estimate, error)
    return SCALES[transform].forward(jnp, estimate), error, jnp.ones_like(error)


@cache
def _rte(scheme: Scheme, transform: str) -> Statistic:
    def block(data: tuple[Any, Array], draws: Array, buffers: Buffers) -> tuple[Values, Buffers]:
        rows, tail = data
        above_one_half, variance = _MEAN_MARK[scheme](rows, draws, win=0.5, loss=-0.5, tail=tail - 0.5)
        return _moments(transform, above_one_half + 0.5, variance), buffers

    lanes = 256 if scheme == "swaps" else 128
    return with_name(Statistic(scheme, 3, block, cpu_lanes=lanes), f"RTE {scheme}, {transform}")


def rte_job(sets: DataSets, parameters: Parameters, names: Sequence[str], scheme: Scheme) -> ResamplingJob:
    return _job(_rte(scheme, parameters.transform), sets, parameters, np.full(len(sets), TAILS[parameters.tail]))


# The win ratio.


@cache
def _win_ratio(scheme: Scheme) -> Statistic:
    def block(data: tuple[Any], draws: Array, buffers: Buffers) -> tuple[Values, Buffers]:
        """The variances of wins, losses and both give their covariance."""
        mean_of = partial(_MEAN_MARK[scheme], *data, tail=0.0)
        wins, of_wins = mean_of(draws, win=1.0, loss=0.0)
        losses, of_losses = mean_of(draws, win=0.0, loss=1.0)
        # No swap changes their sum, so one lane serves for all.
        _, of_sum = mean_of(draws[:, :1] if scheme == "swaps" else draws, win=1.0, loss=1.0)
        twice_covariance = of_sum - of_wins - of_losses
        variance = of_wins / wins**2 + of_losses / losses**2 - twice_covariance / (wins * losses)
        return moments_of_ratio(jnp.log(wins / losses), variance), buffers

    return with_name(Statistic(scheme, 3, block), f"win ratio {scheme}")


def win_ratio_job(sets: DataSets, parameters: Parameters, names: Sequence[str], scheme: Scheme) -> ResamplingJob:
    return _job(_win_ratio(scheme), sets, parameters)._replace(may_fail=True)
