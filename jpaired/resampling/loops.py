"""Loops over rows, with many resamples, the "lanes", along the last axis. The device decides how each one runs.

A CPU takes a few lanes, which stay in its cache. Its loops stop at the real count, and write into buffers that are
used again. A GPU takes the *wide* layout, with as many lanes as memory allows. There each pass of a loop costs kernel
launches and a trip to memory, so the loops have static bounds and are unrolled, and plain sums are not loops at all.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jpaired._support.arrays import positions

State = TypeVar("State")
Buffers = tuple[Array, ...]
# Takes a value for each lane, keeps it in the loop's next buffer, and returns it.
Keep = Callable[[Array], Array]

_WIDE_UNROLL = 12
# JAX keys its caches by this context, so what was traced for one layout is not used for the other.
wide_layout = jax.make_user_context(False)


def is_wide() -> bool:
    return bool(wide_layout.value)


def at(values: Array, index: Array | int) -> Array:
    return lax.dynamic_index_in_dim(values, index, keepdims=False, allow_negative_indices=False)


def put(buffer: Array, index: Array | int, row: Array) -> Array:
    return lax.dynamic_update_index_in_dim(buffer, row, index, 0, allow_negative_indices=False)


# How far a loop runs.


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Bound:
    """A loop's number of steps. `count` is data, and `most` is its static limit, which is part of the program."""

    count: Any
    most: int = field(metadata={"static": True})


def with_tight_bounds(data: Any) -> Any:
    """Lower each static limit to near its largest count. They are coarse, so that similar data share a program."""

    def tightened(leaf: Any) -> Any:
        if not isinstance(leaf, Bound):
            return leaf
        largest = int(np.max(leaf.count))
        step = max(16, 1 << max(0, largest.bit_length() - 3))
        return replace(leaf, most=min(leaf.most, max(1, math.ceil(largest / step)) * step))

    return jax.tree.map(tightened, data, is_leaf=lambda leaf: isinstance(leaf, Bound))


# Loops that carry a state from step to step.


class Slots(NamedTuple):
    """Several steps may keep their values in one slot, where those of the last to run stay.

    Attributes:
        of_step: each step's slot.
        last_step: for each slot, the step whose values stay.
        bound: the number of slots.
    """

    of_step: Any
    last_step: Any
    bound: Bound


def slots_at(places: Array) -> Slots:
    """Give step i the slot places[i], where the places are a permutation."""
    steps = jnp.zeros_like(places).at[places].set(jnp.arange(len(places), dtype=places.dtype), mode="drop")
    return Slots(places, steps, Bound(jnp.asarray(len(places)), len(places)))


class _IntoBuffers:
    """A CPU's `Keep`. It reads each value back, or XLA would work it out again for each use."""

    def __init__(self, buffers: Buffers, slot: Array) -> None:
        self.buffers = list(buffers)
        self._slot = slot
        self._n_kept = 0

    def __call__(self, value: Array) -> Array:
        number = self._n_kept
        self._n_kept += 1
        self.buffers[number] = put(self.buffers[number], self._slot, value)
        return at(self.buffers[number], self._slot)


def keep_all(keep: Keep, *state: Array) -> Buffers:
    """Keep parts of the next state. They are not read back, which a CPU would do one number at a time."""
    for part in state:
        keep(part)
    return state


def _either(condition: Array, if_true: State, if_false: State) -> State:
    chosen: State = jax.tree.map(lambda one, other: jnp.where(condition, one, other), if_true, if_false)
    return chosen


def _unrolled(bound: Bound, step: Callable[[Array, State, Keep], State], state: State, reverse: bool) -> Any:
    """This is `lax.scan` with `unroll`, but for its clearing of what is kept, which costs a trip to memory."""
    n_passes = math.ceil(bound.most / _WIDE_UNROLL)

    def one_step(index: Array, state: State) -> tuple[State, Buffers]:
        kept = []

        def keep(value: Array) -> Array:
            kept.append(value)
            return value

        return _either(index < bound.count, step(index, state, keep), state), tuple(kept)

    traced_once = jax.jit(one_step)

    def one_pass(done: Array, carried: tuple[State, Buffers]) -> tuple[State, Buffers]:
        state, buffers = carried
        number = n_passes - 1 - done if reverse else done
        kept = {}
        for offset in sorted(range(_WIDE_UNROLL), reverse=reverse):
            state, kept[offset] = traced_once(_WIDE_UNROLL * number + offset, state)
        by_buffer = zip(*(kept[offset] for offset in range(_WIDE_UNROLL)), strict=True)
        return state, tuple(
            put(buffer, number, jnp.stack(rows)) for buffer, rows in zip(buffers, by_buffer, strict=True)
        )

    _, rows = jax.eval_shape(traced_once, jnp.zeros((), int), state)
    buffers = tuple(lax.empty((n_passes, _WIDE_UNROLL, *row.shape), row.dtype) for row in rows)
    state, buffers = lax.fori_loop(0, n_passes, one_pass, (state, buffers))
    return state, tuple(buffer.reshape(-1, *buffer.shape[2:]) for buffer in buffers)


