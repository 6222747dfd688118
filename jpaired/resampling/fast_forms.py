"""The core's primitives as loops over rows, for steps that XLA runs slowly on many resamples.

They stand behind JAX's own means for custom batching and derivatives, so a function that uses them still runs under
plain `vmap` and `grad`. The resamples ("lanes") are the last axis.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

from jpaired import core
from jpaired.core import divide
from jpaired.resampling import cpu
from jpaired.resampling.loops import (
    Bound,
    Buffers,
    Keep,
    Stretches,
    at,
    is_wide,
    keep_all,
    put,
    repeat,
    slots_at,
    sums_at,
    sweep_back,
    sweep_forward,
    total,
)

# A difference of sums below this share of them is rounding.
_CANCELLED = 1e-13

# The loops. One that is named "backward" is another's derivative in reverse mode.


def _whole(loops: Callable[..., Array], rows: Array, *others: Any) -> Array:
    """Run `loops(the bound of the rows, rows, *others)`, on a CPU as one compiled function.

    It must use every array that it gets. XLA folds the count, which undoes the safeguard in `as_one_function`.
    """

    def with_bound(count: Array, rows: Array, *others: Any) -> Array:
        return loops(Bound(count, len(rows)), rows, *others)

    return cpu.as_one_function(with_bound)(jnp.asarray(len(rows)), rows, *others)


def _stretches(event: Array) -> Stretches:
    n = len(event)
    place = jnp.where(event, n + 2, jnp.cumsum(~event, dtype=int))  # events are placed past the end
    edges = jnp.full(n + 2, n).at[0].set(-1).at[place].set(jnp.arange(n), mode="drop")
    stretches = Bound(jnp.sum(~event) + 1, n + 1)
    if is_wide():
        return Stretches(~event, edges, stretches, Bound(n, n))
    return Stretches(None, edges, stretches, Bound(None, n))  # without what a CPU does not read, for `_whole`


def _cleared(n_rows: int, lanes: int) -> Array:
    """The barrier keeps the buffer flat while it is cleared. Row by row, a CPU would write one number at a time."""
    flat: Array = lax.optimization_barrier(jnp.zeros(n_rows * lanes))
    return flat.reshape(n_rows, lanes)


def _sweeps(_rows: Bound, weights: Array, cuts: Stretches, mark: Array, row: Array, tail: Array) -> Array:
    """A censored row counts as an event at the mean mark of the later rows, so only those rows need a division.

    The estimate is then total / at_risk. Going forward, an event's derivative is slope * mark + offset, and these two
    change at censored rows alone. The estimate follows the derivatives, as a last row.
    """
    n_rows, lanes = weights.shape

    def add_event(rank: Array, sums: Buffers, _real: Array | bool) -> Buffers:
        at_risk, total = sums
        weight = at(weights, at(row, rank))
        return at_risk + weight, total + weight * at(mark, rank)

    def add_censored(rank: Array, sums: Buffers, keep: Keep) -> Buffers:
        at_risk, total = sums
        weight = at(weights, at(row, rank))
        mean = keep(divide(total, at_risk, tail))
        keep(divide(weight, at_risk))
        return at_risk + weight, total + weight * mean

    def of_event(rank: Array, line: Buffers) -> Array:
        slope, offset = line
        return slope * at(mark, rank) + offset

    def next_line(_rank: Array, line: Buffers, kept: Sequence[Array]) -> tuple[Buffers, Array]:
        slope, offset = line
        mean, share = kept
        growth = slope * share
        return (slope + growth, offset - growth * mean), slope * mean + offset

    zeros: Buffers = (jnp.zeros(lanes), jnp.zeros(lanes))
    # Buffers of one size would be copies of each other, which costs more.
    buffers = (_cleared(n_rows + 2, lanes), _cleared(n_rows + 3, lanes))
    (at_risk, total), kept = sweep_back(cuts, add_event, add_censored, zeros, buffers)
    estimate = divide(total, at_risk, tail)
    slope = divide(jnp.ones(lanes), at_risk)
    line: Buffers = (slope, -slope * estimate)
    _, influence = sweep_forward(cuts, of_event, next_line, line, kept, _cleared(n_rows + 1, lanes), row)
    if is_wide():  # which has no row to spare
        return jnp.concatenate([influence, estimate[None]])
    return put(influence, n_rows, estimate)


def _influence_and_mean(weights: Array, event: Array, mark: Array, row: Array, tail: Array) -> tuple[Array, Array]:
    """Return the derivatives of `core.mean_mark` in the unsorted weights, and its value as one row."""
    ranks = jnp.arange(len(mark))
    # After the last event whose mark is not the tail's, every row is worth the tail, censored or not.
    last_to_matter = jnp.max(jnp.where((event > 0) & (mark != tail), ranks, -1))
    is_settled = ranks > last_to_matter
    cuts = _stretches((event > 0) | is_settled)
    found = _whole(_sweeps, weights, cuts, jnp.where(is_settled, tail, mark), row, tail)
    return found[:-1], found[-1:]


def _rows_at(weights: Array, index: Array) -> Array:
    return weights.at[index].get(mode="clip")


def _rows_at_backward(changes: Array, weights: Array, index: Array) -> Array:
    def loops(_rows: Bound, changes: Array, index: Array) -> Array:
        return sums_at(changes, index, len(weights))

    return _whole(loops, changes, index)


def _sums_from(rows: Bound, weights: Array, counts: Array, row: Array) -> Array:
    """Return the sum from each rank on, and last 0."""
    n_rows, lanes = weights.shape

    def step(rank: Array, total: Array, keep: Keep) -> Array:
        is_counted = at(counts, rank) & (rank < n_rows)
        [total] = keep_all(keep, total + jnp.where(is_counted, at(weights, at(row, rank)), 0.0))
        return total

    ranks = Bound(rows.count + 1, n_rows + 1)
    _, [totals] = repeat(ranks, step, jnp.zeros(lanes), (_cleared(n_rows + 1, lanes),), reverse=True)
    return totals[: n_rows + 1]


def _sums_at_ranks(weights: Array, counts: Array, row: Array, ranks: Array) -> Array:
    """As `core.weight_from`."""
    return _whole(_sums_from, weights, counts, row).at[ranks].get(mode="clip")


def _sums_backward(changes: Array, counts: Array, row: Array, ranks: Array) -> Array:
    """Turn changes of the sums at some ranks into changes of the weights."""

    def loops(rows: Bound, row: Array, changes: Array, counts: Array, ranks: Array) -> Array:
        by_rank = sums_at(changes, ranks, len(row) + 1)

        def step(rank: Array, total: Array, keep: Keep) -> Array:
            total = total + at(by_rank, rank)
            keep(jnp.where(at(counts, rank), total, 0.0))
            return total

        lanes = changes.shape[1]
        _, [gradient] = repeat(rows, step, jnp.zeros(lanes), (_cleared(len(row), lanes),), slots=slots_at(row))
        return gradient

    return _whole(loops, row, changes, counts, ranks)


def _curve(rows: Bound, weights: Array, event: Array, row: Array, *mark: Array) -> Array:
    """Return the survival before each rank or, with a mark, the sum of mark times mass."""
    n_rows, lanes = weights.shape
    at_risk = _sums_from(rows, weights, jnp.ones(n_rows, bool), row)

    def step(rank: Array, state: Buffers, keep: Keep) -> Buffers:
        survival, total = state
        keep(total if mark else survival)
        is_event = at(event, rank) > 0
        if mark:
            hazard = divide(jnp.where(is_event, at(weights, at(row, rank)), 0.0), at(at_risk, rank))
            total = total + survival * hazard * at(mark[0], rank)
        return survival * jnp.where(is_event, divide(at(at_risk, rank + 1), at(at_risk, rank), 1.0), 1.0), total

    start: Buffers = (jnp.ones(lanes), jnp.zeros(lanes))
    _, [values] = repeat(Bound(rows.count + 1, n_rows + 1), step, start, (_cleared(n_rows + 1, lanes),))
    return values[: n_rows + 1]


def _survival_at_ranks(weights: Array, event: Array, _mark: Array, row: Array, ranks: Array) -> Array:
    return _whole(_curve, weights, event, row).at[ranks].get(mode="clip")


def _marks_at_ranks(weights: Array, event: Array, mark: Array, row: Array, ranks: Array) -> Array:
    return _whole(_curve, weights, event, row, mark).at[ranks].get(mode="clip")


def _marks_backward(changes: Array, weights: Array, event: Array, mark: Array, row: Array, ranks: Array) -> Array:
    """A sum of values of `_curve` is one mean mark, with each row's mark scaled by the changes at later ranks."""

    def loops(
        rows: Bound, weights: Array, changes: Array, cuts: Stretches, mark: Array, row: Array, ranks: Array
    ) -> Array:
        by_rank = sums_at(changes, ranks, len(row) + 1)
        everyone = jnp.ones(len(row), bool)
        later_changes = _sums_from(rows, by_rank[1:], everyone, jnp.arange(len(row)))[:-1]
        return _sweeps(rows, weights, cuts, later_changes * mark[:, None], row, jnp.zeros(()))

    cuts = _stretches(event > 0)
    return _whole(loops, weights, changes, cuts, mark, row, ranks)[:-1]


