"""The win ratio on the RTE's loops. The variances of wins, of losses and of their sum give their covariance."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jpaired._support.arrays import capacity_for, pad
from jpaired.core import CENSORED, LOSS, WIN
from jpaired.data import Observations
from jpaired.estimands import CpuKernel, moments_of_ratio
from jpaired.measures._contests import contests_of
from jpaired.measures._rte._scan_swaps import RteSteps, rte_steps, swapped_mean
from jpaired.measures._rte._scan_weights import weighted_mean
from jpaired.options import Parameters
from jpaired.resampling import Scheme
from jpaired.resampling.lanes import Scratch, Stretches, Values, stretches


def _moments(mean_of: Callable[[float, float], tuple[Array, Array]]) -> Values:
    """`mean_of` takes the marks of a win and of a loss."""
    wins, of_wins = mean_of(1.0, 0.0)
    losses, of_losses = mean_of(0.0, 1.0)
    _, of_sum = mean_of(1.0, 1.0)
    twice_covariance = of_sum - of_wins - of_losses
    variance = of_wins / wins**2 + of_losses / losses**2 - twice_covariance / (wins * losses)
    return moments_of_ratio(jnp.log(wins / losses), variance)


def _swapped(steps: RteSteps, coins: Array, scratch: Scratch) -> tuple[Values, Scratch]:
    return _moments(partial(swapped_mean, steps, coins, tail=0.0)), scratch


def _weighted(prepared: tuple[Array, Stretches], weights: Array, scratch: Scratch) -> tuple[Values, Scratch]:
    outcome, cuts = prepared

    def mean_of(win: float, loss: float) -> tuple[Array, Array]:
        mark = jnp.where(outcome == WIN, win, jnp.where(outcome == LOSS, loss, 0.0))
        return weighted_mean(mark, cuts, 0.0, weights)

    return _moments(mean_of), scratch


def _with_stretches(data: tuple[Array, Array]) -> tuple[Array, Stretches]:
    outcome, n = data
    return outcome, stretches(outcome != CENSORED, n)


_FOR_SWAPS = CpuKernel("win ratio swaps", prepare=lambda data: rte_steps(*data), block=_swapped)
_FOR_WEIGHTS = CpuKernel("win ratio weights", prepare=_with_stretches, block=_weighted)


def win_ratio_kernel(data: Observations, parameters: Parameters, scheme: Scheme) -> tuple[CpuKernel, Any]:
    outcome = contests_of(data, parameters).outcome
    n_sets, n = outcome.shape
    return _FOR_SWAPS if scheme == "swaps" else _FOR_WEIGHTS, (pad(outcome, capacity_for(n)), np.full(n_sets, n))
