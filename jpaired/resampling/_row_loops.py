"""Loops over rows, with lanes last, for the steps that XLA runs slowly on a CPU.

Their hand-derived derivatives are for speed alone: fits and verification differentiate the plain function.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from jpaired.core import divide
from jpaired.resampling import _cpu
from jpaired.resampling.lanes import Scratch, at, put


def _whole(loops: Callable[..., Array], rows: Array, *others: Array) -> Array:
    return _cpu.as_one_function(loops)(jnp.asarray(len(rows)), rows, *others)


def _paired(forward: Callable[..., Array], backward: Callable[..., Array]) -> Callable[..., Array]:
    """Give `forward(rows, *fixed)` the derivative `backward(change, result, rows, *fixed)` in its rows."""
    function = jax.custom_vjp(forward)

    def keeping(*arguments: Array) -> tuple[Array, Scratch]:
        result = forward(*arguments)
        return result, (result, *arguments)

    function.defvjp(keeping, lambda kept, change: (backward(change, *kept), *[None] * (len(kept) - 2)))
    return function


def _accumulated(count: Array, rows: Array, operation: Callable[..., Array], start: float, reverse: bool) -> Array:
    def step(done: Array, state: Scratch) -> Scratch:
        row = count - 1 - done if reverse else done
        total = operation(state[0], at(rows, row))
        return total, put(state[1], row, total)

    totals: Array = lax.fori_loop(0, count, step, (jnp.full(rows.shape[1], start), jnp.zeros_like(rows)))[1]
    return totals


def running_sums(rows: Array, reverse: bool) -> Array:
    def sums(rows: Array, reverse: bool) -> Array:
        return _whole(partial(_accumulated, operation=jnp.add, start=0.0, reverse=reverse), rows)

    return _paired(partial(sums, reverse=reverse), lambda change, *_: sums(change, not reverse))(rows)


def _through_products(count: Array, change: Array, products: Array, factors: Array) -> Array:
    def step(done: Array, state: Scratch) -> Scratch:
        row = count - 1 - done
        pull = state[0] + at(change, row)
        before = jnp.where(row > 0, at(products, jnp.maximum(row - 1, 0)), 1.0)
        return pull * at(factors, row), put(state[1], row, pull * before)

    pulls: Array = lax.fori_loop(0, count, step, (jnp.zeros(change.shape[1]), jnp.zeros_like(change)))[1]
    return pulls


running_products = _paired(
    partial(_whole, partial(_accumulated, operation=jnp.multiply, start=1.0, reverse=False)),
    partial(_whole, _through_products),
)


def _total(count: Array, rows: Array) -> Array:
    total: Array = lax.fori_loop(0, count, lambda row, total: total + at(rows, row), jnp.zeros(rows.shape[1]))
    return total


sum_of_rows = _paired(partial(_whole, _total), lambda change, _, rows: jnp.broadcast_to(change, rows.shape))


def spread_over_rows(values: Array, n_rows: int) -> Array:
    def repeated(values: Array) -> Array:
        return jnp.broadcast_to(values, (n_rows, len(values)))

    return _paired(repeated, lambda change, *_: _whole(_total, change))(values)


def _put_back(change: Array, _: Array, rows: Array, index: Array) -> Array:
    def loop(count: Array, change: Array, index: Array) -> Array:
        def add(number: Array, sums: Array) -> Array:
            return put(sums, at(index, number), at(sums, at(index, number)) + at(change, number))

        sums: Array = lax.fori_loop(0, count, add, jnp.zeros(rows.shape))
        return sums

    return _whole(loop, change, index)


take_rows = _paired(lambda rows, index: rows.at[index].get(mode="clip"), _put_back)


def _sweeps(count: Array, weight: Array, event: Array, mark: Array, tail: Array) -> Array:
    """Return the influence values of `core.product_limit`, and in a last row its estimate."""

    def backward(done: Array, state: Scratch) -> Scratch:
        later, mean_ahead, slopes, hazards = state
        row = count - 1 - done
        at_risk = later + at(weight, row)
        hazards = put(hazards, row, divide(at(event, row), at_risk))
        slopes = put(slopes, row, (at(mark, row) - mean_ahead) * at(hazards, row))
        return at_risk, mean_ahead + at(weight, row) * at(slopes, row), slopes, hazards

    def forward(row: Array, state: Scratch) -> Scratch:
        survival, spent, influence = state
        own, hazard = survival * at(slopes, row), at(weight, row) * at(hazards, row)
        spent = spent + own * hazard
        return survival * (1 - hazard), spent, put(influence, row, own - spent)

    zero, empty = jnp.zeros(weight.shape[1]), jnp.zeros((weight.shape[0] + 1, weight.shape[1]))
    _, estimate, slopes, hazards = lax.fori_loop(0, count, backward, (zero, zero + tail, empty, empty))
    return put(lax.fori_loop(0, count, forward, (zero + 1, zero, empty))[2], count, estimate)


_estimate_of = _paired(lambda _, swept: swept[-1], lambda change, _, __, swept: swept[:-1] * change)


def mean_mark(event: Array, mark: Array, weight: Array, tail: Array) -> Array:
    return _estimate_of(weight, _whole(_sweeps, lax.stop_gradient(weight), event, mark, tail))
