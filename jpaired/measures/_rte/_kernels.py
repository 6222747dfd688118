"""The RTE's tuned estimator."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jpaired import core
from jpaired._support.arrays import capacity_for, pad, unsort
from jpaired.core import CENSORED, TIE, WIN, is_decided, marks
from jpaired.data import DataSets
from jpaired.data.sorting import sort_for_rte
from jpaired.estimands import Fit, ResamplingJob, estimate_probability
from jpaired.measures._rte._scan_swaps import RteSteps, coin_numbers, rte_steps, swapped_mean
from jpaired.measures._rte._scan_weights import weighted_mean
from jpaired.options import TAILS, Parameters
from jpaired.resampling import Scheme, Statistic, with_name
from jpaired.resampling.lanes import Scratch, Stretches, Values, stretches
from jpaired.rules.scales import SCALES, clean_probability, error_on_scale, without_rounding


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
def _permuted(transform: str) -> Statistic:
    def single(data: RteData, coins: Array) -> Values:
        real = jnp.arange(data.outcome.size) < data.n
        swapped = coins[coin_numbers(data.outcome)]
        fit = core.rte(core.swap_outcomes(data.outcome, swapped), real, data.tail)
        return _moments(transform, fit.estimate, fit.variance)

    def prepare(data: RteData) -> tuple[RteSteps, Array]:
        return rte_steps(data.outcome, data.n), data.tail

    def block(prepared: tuple[RteSteps, Array], coins: Array, scratch: Scratch) -> tuple[Values, Scratch]:
        steps, tail = prepared
        above_one_half, variance = swapped_mean(steps, coins, win=0.5, loss=-0.5, tail=tail - 0.5)
        return _moments(transform, above_one_half + 0.5, variance), scratch

    statistic = Statistic(scheme="swaps", n_outputs=3, single=single, prepare=prepare, block=block)
    return with_name(statistic, f"RTE swaps, {transform}")


@cache
def _weighted(transform: str) -> Statistic:
    def single(data: RteData, weights: Array) -> Values:
        fit = core.rte(data.outcome, weights, data.tail)
        return _moments(transform, fit.estimate, fit.variance)

    def prepare(data: RteData) -> tuple[RteData, Array, Stretches]:
        return data, marks(data.outcome), stretches(data.outcome != CENSORED, data.n)

    def block(prepared: tuple[RteData, Array, Stretches], weights: Array, scratch: Scratch) -> tuple[Values, Scratch]:
        data, mark, cuts = prepared
        estimate, variance = weighted_mean(mark, cuts, data.tail, weights)
        return _moments(transform, estimate, variance), scratch

    statistic = Statistic(scheme="weights", n_outputs=3, single=single, prepare=prepare, block=block)
    return with_name(statistic, f"RTE weights, {transform}")


class RteKernels:
    def fit(self, sets: DataSets, parameters: Parameters) -> dict[str, Fit]:
        grid = sort_for_rte(sets.observations, tau=parameters.tau, delta=parameters.delta, tau2=parameters.tau2)
        mark = (grid.outcome == WIN) + (grid.outcome == TIE) / 2
        estimate, error, influence = estimate_probability(grid.outcome != CENSORED, mark, TAILS[parameters.tail])
        fit = Fit(estimate=estimate, standard_error=error, influence=unsort(influence, grid.pair), detail=grid)
        return {"rte": fit.without_rounding()}

    def moments(self, sets: DataSets, parameters: Parameters, fits: Mapping[str, Fit], scheme: Scheme) -> ResamplingJob:
        outcome = fits["rte"].detail.outcome
        n_sets, n = outcome.shape
        rows = RteData(
            outcome=pad(outcome, capacity_for(n)),
            n=np.full(n_sets, n),
            tail=np.full(n_sets, TAILS[parameters.tail]),
        )
        statistic = _permuted(parameters.transform) if scheme == "swaps" else _weighted(parameters.transform)
        return ResamplingJob(statistic=statistic, data=rows, n=n, n_coins=is_decided(outcome).sum(-1))
