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
from jpaired.resampling import _cpu, _row_loops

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


_sweeps = _with_lanes(lambda laned, shared: _row_loops.sweeps(*laned, *shared))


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


def _reading(forward: Callable[..., Array], backward: Callable[..., Array]) -> Callable[..., Array]:
    """Return a function of (weights, *data, ranks) that has first derivatives in reverse mode alone.

    JAX raises an error for any others, and the plain function is then traced in its place.
    """
    values_of = _with_lanes(lambda laned, shared: forward(*laned, *shared))
    gradient_of = _with_lanes(lambda laned, shared: backward(*laned, *shared))

    @jax.custom_vjp
    def read(weights: Array, *data: Array) -> Array:
        return values_of((weights[:, None],), data)[:, 0]

    def pull_back(arguments: tuple[Array, ...], changes: Array) -> tuple[Array | None, ...]:
        weights, *data = arguments
        gradient = gradient_of((changes[:, None], weights[:, None]), tuple(data))[:, 0]
        return gradient, *(None for _ in data)

    read.defvjp(lambda *arguments: (read(*arguments), arguments), pull_back)

    @jax.jit
    def at_any_shape(weights: Array, *data: Array) -> Array:
        *others, ranks = data
        if ranks.size == 0:
            return jnp.zeros(ranks.shape)
        return read(weights.astype(float), *others, ranks.ravel()).reshape(ranks.shape)

    return at_any_shape


_weights_at = _reading(_row_loops.rows_at, _row_loops.rows_at_backward)
_sums_from = _reading(
    _row_loops.sums_from, lambda changes, _weights, *data: _row_loops.sums_from_backward(changes, *data)
)
_survival_before = _reading(_row_loops.survival_before, _row_loops.marks_before_backward)
_marks_before = _reading(_row_loops.marks_before, _row_loops.marks_before_backward)


@dataclass(frozen=True)
class _CpuForms:
    """`tuned` keeps apart, in JAX's caches, what was traced with and without the tuning."""

    tuned: bool

    def mean_mark(self, event: Array, mark: Array, row: Array, weights: Array, tail: Array) -> Array:
        return _traced_once(row, event, mark, weights.astype(float), tail)

    def weights_at(self, weights: Array, index: Array) -> Array:
        return _weights_at(weights, index)

    def weight_from(self, counts: Array, row: Array, weights: Array, ranks: Array) -> Array:
        return _sums_from(weights, counts, row, ranks)

    def survival_before(self, event: Array, row: Array, weights: Array, ranks: Array) -> Array:
        return _survival_before(weights, event, -event, row, ranks)  # it is 1 minus the masses of the events

    def incidence_before(self, event: Array, counts: Array, row: Array, weights: Array, ranks: Array) -> Array:
        return _marks_before(weights, event, counts.astype(float), row, ranks)


def cpu_forms() -> Any:
    """Return a context in which the core's primitives take these forms."""
    return core.using_fast_forms(_CpuForms(_cpu.is_tuned()))
