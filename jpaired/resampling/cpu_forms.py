"""The core's primitives as loops over rows, for steps that XLA runs slowly on a CPU.

They stand behind JAX's own means for custom batching and derivatives, so a function that uses them still runs under
plain `vmap` and `grad`. The resamples ("lanes") are the last axis.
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
from jpaired.core import divide
from jpaired.resampling import cpu
from jpaired.resampling.statistic import Scratch, Stretches, at, over_stretch, put, stretches

# The loops. One that is named "backward" is another's derivative in reverse mode.


def _whole(loops: Callable[..., Array], rows: Array, *others: Any) -> Array:
    """Run `loops(number of rows, rows, *others)` as one compiled function."""
    return cpu.as_one_function(loops)(jnp.asarray(len(rows)), rows, *others)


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


def _influence_and_mean(weights: Array, event: Array, mark: Array, row: Array, tail: Array) -> Array:
    """Return the derivatives of `core.mean_mark` in the unsorted weights, and in a last row its value."""
    ranks = jnp.arange(len(mark))
    # After the last event whose mark is not the tail's, every row is worth the tail, censored or not.
    last_to_matter = jnp.max(jnp.where((event > 0) & (mark != tail), ranks, -1))
    is_settled = ranks > last_to_matter
    cuts = stretches((event > 0) | is_settled, jnp.asarray(len(mark)))
    return _whole(_sweeps, weights, cuts, jnp.where(is_settled, tail, mark), row, tail)


def _by_rank(changes: Array, ranks: Array, n_rows: int) -> Array:
    """Add up the changes that belong to each rank."""

    def add(number: Array, sums: Array) -> Array:
        rank = at(ranks, number)
        return put(sums, rank, at(sums, rank) + at(changes, number))

    return lax.fori_loop(0, len(changes), add, jnp.zeros((n_rows + 1, changes.shape[1])))


def _rows_at(weights: Array, index: Array) -> Array:
    return weights.at[index].get(mode="clip")


def _rows_at_backward(changes: Array, weights: Array, index: Array) -> Array:
    def loops(_count: Array, changes: Array, index: Array) -> Array:
        return _by_rank(changes, index, len(weights) - 1)

    return _whole(loops, changes, index)


def _sums_from(count: Array, weights: Array, counts: Array, row: Array) -> Array:
    def step(done: Array, state: Scratch) -> Scratch:
        total, totals = state
        rank = count - 1 - done
        total = total + jnp.where(at(counts, rank), at(weights, at(row, rank)), 0.0)
        return total, put(totals, rank, total)

    lanes = weights.shape[1]
    _, totals = lax.fori_loop(0, count, step, (jnp.zeros(lanes), jnp.zeros((len(weights) + 1, lanes))))
    return totals


def _sums_at_ranks(weights: Array, counts: Array, row: Array, ranks: Array) -> Array:
    """As `core.weight_from`."""
    return _whole(_sums_from, weights, counts, row).at[ranks].get(mode="clip")


def _sums_backward(changes: Array, counts: Array, row: Array, ranks: Array) -> Array:
    """Turn changes of the sums at some ranks into changes of the weights."""

    def loops(count: Array, row: Array, changes: Array, counts: Array, ranks: Array) -> Array:
        by_rank = _by_rank(changes, ranks, len(row))

        def step(rank: Array, state: Scratch) -> Scratch:
            total, gradient = state
            total = total + at(by_rank, rank)
            return total, put(gradient, at(row, rank), jnp.where(at(counts, rank), total, 0.0))

        lanes = changes.shape[1]
        _, gradient = lax.fori_loop(0, count, step, (jnp.zeros(lanes), jnp.ones((len(row), lanes))))
        return gradient

    return _whole(loops, row, changes, counts, ranks)


def _curve(count: Array, weights: Array, event: Array, row: Array, *mark: Array) -> Array:
    """Return the survival before each rank or, with a mark, the sum of mark times mass."""
    at_risk = _sums_from(count, weights, jnp.ones(len(row), bool), row)

    def step(rank: Array, state: Scratch) -> Scratch:
        survival, total, values = state
        is_event = at(event, rank) > 0
        if mark:
            hazard = divide(jnp.where(is_event, at(weights, at(row, rank)), 0.0), at(at_risk, rank))
            total = total + survival * hazard * at(mark[0], rank)
        survival = survival * jnp.where(is_event, divide(at(at_risk, rank + 1), at(at_risk, rank), 1.0), 1.0)
        return survival, total, put(values, rank + 1, total if mark else survival)

    zero = jnp.zeros(weights.shape[1])
    _, _, values = lax.fori_loop(0, count, step, (zero + 1, zero, jnp.full(at_risk.shape, 0.0 if mark else 1.0)))
    return values


def _survival_at_ranks(weights: Array, event: Array, _mark: Array, row: Array, ranks: Array) -> Array:
    return _whole(_curve, weights, event, row).at[ranks].get(mode="clip")


def _marks_at_ranks(weights: Array, event: Array, mark: Array, row: Array, ranks: Array) -> Array:
    return _whole(_curve, weights, event, row, mark).at[ranks].get(mode="clip")


def _marks_backward(changes: Array, weights: Array, event: Array, mark: Array, row: Array, ranks: Array) -> Array:
    """A sum of values of `_curve` is one mean mark, with each row's mark scaled by the changes at later ranks."""

    def loops(
        count: Array, weights: Array, changes: Array, cuts: Stretches, mark: Array, row: Array, ranks: Array
    ) -> Array:
        by_rank = _by_rank(changes, ranks, len(row))
        everyone = jnp.ones(len(row), bool)
        later_changes = _sums_from(count, by_rank[1:], everyone, jnp.arange(len(row)))[:-1]
        return _sweeps(count, weights, cuts, later_changes * mark[:, None], row, jnp.zeros(()))

    cuts = stretches(event > 0, jnp.asarray(len(row)))
    return _whole(loops, weights, changes, cuts, mark, row, ranks)[:-1]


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


# Their rules for `vmap` and `grad`.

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


_sweeps_with_lanes = _with_lanes(lambda laned, shared: _influence_and_mean(*laned, *shared))


def _plain_mean_mark(row: Array, event: Array, mark: Array, weights: Array, tail: Array) -> Array:
    with core.using_fast_forms(None):
        return core.mean_mark(event, mark, row, weights, tail)


@jax.custom_jvp
def _with_influence(row: Array, event: Array, mark: Array, weights: Array, tail: Array) -> tuple[Array, Array]:
    found = _sweeps_with_lanes((weights[:, None],), (event, mark, row, tail))[:, 0]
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


_weights_at = _reading(_rows_at, _rows_at_backward)
_weight_from = _reading(_sums_at_ranks, lambda changes, _weights, *data: _sums_backward(changes, *data))
_survival_before = _reading(_survival_at_ranks, _marks_backward)
_incidence_before = _reading(_marks_at_ranks, _marks_backward)


# The forms as the core takes them.


@dataclass(frozen=True)
class _CpuForms:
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


def using_cpu_forms() -> Any:
    """Return a context in which the core's primitives take these forms."""
    return core.using_fast_forms(_CpuForms(cpu.is_tuned()))
