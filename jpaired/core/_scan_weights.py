"""Scan kernels for the bootstrap. Each takes a block of case weights of shape (pairs, lanes).

They redistribute to the right, as the permutation kernel of the RMST does.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jpaired.core._lanes import Scratch, Stretches, at, over_stretch, put
from jpaired.core._product_limit import divide


class Sample(NamedTuple):
    """One sample in time order: each row's mark and pair, its censored rows, and the value of the tail."""

    mark: Array
    pair: Array
    cuts: Stretches
    tail: Array


def _sweep(sample: Sample, weights: Array, scratch: Scratch) -> tuple[Array, Scratch]:
    """Return the mean mark of each lane. The last scratch buffer receives each pair's influence."""
    cuts = sample.cuts

    def weight(row: Array) -> Array:
        return at(weights, at(sample.pair, row)).astype(float)

    def add(row: Array, value: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        return sums[0] + weight(row), sums[1] + weight(row) * value

    def add_event(row: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        return add(row, at(sample.mark, row), sums)

    def backward(done: Array, state: Scratch) -> Scratch:
        later, total, imputed, share = state
        number = cuts.n_censored - done
        later, total = over_stretch(cuts, number, add_event, (later, total))
        share = put(share, number, 1 / jnp.maximum(later, 1.0))
        imputed = put(imputed, number, jnp.where(later > 0, total * at(share, number), sample.tail))
        return *add(at(cuts.edges, number), at(imputed, number), (later, total)), imputed, share

    zero = jnp.zeros(weights.shape[1])
    later, total, imputed, share = lax.fori_loop(0, cuts.n_censored, backward, (zero, zero, *scratch[:2]))
    size, total = over_stretch(cuts, 0, add_event, (later, total))
    mean = total / size

    def store_events(number: Array | int, slope: Array, level: Array, influence: Array) -> Array:
        def store(row: Array, influence: Array) -> Array:
            return put(influence, at(sample.pair, row), slope * at(sample.mark, row) + level)

        return over_stretch(cuts, number, store, influence)

    def forward(number: Array, state: Scratch) -> Scratch:
        slope, level, influence = state
        row, value = at(cuts.edges, number), at(imputed, number)
        influence = put(influence, at(sample.pair, row), slope * value + level)
        gain = slope * weight(row) * at(share, number)
        slope, level = slope + gain, level - gain * value
        return slope, level, store_events(number, slope, level, influence)

    line = (1 / size, -mean / size)
    *_, influence = lax.fori_loop(1, cuts.n_censored + 1, forward, (*line, store_events(0, *line, scratch[2])))
    return mean, (imputed, share, influence)


def mean_weights(sample: Sample, n: Array, weights: Array, scratch: Scratch) -> tuple[tuple[Array, Array], Scratch]:
    """Return the mean mark and its variance for each lane. `scratch` is three buffers (pairs + 1, lanes)."""
    mean, scratch = _sweep(sample, weights, scratch)

    def add_pair(pair: Array, variance: Array) -> Array:
        return variance + at(weights, pair).astype(float) * at(scratch[2], pair) ** 2

    return (mean, lax.fori_loop(0, n, add_pair, jnp.zeros_like(mean))), scratch


def rmst_weights(
    first: Sample, second: Sample, n: Array, weights: Array, scratch: Scratch
) -> tuple[tuple[Array, Array, Array, Array], Scratch]:
    """Return both means and the variances of their difference and log ratio. `scratch` is four buffers."""
    mean1, (*shared, influence1) = _sweep(first, weights, scratch[:3])
    mean2, (*shared, influence2) = _sweep(second, weights, (*shared, scratch[3]))
    inverse1, inverse2 = (divide(jnp.ones_like(mean), mean) for mean in (mean1, mean2))

    def add_pair(pair: Array, variances: tuple[Array, Array]) -> tuple[Array, Array]:
        weight, one, other = at(weights, pair).astype(float), at(influence1, pair), at(influence2, pair)
        return (
            variances[0] + weight * (other - one) ** 2,
            variances[1] + weight * (other * inverse2 - one * inverse1) ** 2,
        )

    of_difference, of_log_ratio = lax.fori_loop(0, n, add_pair, (jnp.zeros_like(mean1), jnp.zeros_like(mean1)))
    return (mean1, mean2, of_difference, of_log_ratio), (*shared, influence1, influence2)
