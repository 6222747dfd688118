"""The scan kernel for contests under whole-number case weights of shape (pairs, lanes)."""

import jax.numpy as jnp
from jax import Array, lax

from jpaired.core import divide
from jpaired.resampling.lanes import Scratch, Stretches, at, over_stretch


def weighted_mean(mark: Array, cuts: Stretches, tail: Array | float, weights: Array) -> tuple[Array, Array]:
    """Return the mean mark and its variance for each lane, in one pass from the last row back.

    Over events, the variance is that of a weighted mean. A censored row hands its weight on to the later rows,
    which stretches their deviations. Marks are halves, so the sums of squares cancel exactly where all agree.
    """

    def add_event(row: Array, sums: Scratch) -> Scratch:
        size, total, squares = sums
        weight = at(weights, row).astype(float)
        value = at(mark, row)
        return size + weight, total + weight * value, squares + weight * value**2

    def backward(done: Array, sums: Scratch) -> Scratch:
        number = cuts.n_censored - done
        later, total, squares = over_stretch(cuts, number, add_event, sums)
        censored_row = at(cuts.edges, number)
        size = later + at(weights, censored_row).astype(float)
        mean = divide(total, later, tail)
        new_total = size * mean
        deviations = squares - total * mean
        new_squares = deviations * divide(size, later) ** 2 + size * mean**2
        return size, new_total, new_squares

    zero = jnp.zeros(weights.shape[1])
    sums = lax.fori_loop(0, cuts.n_censored, backward, (zero, zero, zero))
    size, total, squares = over_stretch(cuts, 0, add_event, sums)
    mean = total / size
    variance = (squares - total * mean) / size**2
    return mean, variance
