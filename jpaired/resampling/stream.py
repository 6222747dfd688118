"""NumPy's PCG64DXSM stream, made on the device, so that a seed gives the same words there without the host.

The generator's state s has 128 bits, and each step makes it a s + c. After k steps it is s + G(k) d, where d is the
change in the first step and G(k) = 1 + a + ... + a^(k-1). So a table of G gives every word at once. Two short tables
stand in for a long one: the first leads to the start of each tile of resamples, and the second to the words within it.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_MULTIPLIER = 0xDA942042E4DD58B5
_MODULUS = 2**128
_WORDS_IN_A_TILE = 1024


class _Wide(NamedTuple):
    """Numbers of 128 bits, as their upper and their lower word."""

    high: Any
    low: Any

    def column(self) -> "_Wide":
        return _Wide(self.high[..., None], self.low[..., None])


def _split(numbers: list[int]) -> _Wide:
    high = np.array([number >> 64 for number in numbers], np.uint64)
    return _Wide(high, np.array([number % 2**64 for number in numbers], np.uint64))


def _plus(first: _Wide, second: _Wide) -> _Wide:
    low = first.low + second.low
    return _Wide(first.high + second.high + (low < first.low), low)


def _times(first: _Wide, second: _Wide) -> _Wide:
    """The product of the lower words needs 128 bits, so they are multiplied in halves."""
    half = jnp.uint64(2**32 - 1)
    first_upper, first_lower = first.low >> 32, first.low & half
    second_upper, second_lower = second.low >> 32, second.low & half
    lowest = first_lower * second_lower
    middle = first_upper * second_lower + (lowest >> 32)
    other_middle = first_lower * second_upper + (middle & half)
    carried = first_upper * second_upper + (middle >> 32) + (other_middle >> 32)
    return _Wide(carried + first.high * second.low + first.low * second.high, (other_middle << 32) | (lowest & half))


def _output(state: _Wide) -> Array:
    word = (state.high ^ (state.high >> 32)) * jnp.uint64(_MULTIPLIER)
    mixed: Array = (word ^ (word >> 48)) * (state.low | 1)
    return mixed


def _series(factor: int, first: int, length: int) -> list[int]:
    """Return 0, first, first + factor * first, and so on."""
    sums = [0]
    for _ in range(length - 1):
        sums.append((first + factor * sums[-1]) % _MODULUS)
    return sums


@lru_cache(maxsize=64)
def _tables(batch: int, width: int, used: int) -> tuple[_Wide, _Wide]:
    """Return G at the start of each tile, and at each word of its resamples. Each takes `used` words of `width`."""
    in_a_tile = min(batch, max(1, _WORDS_IN_A_TILE // width))
    stride = in_a_tile * used
    of_steps = _series(_MULTIPLIER, 1, in_a_tile * width + 1)
    of_tiles = _series(pow(_MULTIPLIER, stride, _MODULUS), of_steps[stride], math.ceil(batch / in_a_tile))
    of_words = [of_steps[resample * used + word] for resample in range(in_a_tile) for word in range(width)]
    return _split(of_tiles), _split(of_words)


class StreamPlaces(NamedTuple):
    """Where each data set's batch starts in the stream, and the tables that lead on from there."""

    state: _Wide
    change: _Wide
    of_tiles: _Wide
    of_words: _Wide


def places_in_stream(seed: int, first_words: list[int], batch: int, width: int, used: int) -> StreamPlaces:
    """`first_words` has the position of each data set's first word, in rising order."""
    stream = np.random.PCG64DXSM(seed)
    states = []
    changes = []
    for distance in np.diff(np.array([0, *first_words], object)):
        inner = stream.advance(distance).state["state"]
        states.append(inner["state"])
        changes.append(((_MULTIPLIER - 1) * inner["state"] + inner["inc"]) % _MODULUS)
    return StreamPlaces(_split(states), _split(changes), *_tables(batch, width, used))


def words_at(places: StreamPlaces, batch: int, width: int) -> Array:
    """Return the words, in the shape (data sets, batch, width)."""
    change = places.change.column()
    moved = _times(change, _Wide(places.of_tiles.high[None], places.of_tiles.low[None]))
    states = _plus(places.state.column(), moved)
    changes = _plus(change, _times(moved, _Wide(jnp.uint64(0), jnp.uint64(_MULTIPLIER - 1))))
    # The barrier keeps XLA from working these out again for each word of a tile.
    states, changes = lax.optimization_barrier((states, changes))
    of_words = _Wide(places.of_words.high[None, None], places.of_words.low[None, None])
    words = _output(_plus(states.column(), _times(changes.column(), of_words)))
    return words.reshape(len(words), -1, width)[:, :batch]
