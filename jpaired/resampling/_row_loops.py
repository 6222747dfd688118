"""Loops over rows, with lanes last, for the steps that XLA runs slowly on a CPU.

Their hand-derived derivatives are for speed alone: fits and verification differentiate the plain function.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jpaired.core import divide
from jpaired.resampling import _cpu
from jpaired.resampling.lanes import Scratch, at, put


def _whole(loops: Callable[..., Array], rows: Array, *others: Array) -> Array:
    """Run `loops(number of rows, rows, *others)` as one compiled function."""
    return _cpu.as_one_function(loops)(jnp.asarray(len(rows)), rows, *others)


def _with_derivative(forward: Callable[..., Array], backward: Callable[..., Array]) -> Callable[..., Array]:
    """Give `forward(rows, *fixed)` the derivative `backward(change, result, rows, *fixed)` in its rows."""

    def keeping(*arguments: Array) -> tuple[Array, Scratch]:
        result = forward(*arguments)
        return result, (result, *arguments)

    def pull_back(kept: Scratch, change: Array) -> tuple[Array | None, ...]:
        result, rows, *fixed = kept
        no_derivatives = [None for _ in fixed]
        return backward(change, result, rows, *fixed), *no_derivatives

    function = jax.custom_vjp(forward)
    function.defvjp(keeping, pull_back)
    return function


def _accumulated(rows: Array, operation: Callable[[Array, Array], Array], start: float, reverse: bool) -> Array:
    def loop(count: Array, rows: Array) -> Array:
        def step(done: Array, state: Scratch) -> Scratch:
            total, totals = state
            row = count - 1 - done if reverse else done
            total = operation(total, at(rows, row))
            return total, put(totals, row, total)

        _, totals = lax.fori_loop(0, count, step, (jnp.full(rows.shape[1], start), jnp.zeros_like(rows)))
        return totals

    return _whole(loop, rows)


def running_sums(rows: Array, reverse: bool) -> Array:
    def forward(rows: Array) -> Array:
        return _accumulated(rows, jnp.add, start=0.0, reverse=reverse)

    def backward(change: Array, _sums: Array, _rows: Array) -> Array:
        return _accumulated(change, jnp.add, start=0.0, reverse=not reverse)

    return _with_derivative(forward, backward)(rows)


def _products(factors: Array) -> Array:
    return _accumulated(factors, jnp.multiply, start=1.0, reverse=False)


def _products_backward(change: Array, products: Array, factors: Array) -> Array:
    def loop(count: Array, change: Array, products: Array, factors: Array) -> Array:
        def step(done: Array, state: Scratch) -> Scratch:
            later_pull, gradient = state
            row = count - 1 - done
            pull = later_pull + at(change, row)
            before = jnp.where(row > 0, at(products, jnp.maximum(row - 1, 0)), 1.0)
            return pull * at(factors, row), put(gradient, row, pull * before)

        _, gradient = lax.fori_loop(0, count, step, (jnp.zeros(change.shape[1]), jnp.zeros_like(change)))
        return gradient

    return _whole(loop, change, products, factors)


running_products = _with_derivative(_products, _products_backward)


def _total(rows: Array) -> Array:
    def loop(count: Array, rows: Array) -> Array:
        def add(row: Array, total: Array) -> Array:
            return total + at(rows, row)

        return lax.fori_loop(0, count, add, jnp.zeros(rows.shape[1]))

    return _whole(loop, rows)


def _total_backward(change: Array, _sum: Array, rows: Array) -> Array:
    return jnp.broadcast_to(change, rows.shape)


sum_of_rows = _with_derivative(_total, _total_backward)


def spread_over_rows(values: Array, n_rows: int) -> Array:
    def forward(values: Array) -> Array:
        return jnp.broadcast_to(values, (n_rows, len(values)))

    def backward(change: Array, _rows: Array, _values: Array) -> Array:
        return _total(change)

    return _with_derivative(forward, backward)(values)


def _take(rows: Array, index: Array) -> Array:
    return rows.at[index].get(mode="clip")


def _take_backward(change: Array, _taken: Array, rows: Array, index: Array) -> Array:
    def loop(count: Array, change: Array, index: Array) -> Array:
        def add(number: Array, sums: Array) -> Array:
            return put(sums, at(index, number), at(sums, at(index, number)) + at(change, number))

        return lax.fori_loop(0, count, add, jnp.zeros(rows.shape))

    return _whole(loop, change, index)


take_rows = _with_derivative(_take, _take_backward)


def _sweeps(count: Array, weight: Array, event: Array, mark: Array, tail: Array) -> Array:
    """Return the influence values of `core.product_limit`, and in a last row its estimate."""

    def backward(done: Array, state: Scratch) -> Scratch:
        later, mean_ahead, slopes, unit_hazards = state
        row = count - 1 - done
        at_risk = later + at(weight, row)
        unit_hazards = put(unit_hazards, row, divide(at(event, row), at_risk))
        slopes = put(slopes, row, (at(mark, row) - mean_ahead) * at(unit_hazards, row))
        mean_ahead = mean_ahead + at(weight, row) * at(slopes, row)
        return at_risk, mean_ahead, slopes, unit_hazards

    def forward(row: Array, state: Scratch) -> Scratch:
        survival, spent, influence = state
        event_effect = survival * at(slopes, row)
        hazard = at(weight, row) * at(unit_hazards, row)
        spent = spent + event_effect * hazard
        return survival * (1 - hazard), spent, put(influence, row, event_effect - spent)

    n_rows, lanes = weight.shape
    zero = jnp.zeros(lanes)
    empty = jnp.zeros((n_rows + 1, lanes))
    _, estimate, slopes, unit_hazards = lax.fori_loop(0, count, backward, (zero, zero + tail, empty, empty))
    _, _, influence = lax.fori_loop(0, count, forward, (zero + 1, zero, empty))
    return put(influence, count, estimate)


def _swept_estimate(_weight: Array, swept: Array) -> Array:
    return swept[-1]


def _swept_estimate_backward(change: Array, _estimate: Array, _weight: Array, swept: Array) -> Array:
    influence = swept[:-1]
    return influence * change


_estimate_of = _with_derivative(_swept_estimate, _swept_estimate_backward)


def mean_mark(event: Array, mark: Array, weight: Array, tail: Array) -> Array:
    swept = _whole(_sweeps, lax.stop_gradient(weight), event, mark, tail)
    return _estimate_of(weight, swept)
