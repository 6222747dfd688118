"""The studentized RTE of a resample, in the two forms that the engine runs."""

from functools import cache
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jpaired import core
from jpaired.core._lanes import Scratch, Stretches, stretches
from jpaired.core._rte import CENSORED, marks
from jpaired.core._scan_rte_swaps import RteSteps, coin_numbers, rte_steps, rte_swaps
from jpaired.core._scan_weights import rte_weights
from jpaired.inference._scales import SCALES, clean_probability, error_on_scale, studentize, without_rounding
from jpaired.resampling._program import Statistic, Values


class RteData(NamedTuple):
    """Padded outcomes, the number of real rows, the tail's value and the RTE at which resamples are centred."""

    outcome: Any
    n: Any
    tail: Any
    centre: Any


def _studentized(data: RteData, transform: str, estimate: Array, variance: Array) -> Values:
    forward, estimate = SCALES[transform].forward, clean_probability(jnp, estimate)
    error = error_on_scale(jnp, transform, estimate, without_rounding(jnp, jnp.sqrt(variance)))
    return (studentize(jnp, forward(jnp, estimate) - forward(jnp, data.centre), error),)


@cache
def permuted(transform: str) -> Statistic:
    def single(data: RteData, coins: Array) -> Values:
        real = jnp.arange(data.outcome.size) < data.n
        fit = core.rte(core.swap_outcomes(data.outcome, coins[coin_numbers(data.outcome)]), real, data.tail)
        return _studentized(data, transform, fit.estimate, fit.variance)

    def prepare(data: RteData) -> tuple[RteData, RteSteps]:
        return data, rte_steps(data.outcome, data.n, data.tail)

    def block(prepared: tuple[RteData, RteSteps], coins: Array, scratch: Scratch) -> tuple[Values, Scratch]:
        data, steps = prepared
        return _studentized(data, transform, *rte_swaps(steps, coins)), scratch

    return Statistic("swaps", 1, single, prepare, block)


@cache
def bootstrapped(transform: str) -> Statistic:
    def single(data: RteData, weights: Array) -> Values:
        fit = core.rte(data.outcome, weights, data.tail)
        return _studentized(data, transform, fit.estimate, fit.variance)

    def prepare(data: RteData) -> tuple[RteData, Array, Stretches]:
        return data, marks(data.outcome), stretches(data.outcome != CENSORED, data.n)

    def block(prepared: tuple[RteData, Array, Stretches], weights: Array, scratch: Scratch) -> tuple[Values, Scratch]:
        data, mark, cuts = prepared
        return _studentized(data, transform, *rte_weights(mark, cuts, data.tail, weights)), scratch

    return Statistic("weights", 1, single, prepare, block)
