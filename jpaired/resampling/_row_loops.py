"""Loops over rows, with the resamples ("lanes") along the last axis, for steps that XLA runs slowly on a CPU."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jpaired.core import divide
from jpaired.resampling import _cpu
from jpaired.resampling.lanes import Scratch, Stretches, at, over_stretch, put, stretches


def _whole(loops: Callable[..., Array], rows: Array, *others: Any) -> Array:
    """Run `loops(number of rows, rows, *others)` as one compiled function."""
    return _cpu.as_one_function(loops)(jnp.asarray(len(rows)), rows, *others)


def _recurrence(reverse: bool, count: Array, terms: Array, *factors: Array) -> Array:
    def step(done: Array, state: Scratch) -> Scratch:
        value, values = state
        row = count - 1 - done if reverse else done
        for factor in factors:
            value = value * at(factor, row)
        value = value + at(terms, row)
        return value, put(values, row, value)

    _, values = lax.fori_loop(0, count, step, (jnp.zeros(terms.shape[1], terms.dtype), jnp.zeros_like(terms)))
    return values


def recurrence_by_rows(reverse: bool, terms: Array, *factors: Array) -> Array:
    """Return x[k] = factors[k] x[k-1] + terms[k]. Without factors, that is the running sum."""
    return _whole(partial(_recurrence, reverse), terms, *factors)


def _sweeps(count: Array, weights: Array, cuts: Stretches, mark: Array, row: Array, tail: Array) -> Array:
    """A censored row counts as an event at the mean mark of the later rows, so only those rows need a division.

    The estimate is then total / at_risk. Going forward, an event's derivative is slope * mark + offset, and these two
    change at censored rows alone.
    """

    def add_event(end: Array, done: Array, sums: Scratch) -> Scratch:
        at_risk, total = sums
        weight = at(weights, at(row, end - done))
        return at_risk + weight, total + weight * at(mark, end - done)

    def add_stretch(number: Array | int, sums: Scratch) -> Scratch:
        before = at(cuts.edges, number)
        end = at(cuts.edges, number + 1)
        return lax.fori_loop(1, end - before, partial(add_event, end), sums)

    def backward(done: Array, state: Scratch) -> Scratch:
        at_risk, total, means, shares = state
        number = cuts.n_censored - done
        at_risk, total = add_stretch(number, (at_risk, total))
        weight = at(weights, at(row, at(cuts.edges, number)))
        means = put(means, number, divide(total, at_risk, tail))
        shares = put(shares, number, divide(weight, at_risk))
        return at_risk + weight, total + weight * at(means, number), means, shares

    def write_stretch(number: Array | int, slope: Array, offset: Array, influence: Array) -> Array:
        def write(rank: Array, influence: Array) -> Array:
            return put(influence, at(row, rank), slope * at(mark, rank) + offset)

        return over_stretch(cuts, number, write, influence)

    def forward(number: Array, state: Scratch) -> Scratch:
        slope, offset, influence = state
        influence = write_stretch(number - 1, slope, offset, influence)
        influence = put(influence, at(row, at(cuts.edges, number)), slope * at(means, number) + offset)
        growth = slope * at(shares, number)
        return slope + growth, offset - growth * at(means, number), influence

    def buffer(filling: float) -> Array:
        """Buffers with the same filling would be copies of one, which costs more."""
        return jnp.full((len(weights) + 1, weights.shape[1]), filling)

    zero = jnp.zeros(weights.shape[1])
    at_risk, total, means, shares = lax.fori_loop(0, cuts.n_censored, backward, (zero, zero, buffer(1.0), buffer(2.0)))
    at_risk, total = add_stretch(0, (at_risk, total))
    estimate = divide(total, at_risk, tail)
    slope = divide(zero + 1, at_risk)
    slope, offset, influence = lax.fori_loop(1, cuts.n_censored + 1, forward, (slope, -slope * estimate, buffer(0.0)))
    influence = write_stretch(cuts.n_censored, slope, offset, influence)
    return put(influence, count, estimate)


def sweeps(weights: Array, event: Array, mark: Array, row: Array, tail: Array) -> Array:
    """Return the derivatives of `core.mean_mark` in the unsorted weights, and in a last row its value."""
    ranks = jnp.arange(len(mark))
    # After the last event whose mark is not the tail's, every row is worth the tail, censored or not.
    last_to_matter = jnp.max(jnp.where((event > 0) & (mark != tail), ranks, -1))
    is_settled = ranks > last_to_matter
    cuts = stretches((event > 0) | is_settled, jnp.asarray(len(mark)))
    return _whole(_sweeps, weights, cuts, jnp.where(is_settled, tail, mark), row, tail)


def _spread(count: Array, weights: Array, gradient: Array) -> Array:
    def term(row: Array) -> Array:
        return jnp.where(at(weights, row) > 0, at(gradient, row), 0.0)

    def add_sums(row: Array, sums: Scratch) -> Scratch:
        total, weighted = sums
        return total + at(weights, row), weighted + at(weights, row) * term(row)

    zero = jnp.zeros(weights.shape[1])
    total, weighted = lax.fori_loop(0, count, add_sums, (zero, zero))
    mean = weighted / total

    def add_square(row: Array, squares: Array) -> Array:
        return squares + at(weights, row) * (term(row) - mean) ** 2

    return lax.fori_loop(0, count, add_square, zero)


def spread_by_rows(weights: Array, gradient: Array) -> Array:
    """Return the weighted sum of the gradient's squared distances from its weighted mean."""
    return _whole(_spread, weights, gradient)
