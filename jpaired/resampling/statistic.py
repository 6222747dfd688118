"""A `Statistic` is what the engine computes for each resample, and the rest is for writing its loops over rows.

Those loops keep many resamples, the "lanes", along the last axis.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax

# How a resample is made: by exchanging times within pairs, by bootstrap weights, or by permuting group labels.
Scheme = Literal["swaps", "weights", "shuffles"]
State = TypeVar("State")
Scratch = tuple[Array, ...]
Values = tuple[Array, ...]


class Statistic(NamedTuple):
    """One statistic with `n_outputs` values, in two forms that must agree.

    Attributes:
        single: (data, one resample's swaps or weights) to a number for each output. It is vmapped.
        prepare: data to what `block` needs.
        block: (prepared, packed swap indicators or weights with lanes last, scratch) to (lanes for each output,
            scratch).
        scratch: the rows of each scratch buffer, in multiples of the padded number of pairs.
        max_lanes: the most resamples that `block` takes at a time.
        memory: the numbers that one resample holds at a time, if more than a few for each pair.
        steps: the steps that one resample takes, if more than a few for each pair.
        only_loops: whether `block` is plain loops, which XLA can compile as one function.

    With the scheme "shuffles", a resample is its random word, from which `shuffled_labels` assigns the labels.
    """

    scheme: Scheme
    n_outputs: int
    single: Callable[[Any, Array], Values]
    prepare: Callable[[Any], Any]
    block: Callable[[Any, Array, Scratch], tuple[Values, Scratch]]
    scratch: tuple[float, ...] = ()
    max_lanes: int = 64
    memory: int = 0
    steps: int = 0
    only_loops: bool = True


# Names are kept apart from the statistics, so that a changed copy of one has no name.
_names: dict[Statistic, str] = {}


def with_name(statistic: Statistic, name: str) -> Statistic:
    """Let commands keep its compiled code. The name must hold every choice that went into its functions."""
    _names[statistic] = name
    return statistic


def name_of(statistic: Statistic) -> str | None:
    return _names.get(statistic)


def wrapping(inner: Statistic, outer: Statistic, how: str) -> Statistic:
    """Return `outer`, with a name if `inner` has one."""
    name = name_of(inner)
    return outer if name is None else with_name(outer, f"{name}, {how}")


# Reading and writing one row within a loop.


def at(values: Array, index: Array | int) -> Array:
    return lax.dynamic_index_in_dim(values, index, keepdims=False, allow_negative_indices=False)


def put(buffer: Array, index: Array | int, row: Array) -> Array:
    return lax.dynamic_update_index_in_dim(buffer, row, index, 0, allow_negative_indices=False)


# Swap indicators: one bit for each unit, set where its two times are exchanged.


class Indicators(NamedTuple):
    """Where each row's swap indicator lies among 64-bit words of shape (words, lanes).

    `flip` is all ones for a row that reads its indicator negated. Masks that come from memory compile to one vector
    instruction. A shift that the compiler can see takes four.
    """

    word: Array
    bit: Array
    flip: Array

    def of(self, words: Array, row: Array, real: Array | bool = True) -> Array:
        """Read a row's indicator in each lane. A row that is not real reads as false."""
        flipped = at(words, at(self.word, row)) ^ at(self.flip, row)
        mask = jnp.where(real, at(self.bit, row), 0)
        return (flipped & mask) != 0


def indicators_of_rows(numbers: Array, flipped: Array | bool = False) -> Indicators:
    numbers = numbers.astype(jnp.uint64)
    return Indicators(
        word=numbers >> 6,
        bit=jnp.uint64(1) << (numbers & 63),
        flip=jnp.zeros_like(numbers) - jnp.asarray(flipped, jnp.uint64),  # 0 - 1 wraps round to all ones
    )


def all_indicators(words: Array) -> Array:
    """Unpack one resample's words into booleans, from the lowest bit up."""
    bits = (words[:, None] >> jnp.arange(64, dtype=jnp.uint64)[None]) & 1
    return (bits != 0).ravel()


def indicators_at(words: Array, numbers: Array) -> Array:
    """Read many indicators at once, into the shape (numbers, lanes)."""
    places = indicators_of_rows(numbers)
    return (words[places.word] & places.bit[:, None]) != 0


# Stretches of events between censored rows.


class Stretches(NamedTuple):
    """The censored rows, which cut a grid into stretches of events.

    Stretch j is the rows strictly between edges[j] and edges[j + 1], for j from 0 to `n_censored`.
    """

    edges: Array
    n_censored: Array


def positions(flags: Array, fill: Array | int) -> Array:
    """List the indices of the true flags, then `fill`."""
    place = jnp.where(flags, jnp.cumsum(flags, dtype=int) - 1, flags.size)
    filled = jnp.full(flags.size, fill, int)
    return filled.at[place].set(jnp.arange(flags.size), mode="drop")  # false flags are placed past the end


def stretches(event: Array, n_rows: Array) -> Stretches:
    censored = ~event & (jnp.arange(event.size) < n_rows)
    edges = jnp.concatenate([jnp.array([-1]), positions(censored, n_rows), n_rows[None]])
    return Stretches(edges, censored.sum())


def over_stretch(cuts: Stretches, number: Array | int, step: Callable[[Array, State], State], state: State) -> State:
    first = at(cuts.edges, number) + 1
    end = at(cuts.edges, number + 1)
    result: State = lax.fori_loop(first, end, step, state)
    return result
