"""Helpers of the scan kernels, which loop over rows and keep resamples ("lanes") along the last axis."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax

State = TypeVar("State")
Scratch = tuple[Array, ...]
Values = tuple[Array, ...]


class Stretches(NamedTuple):
    """The censored rows, which cut a grid into stretches of events.

    Stretch j is the rows strictly between edges[j] and edges[j + 1], for j from 0 to `n_censored`.
    """

    edges: Array
    n_censored: Array


def at(values: Array, index: Array | int) -> Array:
    return lax.dynamic_index_in_dim(values, index, keepdims=False, allow_negative_indices=False)


def put(buffer: Array, index: Array | int, row: Array) -> Array:
    return lax.dynamic_update_index_in_dim(buffer, row, index, 0, allow_negative_indices=False)


class Coins(NamedTuple):
    """Where each row's coin lies among 64-bit words of shape (words, lanes), and all ones to turn it over.

    Masks that come from memory compile to one vector instruction. A shift that the compiler can see takes four.
    """

    word: Array
    bit: Array
    turn: Array

    def of(self, words: Array, row: Array, real: Array | bool = True) -> Array:
        """Read a row's coin in each lane. A row that is not real reads as false."""
        turned = at(words, at(self.word, row)) ^ at(self.turn, row)
        mask = jnp.where(real, at(self.bit, row), 0)
        return (turned & mask) != 0


def coins_of_rows(numbers: Array, turned: Array | bool = False) -> Coins:
    numbers = numbers.astype(jnp.uint64)
    return Coins(
        word=numbers >> 6,
        bit=jnp.uint64(1) << (numbers & 63),
        turn=jnp.zeros_like(numbers) - jnp.asarray(turned, jnp.uint64),  # 0 - 1 wraps round to all ones
    )


def all_coins(words: Array) -> Array:
    """Unpack one resample's words into booleans, from the lowest bit up."""
    bits = (words[:, None] >> jnp.arange(64, dtype=jnp.uint64)[None]) & 1
    return (bits != 0).ravel()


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


def coins_at(words: Array, numbers: Array) -> Array:
    """Read many coins at once, into the shape (numbers, lanes)."""
    places = coins_of_rows(numbers)
    return (words[places.word] & places.bit[:, None]) != 0