def _spread(rows: Bound, weights: Array, gradient: Array, size: Array, *, stride: int) -> Array:
    """The mean of every `stride`-th row is an origin near enough to keep the sums from cancelling."""

    def deviation(row: Array, origin: Array | float) -> Array:
        """A row of weight 0 plays no part, even with an infinite derivative."""
        return jnp.where(at(weights, row) > 0, at(gradient, row) - origin, 0.0)

    def for_origin(number: Array) -> tuple[Array, Array]:
        weight = at(weights, stride * number)
        return weight * deviation(stride * number, 0.0), weight

    origin = divide(*total(Bound(rows.count // stride, rows.most // stride), for_origin))

    def terms(row: Array) -> tuple[Array, Array]:
        weighted = at(weights, row) * deviation(row, origin)
        return weighted, weighted * deviation(row, origin)

    weighted, squares = total(rows, terms)
    spread = squares - weighted**2 / size
    return jnp.where(spread < _CANCELLED * squares, 0.0, spread)


def spread_by_rows(weights: Array, gradient: Array, size: Array, stride: int) -> Array:
    """Return the weighted sum of the gradient's squared distances from its weighted mean.

    The weights sum to `size`, and in every lane some row at a multiple of `stride` must have weight.
    """
    return _whole(partial(_spread, stride=stride), weights, gradient, size)


# Their rules for `vmap` and `grad`.

# Takes arrays with lanes last, and arrays that all lanes share. Returns arrays with lanes last.
Loop = Callable[[tuple[Array, ...], tuple[Array, ...]], Any]


def _into_lanes(values: Array, is_batched: bool, size: int) -> Array:
    """Turn the shape (size, rows, lanes) into (rows, size * lanes)."""
    if not is_batched:
        values = jnp.broadcast_to(values, (size, *values.shape))
    return jnp.moveaxis(values, 0, 1).reshape(values.shape[1], -1)


def _out_of_lanes(values: Array, size: int) -> Array:
    return jnp.moveaxis(values.reshape(len(values), size, -1), 1, 0)


def _with_lanes(loop: Loop) -> Loop:
    """Let `vmap` give a loop more lanes."""
    function = custom_vmap(loop)

    def add_lanes(size: int, batched: Any, laned: tuple[Array, ...], shared: tuple[Array, ...]) -> tuple[Any, Any]:
        laned_is_batched, shared_is_batched = batched

        def one(number: Array) -> Any:
            return function(*jax.tree.map(lambda x, flag: x[number] if flag else x, [laned, shared], list(batched)))

        if not any(shared_is_batched):
            merged = tuple(map(partial(_into_lanes, size=size), laned, laned_is_batched))
            found = jax.tree.map(partial(_out_of_lanes, size=size), function(merged, shared))
        elif is_wide():
            found = jax.vmap(loop, jax.tree.map(lambda flag: 0 if flag else None, tuple(batched)))(laned, shared)
        else:
            found = lax.map(one, jnp.arange(size))
        return found, jax.tree.map(lambda _: True, found)

    # The rule depends on nothing but the loop, so equal programs may share their compiled code.
    add_lanes.is_pure = True  # type: ignore[attr-defined]
    function.def_vmap(add_lanes)
    return function


_sweeps_with_lanes = _with_lanes(lambda laned, shared: _influence_and_mean(*laned, *shared))


def _plain_mean_mark(row: Array, event: Array, mark: Array, weights: Array, tail: Array) -> Array:
    with core.using_fast_forms(None):
        return core.mean_mark(event, mark, row, weights, tail)


@jax.custom_jvp
def _with_influence(row: Array, event: Array, mark: Array, weights: Array, tail: Array) -> tuple[Array, Array]:
    influence, estimate = _sweeps_with_lanes((weights[:, None],), (event, mark, row, tail))
    return estimate[0, 0], influence[:, 0]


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


_weights_at = _reading(_rows_at, _rows_at_backward)
_weight_from = _reading(_sums_at_ranks, lambda changes, _weights, *data: _sums_backward(changes, *data))
_survival_before = _reading(_survival_at_ranks, _marks_backward)
_incidence_before = _reading(_marks_at_ranks, _marks_backward)


# The forms as the core takes them.


@dataclass(frozen=True)
class _LoopForms:
    """The core's `FastForms`. `tuned` keeps apart, in JAX's caches, what was traced with and without the tuning."""

    tuned: bool

    def mean_mark(self, event: Array, mark: Array, row: Array, weights: Array, tail: Array) -> Array:
        return _traced_once(row, event, mark, weights.astype(float), tail)

    def weights_at(self, weights: Array, index: Array) -> Array:
        return _weights_at(weights, index)

    def weight_from(self, counts: Array, row: Array, weights: Array, ranks: Array) -> Array:
        return _weight_from(weights, counts, row, ranks)

    def survival_before(self, event: Array, row: Array, weights: Array, ranks: Array) -> Array:
        return _survival_before(weights, event, -event, row, ranks)  # it is 1 minus the masses of the events

    def incidence_before(self, event: Array, counts: Array, row: Array, weights: Array, ranks: Array) -> Array:
        return _incidence_before(weights, event, counts.astype(float), row, ranks)


def using_fast_forms() -> Any:
    """Return a context in which the core's primitives take these forms."""
    return core.using_fast_forms(_LoopForms(cpu.is_tuned()))