def repeat(
    bound: Bound,
    step: Callable[[Array, State, Keep], State],
    state: State,
    buffers: Buffers = (),
    *,
    reverse: bool = False,
    slots: Slots | None = None,
    cpu_unroll: int = 1,
) -> tuple[State, Buffers]:
    """Run `step(index, state, keep)` for each index. Return the last state, and what was kept, by index or by slot.

    That may have rows to spare. A CPU keeps it in `buffers`. With `cpu_unroll` it rounds the count up, so the steps
    past the count must change nothing.
    """
    if is_wide():
        state, kept = _unrolled(bound, step, state, reverse)
        if slots is not None:
            kept = tuple(values.at[slots.last_step[: slots.bound.most]].get(mode="clip") for values in kept)
        return state, kept

    n_passes = (bound.count + cpu_unroll - 1) // cpu_unroll

    def one_pass(done: Array, carried: tuple[State, Buffers]) -> tuple[State, Buffers]:
        state, buffers = carried
        for offset in range(cpu_unroll):
            index = cpu_unroll * done + offset
            if reverse:
                index = cpu_unroll * n_passes - 1 - index
            keep = _IntoBuffers(buffers, index if slots is None else at(slots.of_step, index))
            state = step(index, state, keep)
            buffers = tuple(keep.buffers)
        return state, buffers

    found: tuple[State, Buffers] = lax.fori_loop(0, n_passes, one_pass, (state, tuple(buffers)))
    return found


# Sums.


def total(bound: Bound, term: Callable[[Array], State]) -> State:
    """Add up `term(index)`, which is one array of lanes or a tuple of them."""
    sums: State
    if is_wide():
        indices = jnp.arange(bound.most)
        is_real = (indices < bound.count)[:, None]
        sums = jax.tree.map(lambda terms: jnp.where(is_real, terms, 0).sum(0), jax.vmap(term)(indices))
    else:
        zeros = jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), jax.eval_shape(term, bound.count))
        sums = lax.fori_loop(0, bound.count, lambda index, sums: jax.tree.map(jnp.add, sums, term(index)), zeros)
    return sums


def sums_at(values: Array, places: Array, n_places: int) -> Array:
    """Add up the rows of `values` that belong to each place. On a CPU a loop beats XLA's scatter."""
    zeros = jnp.zeros((n_places, values.shape[1]))
    if is_wide():
        return zeros.at[places].add(values, mode="clip")

    def add(number: Array, sums: Array) -> Array:
        place = at(places, number)
        return put(sums, place, at(sums, place) + at(values, number))

    sums: Array = lax.fori_loop(0, len(values), add, zeros)
    return sums


def total_of_two(bound: Bound, terms: Callable[[Array], tuple[Array, Array]]) -> tuple[Array, Array]:
    """Add up two terms that share a division.

    A CPU would divide twice, unless they are one complex number. A GPU had better divide twice than store the
    quotients, which it does unless the two sums run in opposite directions.
    """
    if is_wide():
        first = total(bound, lambda index: terms(index)[0])
        return first, total(bound, lambda index: terms(bound.count - 1 - index)[1])
    as_one = total(bound, lambda index: lax.complex(*terms(index)))
    return as_one.real, as_one.imag


# Loops over sorted rows, in which a censored row takes more work than an event.


class Stretches(NamedTuple):
    """The censored rows, which cut the rows into stretches of events.

    Stretch j is the rows strictly between edges[j] and edges[j + 1]. A CPU runs through each in a tight loop. In the
    wide layout every row takes both kinds of step, and keeps the right one.
    """

    is_censored: Any
    edges: Any
    stretches: Bound
    rows: Bound


