"""The scan kernel for the RMST under whole-number case weights of shape (pairs, lanes).

It redistributes to the right, as the permutation kernel does. Within a stretch of events, a row's
influence on an RMST is slope * mark + level, so only censored rows need storage.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jpaired.core import divide
from jpaired.resampling.lanes import Scratch, Stretches, at, over_stretch, put, stretches


class SideRows(NamedTuple):
    """One sample in time order. `row` finds a pair's row, and `stretch` a row's stretch."""

    mark: Array
    event: Array
    pair: Array
    row: Array
    stretch: Array
    cuts: Stretches
    tail: Array


def side_of(mark: Array, event: Array, pair: Array, n: Array, tail: Array) -> SideRows:
    row = jnp.zeros_like(pair).at[pair].set(jnp.arange(pair.size))
    return SideRows(mark, event, pair, row, jnp.cumsum(~event, dtype=int), stretches(event, n), tail)


def _sweep(sample: SideRows, weights: Array, scratch: Scratch) -> tuple[Array, Callable[[Array], Array], Scratch]:
    """Return each lane's mean mark, a function for a pair's influence, and the four scratch buffers."""
    cuts = sample.cuts

    def weight(row: Array) -> Array:
        return at(weights, at(sample.pair, row)).astype(float)

    def add(row: Array, value: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        return sums[0] + weight(row), sums[1] + weight(row) * value

    def add_event(row: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        return add(row, at(sample.mark, row), sums)

    def backward(done: Array, state: Scratch) -> Scratch:
        later, total, share, imputed = state
        number = cuts.n_censored - done
        later, total = over_stretch(cuts, number, add_event, (later, total))
        share = put(share, number, 1 / jnp.maximum(later, 1.0))
        imputed = put(imputed, number, jnp.where(later > 0, total * at(share, number), sample.tail))
        return *add(at(cuts.edges, number), at(imputed, number), (later, total)), share, imputed

    zero = jnp.zeros(weights.shape[1])
    later, total, share, imputed = lax.fori_loop(0, cuts.n_censored, backward, (zero, zero, *scratch[:2]))
    size, total = over_stretch(cuts, 0, add_event, (later, total))
    mean = total / size

    def forward(number: Array, state: Scratch) -> Scratch:
        slope, level, slopes, levels = state
        gain = slope * weight(at(cuts.edges, number)) * at(share, number)
        slope, level = slope + gain, level - gain * at(imputed, number)
        return slope, level, put(slopes, number, slope), put(levels, number, level)

    slope, level = 1 / size, -mean / size
    start = (slope, level, put(scratch[2], 0, slope), put(scratch[3], 0, level))
    *_, slopes, levels = lax.fori_loop(1, cuts.n_censored + 1, forward, start)

    def influence(pair: Array) -> Array:
        row = at(sample.row, pair)
        number = at(sample.stretch, row)
        value = jnp.where(at(sample.event, row), at(sample.mark, row), at(imputed, number))
        return at(slopes, number) * value + at(levels, number)

    return mean, influence, (share, imputed, slopes, levels)


def rmst_weights(
    first: SideRows, second: SideRows, n: Array, weights: Array, scratch: Scratch
) -> tuple[tuple[Array, Array, Array, Array], Scratch]:
    """Return both means and the variances of their difference and log ratio. `scratch` is eight buffers."""
    mean1, influence1, scratch1 = _sweep(first, weights, scratch[:4])
    mean2, influence2, scratch2 = _sweep(second, weights, scratch[4:])
    inverse1, inverse2 = (divide(jnp.ones_like(mean), mean) for mean in (mean1, mean2))

    def add_pair(pair: Array, variances: tuple[Array, Array]) -> tuple[Array, Array]:
        weight, one, other = at(weights, pair).astype(float), influence1(pair), influence2(pair)
        return (
            variances[0] + weight * (other - one) ** 2,
            variances[1] + weight * (other * inverse2 - one * inverse1) ** 2,
        )

    of_difference, of_log_ratio = lax.fori_loop(0, n, add_pair, (jnp.zeros_like(mean1), jnp.zeros_like(mean1)))
    return (mean1, mean2, of_difference, of_log_ratio), (*scratch1, *scratch2)
