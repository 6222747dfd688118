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
from jpaired.data import Observations
from jpaired.data.sorting import sort_for_rte
from jpaired.estimands import Fit, ResamplingJob, estimate_probability
from jpaired.measures._rte._scan_swaps import RteSteps, coin_numbers, rte_steps, rte_swaps
from jpaired.measures._rte._scan_weights import rte_weights
from jpaired.options import TAILS, Parameters
from jpaired.resampling import Scheme, Statistic
from jpaired.resampling.lanes import Scratch, Stretches, Values, stretches
from jpaired.rules.scales import SCALES, clean_probability, error_on_scale, without_rounding


class RteData(NamedTuple):
    """Padded outcomes, the number of real rows and the tail's value."""

    outcome: Any
    n: Any
    tail: Any


def _moments(transform: str, estimate: Array, variance: Array) -> Values:
    forward, estimate = SCALES[transform].forward, clean_probability(jnp, estimate)
    error = error_on_scale(jnp, transform, estimate, without_rounding(jnp, jnp.sqrt(variance)))
    return forward(jnp, estimate), error, jnp.ones_like(error)


@cache
def _permuted(transform: str) -> Statistic:
    def single(data: RteData, coins: Array) -> Values:
        real = jnp.arange(data.outcome.size) < data.n
        fit = core.rte(core.swap_outcomes(data.outcome, coins[coin_numbers(data.outcome)]), real, data.tail)
        return _moments(transform, fit.estimate, fit.variance)

    def prepare(data: RteData) -> RteSteps:
        return rte_steps(data.outcome, data.n, data.tail)

    def block(steps: RteSteps, coins: Array, scratch: Scratch) -> tuple[Values, Scratch]:
        return _moments(transform, *rte_swaps(steps, coins)), scratch

    return Statistic("swaps", 3, single, prepare, block)


@cache
def _weighted(transform: str) -> Statistic:
    def single(data: RteData, weights: Array) -> Values:
        fit = core.rte(data.outcome, weights, data.tail)
        return _moments(transform, fit.estimate, fit.variance)

    def prepare(data: RteData) -> tuple[RteData, Array, Stretches]:
        return data, marks(data.outcome), stretches(data.outcome != CENSORED, data.n)

    def block(prepared: tuple[RteData, Array, Stretches], weights: Array, scratch: Scratch) -> tuple[Values, Scratch]:
        data, mark, cuts = prepared
        return _moments(transform, *rte_weights(mark, cuts, data.tail, weights)), scratch

    return Statistic("weights", 3, single, prepare, block)


class RteKernels:
    def fit(self, data: Observations, options: Parameters) -> dict[str, Fit]:
        grid = sort_for_rte(data, options.tau, options.delta, options.tau2)
        mark = (grid.outcome == WIN) + (grid.outcome == TIE) / 2
        estimate, error, influence = estimate_probability(grid.outcome != CENSORED, mark, TAILS[options.tail])
        return {"rte": Fit(estimate, error, unsort(influence, grid.pair), detail=grid)}

    def moments(
        self, data: Observations, options: Parameters, fits: Mapping[str, Fit], scheme: Scheme
    ) -> ResamplingJob:
        outcome = fits["rte"].detail.outcome
        n_sets, n = outcome.shape
        rows = RteData(pad(outcome, capacity_for(n)), np.full(n_sets, n), np.full(n_sets, TAILS[options.tail]))
        kernel = (_permuted if scheme == "swaps" else _weighted)(options.transform)
        return ResamplingJob(kernel, rows, n, is_decided(outcome).sum(-1))