def cut_into_stretches(is_censored: NDArray[np.bool_], n_rows: NDArray[np.int64], most_censored: int) -> Stretches:
    """Take each data set's padded rows, of which the first `n_rows` count."""
    n_sets, size = is_censored.shape
    edges = np.concatenate([np.full((n_sets, 1), -1), positions(is_censored, n_rows, most_censored + 1)], -1)
    return Stretches(is_censored, edges, Bound(is_censored.sum(-1) + 1, most_censored + 1), Bound(n_rows, size))


def _over_stretch(
    cuts: Stretches,
    stretch: Array | int,
    step: Callable[[Array, State, Array | bool], State],
    state: State,
    unroll: int,
) -> State:
    first = at(cuts.edges, stretch) + 1
    end = at(cuts.edges, stretch + 1)

    def some_rows(done: Array, state: State) -> State:
        for offset in range(unroll):
            row = first + unroll * done + offset
            state = step(row, state, offset == 0 or row < end)
        return state

    found: State = lax.fori_loop(0, (end - first + unroll - 1) // unroll, some_rows, state)
    return found


def sweep_back(
    cuts: Stretches,
    at_event: Callable[[Array, State, Array | bool], State],
    at_censored: Callable[[Array, State, Keep], State],
    state: State,
    buffers: Buffers = (),
    cpu_unroll: int = 1,
) -> tuple[State, Buffers]:
    """Go from the last row back, with the events of a stretch in any order. `kept_at` reads what is kept.

    `at_event` is also told whether its row is real. With `cpu_unroll` some are not, and must change nothing.
    """
    if is_wide():

        def at_row(row: Array, state: State, keep: Keep) -> State:
            return _either(at(cuts.is_censored, row), at_censored(row, state, keep), at_event(row, state, True))

        return repeat(cuts.rows, at_row, state, reverse=True)

    def back_to_censored(done: Array, carried: tuple[State, Buffers]) -> tuple[State, Buffers]:
        state, buffers = carried
        stretch = cuts.stretches.count - 1 - done
        keep = _IntoBuffers(buffers, stretch)
        state = _over_stretch(cuts, stretch, at_event, state, cpu_unroll)
        return at_censored(at(cuts.edges, stretch), state, keep), tuple(keep.buffers)

    state, kept = lax.fori_loop(0, cuts.stretches.count - 1, back_to_censored, (state, tuple(buffers)))
    return _over_stretch(cuts, 0, at_event, state, cpu_unroll), kept


def kept_at(cuts: Stretches, kept: Array, stretch: Array) -> Array:
    """Return what `sweep_back` kept at the censored row before a stretch. For the first, it is some finite number."""
    return at(kept, jnp.maximum(at(cuts.edges, stretch), 0) if is_wide() else stretch)


def sweep_forward(
    cuts: Stretches,
    of_event: Callable[[Array, State], Array],
    at_censored: Callable[[Array, State, Sequence[Array]], tuple[State, Array]],
    state: State,
    kept: Buffers,
    buffer: Array,
    places: Array | None = None,
) -> tuple[State, Array]:
    """Give each row a value, and return the last state and the values, each at its row or at that row's place.

    Only a censored row changes the state: `at_censored` also takes what `sweep_back` kept for it.
    """
    if is_wide():

        def at_row(row: Array, state: State, keep: Keep) -> State:
            if_censored = at_censored(row, state, [at(values, row) for values in kept])
            state, value = _either(at(cuts.is_censored, row), if_censored, (state, of_event(row, state)))
            keep(value)
            return state

        state, [values] = repeat(cuts.rows, at_row, state, slots=None if places is None else slots_at(places))
        return state, values

    def place(row: Array) -> Array:
        return row if places is None else at(places, row)

    def write_stretch(stretch: Array | int, state: State, values: Array) -> Array:
        return _over_stretch(
            cuts, stretch, lambda row, values, _: put(values, place(row), of_event(row, state)), values, 1
        )

    def from_censored(stretch: Array, carried: tuple[State, Array]) -> tuple[State, Array]:
        state, values = carried
        row = at(cuts.edges, stretch)
        state, value = at_censored(row, state, [at(values, stretch) for values in kept])
        return state, write_stretch(stretch, state, put(values, place(row), value))

    found: tuple[State, Array] = lax.fori_loop(
        1, cuts.stretches.count, from_censored, (state, write_stretch(0, state, buffer))
    )
    return found
