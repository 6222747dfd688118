"""The core's primitives as loops over rows, behind JAX's own means for custom batching and derivatives.

A function that uses them still runs under plain `vmap` and `grad`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

from jpaired import core
from jpaired.resampling import _cpu
from jpaired.resampling._row_loops import recurrence_by_rows, sweeps

# Takes arrays with lanes last, and arrays that all lanes share. Returns one array with lanes last.
Loop = Callable[[tuple[Array, ...], tuple[Array, ...]], Array]


def _into_lanes(values: Array, is_batched: bool, size: int) -> Array:
    """Turn the shape (size, rows, lanes) into (rows, size * lanes)."""
    if not is_batched:
        values = jnp.broadcast_to(values, (size, *values.shape))
    return jnp.moveaxis(values, 0, 1).reshape(values.shape[1], -1)


def _with_lanes(loop: Loop) -> Loop:
    """Let `vmap` give a loop more lanes."""
    function = custom_vmap(loop)

    def add_lanes(size: int, batched: Any, laned: tuple[Array, ...], shared: tuple[Array, ...]) -> tuple[Array, bool]:
        laned_is_batched, shared_is_batched = batched
        if any(shared_is_batched):

            def one(number: Array) -> Array:
                arguments = jax.tree.map(lambda x, flag: x[number] if flag else x, [laned, shared], list(batched))
                return function(*arguments)

            return lax.map(one, jnp.arange(size)), True
        merged = tuple(_into_lanes(values, flag, size) for values, flag in zip(laned, laned_is_batched, strict=True))
        found = function(merged, shared)
        return jnp.moveaxis(found.reshape(len(found), size, -1), 1, 0), True

    # The rule depends on nothing but the loop, so equal programs may share their compiled code.
    add_lanes.is_pure = True  # type: ignore[attr-defined]
    function.def_vmap(add_lanes)
    return function


_sweeps = _with_lanes(lambda laned, shared: sweeps(*laned, *shared))
_forward_recurrence = _with_lanes(lambda laned, _: recurrence_by_rows(False, *laned))
_backward_recurrence = _with_lanes(lambda laned, _: recurrence_by_rows(True, *laned))


def _plain_mean_mark(row: Array, event: Array, mark: Array, weights: Array, tail: Array) -> Array:
    with core.using_fast_forms(None):
        return core.mean_mark(event, mark, row, weights, tail)


@jax.custom_jvp
def _with_influence(row: Array, event: Array, mark: Array, weights: Array, tail: Array) -> tuple[Array, Array]:
    found = _sweeps((weights[:, None],), (event, mark, row, tail))[:, 0]
    return found[-1], found[:-1]


@_with_influence.defjvp
def _higher_derivatives(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> Any:
    row, *others = primals
    plain = jax.value_and_grad(partial(_plain_mean_mark, row), 2)
    return jax.jvp(plain, others, list(tangents[1:]))


@jax.custom_jvp
def _mean_mark(row: Array, event: Array, mark: Array, weights: Array, tail: Array) -> Array:
    estimate, _ = _with_influence(row, event, mark, weights, tail)
    return estimate


@partial(_mean_mark.defjvp, symbolic_zeros=True)
def _first_derivative(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> Any:
    _, of_event, of_mark, of_weights, of_tail = tangents
    if all(isinstance(tangent, SymbolicZero) for tangent in (of_event, of_mark, of_tail)):
        estimate, influence = _with_influence(*primals)
        return estimate, jnp.sum(influence * of_weights)
    row, *others = primals
    changes = [jnp.zeros(change.shape) if isinstance(change, SymbolicZero) else change for change in tangents[1:]]
    return jax.jvp(partial(_plain_mean_mark, row), others, changes)


_traced_once = jax.jit(_mean_mark)


def _one_before(values: Array, reverse: bool) -> Array:
    """Give each row the value of the row before it, and the first row 0."""
    if reverse:
        return jnp.append(values[1:], 0.0)
    return jnp.append(0.0, values[:-1])


@partial(jax.jit, static_argnums=2)
def _recurrence(factors: Array | None, terms: Array, reverse: bool) -> Array:
    """A recurrence solves a linear system, from which JAX derives all its derivatives."""

    def terms_of(values: Array) -> Array:
        carried = _one_before(values, reverse)
        return values - (carried if factors is None else factors * carried)

    def run(factors: Array | None, terms: Array, reverse: bool) -> Array:
        loop = _backward_recurrence if reverse else _forward_recurrence
        laned = (terms[:, None],) if factors is None else (terms[:, None], factors[:, None])
        return loop(laned, ())[:, 0]

    def solve(_: Any, terms: Array) -> Array:
        return run(factors, terms, reverse)

    def solve_transposed(_: Any, terms: Array) -> Array:
        return run(None if factors is None else _one_before(factors, not reverse), terms, not reverse)

    return lax.custom_linear_solve(terms_of, terms, solve, solve_transposed)


@dataclass(frozen=True)
class _CpuForms:
    """`tuned` keeps apart, in JAX's caches, what was traced with and without the tuning."""

    tuned: bool

    def mean_mark(self, event: Array, mark: Array, row: Array, weights: Array, tail: Array) -> Array:
        return _traced_once(row, event, mark, weights.astype(float), tail)

    def recurrence(self, factors: Array | None, terms: Array, reverse: bool) -> Array:
        return _recurrence(factors, terms, reverse)


def cpu_forms() -> Any:
    """Return a context in which the core's primitives take these forms."""
    return core.using_fast_forms(_CpuForms(_cpu.is_tuned()))
