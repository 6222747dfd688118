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

BUFFERS_FOR_A_SIDE = 4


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
    return SideRows(
        mark=mark,
        event=event,
        pair=pair,
        row=row,
        stretch=jnp.cumsum(~event, dtype=int),
        cuts=stretches(event, n),
        tail=tail,
    )


def _sweep(sample: SideRows, weights: Array, scratch: Scratch) -> tuple[Array, Callable[[Array], Array], Scratch]:
    """Return each lane's mean mark, a function for a pair's influence, and the four scratch buffers."""
    cuts = sample.cuts
    share, imputed, slopes, levels = scratch

    def weight(row: Array) -> Array:
        return at(weights, at(sample.pair, row)).astype(float)

    def add(row: Array, value: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        size, total = sums
        return size + weight(row), total + weight(row) * value

    def add_event(row: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        return add(row, at(sample.mark, row), sums)

    def backward(done: Array, state: Scratch) -> Scratch:
        later, total, share, imputed = state
        number = cuts.n_censored - done
        later, total = over_stretch(cuts, number, add_event, (later, total))
        share = put(share, number, 1 / jnp.maximum(later, 1.0))
        imputed = put(imputed, number, jnp.where(later > 0, total * at(share, number), sample.tail))
        later, total = add(at(cuts.edges, number), at(imputed, number), (later, total))
        return later, total, share, imputed

    zero = jnp.zeros(weights.shape[1])
    later, total, share, imputed = lax.fori_loop(0, cuts.n_censored, backward, (zero, zero, share, imputed))
    size, total = over_stretch(cuts, 0, add_event, (later, total))
    mean = total / size

    def forward(number: Array, state: Scratch) -> Scratch:
        slope, level, slopes, levels = state
        gain = slope * weight(at(cuts.edges, number)) * at(share, number)
        slope = slope + gain
        level = level - gain * at(imputed, number)
        return slope, level, put(slopes, number, slope), put(levels, number, level)

    slope = 1 / size
    level = -mean / size
    slopes = put(slopes, 0, slope)
    levels = put(levels, 0, level)
    _, _, slopes, levels = lax.fori_loop(1, cuts.n_censored + 1, forward, (slope, level, slopes, levels))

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
    mean1, influence1, scratch1 = _sweep(first, weights, scratch[:BUFFERS_FOR_A_SIDE])
    mean2, influence2, scratch2 = _sweep(second, weights, scratch[BUFFERS_FOR_A_SIDE:])
    inverse1 = divide(jnp.ones_like(mean1), mean1)
    inverse2 = divide(jnp.ones_like(mean2), mean2)

    def add_pair(pair: Array, variances: tuple[Array, Array]) -> tuple[Array, Array]:
        of_difference, of_log_ratio = variances
        weight = at(weights, pair).astype(float)
        on_mean1 = influence1(pair)
        on_mean2 = influence2(pair)
        of_difference = of_difference + weight * (on_mean2 - on_mean1) ** 2
        of_log_ratio = of_log_ratio + weight * (on_mean2 * inverse2 - on_mean1 * inverse1) ** 2
        return of_difference, of_log_ratio

    zeros = (jnp.zeros_like(mean1), jnp.zeros_like(mean1))
    of_difference, of_log_ratio = lax.fori_loop(0, n, add_pair, zeros)
    return (mean1, mean2, of_difference, of_log_ratio), (*scratch1, *scratch2)
