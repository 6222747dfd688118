"""Successive times, after Lin, Sun and Ying (1999): Kaplan-Meier on the total time weighs the complete pairs."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jpaired import core
from jpaired._support.arrays import Floats
from jpaired.columns.ties import NEAR_TIE
from jpaired.data import Observations
from jpaired.options import Parameters

# The shares of the left-over mass on the worst pair and on the best.
Case = tuple[float, ...]
WORST = (1.0, 0.0)
BEST = (0.0, 1.0)
HALF_EACH = (0.5, 0.5)

# This multiple of the longest time stands for infinity.
_FAR = 1e6


def second_horizon(parameters: Parameters, scans: tuple[float, float] | None) -> float:
    """How long the second time must be followed, for a pair to be complete."""
    if parameters.tau2 is not None:
        horizon = parameters.tau2
    elif parameters.tau is not None:
        horizon = parameters.tau * max(1.0, parameters.delta or 1.0)  # a functional may cut at either
    else:
        horizon = math.inf
    if scans is None:
        return float(horizon)
    return float(horizon + scans[1])  # the next scan can still show an event before the horizon


def total_times(data: Observations, horizon: float) -> tuple[Floats, NDArray[np.bool_]]:
    """Return how long each pair was under observation, and whether it was complete by then."""
    reaches_horizon = data.time2 >= horizon * (1 - NEAR_TIE)
    is_complete = data.event1 & (data.event2 | reaches_horizon)
    return data.time1 + np.minimum(data.time2, horizon), is_complete


def _with_pairs(data: Observations, beyond: Floats, horizon: float, pairs: list[tuple[Floats, Floats]]) -> Observations:
    """Append the pairs, and give the value `beyond` to second times that outlast the horizon."""
    outlasts = np.where(data.event2, data.time2 * (1 - NEAR_TIE) > horizon, data.time2 >= horizon * (1 - NEAR_TIE))
    time1 = np.concatenate([data.time1, *(first for first, _ in pairs)], -1)
    time2 = np.concatenate([np.where(outlasts, beyond, data.time2), *(second for _, second in pairs)], -1)
    observed = np.ones(time1.shape, bool)
    return Observations(time1=time1, event1=observed, time2=time2, event2=observed)


def _reach(data: Observations, parameters: Parameters, horizon: float) -> tuple[Floats, Floats]:
    """Return the longest total time, and a time far beyond it and the horizons."""
    total, _ = total_times(data, horizon)
    longest = total.max(-1, keepdims=True)
    finite = [value for value in (parameters.tau, horizon) if value is not None and math.isfinite(value)]
    return longest, _FAR * (longest + sum(finite)) * max(1.0, parameters.delta or 1.0)


def completed(data: Observations, parameters: Parameters, horizon: float) -> Observations:
    """Return uncensored rows: the pairs, of which only the complete ones get weight, then the worst and the best."""
    longest, far = _reach(data, parameters, horizon)
    worst = (far, np.zeros_like(far))
    best = (np.maximum(longest - horizon, 0.0), far)
    return _with_pairs(data, far, horizon, [worst, best])


def completed_for_probes(data: Observations, parameters: Parameters, horizon: float) -> Observations:
    """The same with other stand-ins for what is unknown, and then further pairs that follow-up cannot reach."""
    longest, far = _reach(data, parameters, horizon)
    zero = np.zeros_like(far)
    beyond = np.minimum(2 * far, horizon * (1 + 1e3 * NEAR_TIE))
    middle = np.minimum(longest, horizon) / 2
    worst = (2 * far, zero)
    best = (np.maximum(longest - horizon, 0.0), beyond)
    others = [(far, beyond), (far, middle), (longest, zero), (longest - middle, middle)]
    return _with_pairs(data, beyond, horizon, [worst, best, *others])


def masses_in_case(is_complete: Array, weights: Array, shares: Array) -> Array:
    """Take pairs in the order of their total times. Return their masses, and then the shares of what is left over."""
    ranks = jnp.arange(len(weights) + 1)
    survival = core.survival_before(is_complete, ranks[:-1], weights, ranks)
    of_pairs = jnp.where(is_complete & (weights > 0), survival[:-1] - survival[1:], 0.0)
    return jnp.concatenate([of_pairs, survival[-1] * shares])
