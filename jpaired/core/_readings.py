"""Curves of unsorted weights, read at many places.

`row` is the order that sorts the weights, and `event` and `counts` follow the sorted rows. Each of `ranks`, from 0 to
n, is a number of sorted rows.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jpaired.core._fast_forms import fast_forms
from jpaired.core._product_limit import curve


def weights_at(weights: Array, index: ArrayLike) -> Array:
    """Return `weights[index]`, whose derivative XLA would make a slow scatter on a CPU."""
    forms = fast_forms()
    if forms is not None:
        return forms.weights_at(weights, jnp.asarray(index))
    return weights[index]


def weight_from(counts: ArrayLike, row: ArrayLike, weights: Array, ranks: ArrayLike) -> Array:
    """Sum the weights of the rows that count, from each rank on."""
    counts = jnp.broadcast_to(jnp.asarray(counts, bool), weights.shape)
    forms = fast_forms()
    if forms is not None:
        return forms.weight_from(counts, jnp.asarray(row), weights, jnp.asarray(ranks))
    sums = lax.cumsum(jnp.where(counts, weights[row], 0.0), reverse=True)
    return jnp.append(sums, 0.0)[ranks]


def survival_before(event: ArrayLike, row: ArrayLike, weights: Array, ranks: ArrayLike) -> Array:
    """Return the Kaplan-Meier estimate from the rows before each rank."""
    forms = fast_forms()
    if forms is not None:
        return forms.survival_before(jnp.asarray(event, float), jnp.asarray(row), weights, jnp.asarray(ranks))
    return jnp.append(1.0, curve(event, weights[row]).survival)[ranks]


def incidence_before(event: ArrayLike, counts: ArrayLike, row: ArrayLike, weights: Array, ranks: ArrayLike) -> Array:
    """Return the Aalen-Johansen probability of the events that count, among the rows before each rank."""
    counts = jnp.asarray(counts, bool)
    forms = fast_forms()
    if forms is not None:
        return forms.incidence_before(jnp.asarray(event, float), counts, jnp.asarray(row), weights, jnp.asarray(ranks))
    rows = curve(event, weights[row])
    masses = jnp.where(counts, rows.before * rows.hazard, 0.0)
    return jnp.append(0.0, jnp.cumsum(masses))[ranks]
