"""Derivatives of the estimators by JAX. No hand-derived derivative is used here.

Arrays are padded with rows of no weight, so that new data rarely compile again.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jpaired import core
from jpaired._support.arrays import capacity_for, pad
from jpaired.core import CENSORED, LOSS, TIE, WIN, running_product
from jpaired.resampling.compiling import named_float64_program

CELL_OUTCOMES = np.array([LOSS, WIN, TIE, CENSORED])


def _product_integral(jumps: Array) -> Array:
    """The paper's phi."""
    return running_product(1 + jumps)


def _integral_map(integrand: Array, jumps: Array) -> Array:
    """The paper's psi."""
    return jnp.cumsum(integrand * jumps)


def _survival_before(hazards: Array) -> Array:
    return jnp.append(1.0, _product_integral(-hazards.sum(0))[:-1])


def _functional(hazards: Array) -> Array:
    """The paper's Psi(A_1, A_2, A_3), which is the RTE."""
    return _integral_map(_survival_before(hazards), hazards[1] + hazards[2] / 2)[-1]


def _nelson_aalen(cells: Array) -> Array:
    at_risk = jax.lax.cumsum(cells.sum(0), reverse=True)
    events = cells[:3]  # losses, wins and ties
    return events / jnp.where(at_risk > 0, at_risk, 1.0)[None]


def _on_padded(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function of arrays with one last axis. Results keep the padding, for the caller to cut."""
    compiled = named_float64_program(function)

    @wraps(function)
    def call(*arrays: Any) -> Any:
        size = capacity_for(arrays[0].shape[-1])
        return compiled(*(pad(array, size) for array in arrays))

    return call


class HazardDerivatives(NamedTuple):
    value: Any
    gradient: Any
    product_integral: Any
    integral_map: Any
    functional: Any


@_on_padded
def hazard_derivatives(hazards: Array, direction: Array) -> HazardDerivatives:
    """Take jvps of phi along direction[0], of psi along direction[:2], and of Psi along all three rows."""
    survival = _survival_before(hazards)
    favourable = hazards[1] + hazards[2] / 2
    value, gradient = jax.value_and_grad(_functional)(hazards)
    _, of_product_integral = jax.jvp(_product_integral, (-hazards.sum(0),), (direction[0],))
    _, of_integral_map = jax.jvp(_integral_map, (survival, favourable), (direction[0], direction[1]))
    _, of_functional = jax.jvp(_functional, (hazards,), (direction,))
    return HazardDerivatives(
        value=value,
        gradient=gradient,
        product_integral=of_product_integral,
        integral_map=of_integral_map,
        functional=of_functional,
    )


@_on_padded
def nelson_aalen_variance(cells: Array, integrands: Array) -> Array:
    """The jackknife variance of the sum of integrands * dA. `cells` are as in `compare_rte`."""
    gradient = jax.grad(lambda weights: jnp.sum(integrands * _nelson_aalen(weights)))(cells)
    return jnp.sum(cells * gradient**2)


@_on_padded
def rte_jackknife(cells: Array) -> tuple[Array, Array]:
    """Return the package's estimate, and its infinitesimal jackknife variance."""
    outcome = np.tile(CELL_OUTCOMES, cells.shape[1])
    weight = cells.T.ravel()
    estimate, gradient = jax.value_and_grad(lambda weight: core.rte(outcome, weight).estimate)(weight)
    return estimate, jnp.sum(weight * gradient**2)


@_on_padded
def kaplan_meier_derivative(event: Array, weight: Array, direction: Array) -> Array:
    _, derivative = jax.jvp(lambda weight: core.kaplan_meier(event, weight), (weight,), (direction,))
    return derivative


@named_float64_program
def rmst_gradients(grid: core.RmstGrid, weight: Array) -> Array:
    """Return the gradients of the difference and of the log ratio in the pair weights."""

    def both_means(weight: Array) -> Array:
        fit = core.paired_rmst(grid, weight)
        return jnp.stack([fit.rmst1, fit.rmst2])

    def difference(means: Array) -> Array:
        return means[1] - means[0]

    def log_ratio(means: Array) -> Array:
        return jnp.log(means[1] / means[0])

    means, pull_back = jax.vjp(both_means, weight)
    in_the_means = jnp.stack([jax.grad(difference)(means), jax.grad(log_ratio)(means)])
    (in_the_weights,) = jax.vmap(pull_back)(in_the_means)
    return in_the_weights
