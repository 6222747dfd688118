"""The case weights of a bootstrap resample and the labels of a shuffle, each from its one random word.

The word seeds SplitMix64 (Steele, Lea and Flood 2014), whose k-th output picks the pair of draw k. That is a few
integer operations on the device: JAX's own generators take several times as long, and JAX settings change them.
"""

import jax.numpy as jnp
from jax import Array, lax

from jpaired.resampling.lanes import at, put

_DRAWS_IN_A_STEP = 16


def split_mix(word: Array, number: Array) -> Array:
    """Return output `number`, counted from 0, of the generator that `word` seeds."""
    state = word + (number.astype(jnp.uint64) + 1) * jnp.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> 30)) * jnp.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> 27)) * jnp.uint64(0x94D049BB133111EB)
    return state ^ (state >> 31)


def _drawn_pair(word: Array, number: Array, n: Array) -> Array:
    """Scale an output's upper half to a pair's number. The chances are equal to within n / 2^32."""
    upper_half = split_mix(word, number) >> 32
    return ((upper_half * n.astype(jnp.uint64)) >> 32).astype(int)


def bootstrap_weights(word: Array, n: Array, capacity: int) -> Array:
    """Count how often each pair comes up in the n draws of one resample."""
    numbers = jnp.arange(capacity)
    counts = jnp.zeros(capacity, jnp.int32)
    pairs = _drawn_pair(word, numbers, n)
    real = numbers < n
    return counts.at[pairs].add(real.astype(jnp.int32))


def bootstrap_weight_block(words: Array, n: Array, capacity: int) -> Array:
    """Do the same for a word in each lane, with lanes last. On a CPU this loop beats a scatter.

    Bytes keep the block in the cache. The chance that a pair is drawn 256 times is below 1e-500.
    """
    lanes = words.size

    def draw(number: Array, counts: Array) -> Array:
        cells = _drawn_pair(words, number, n) * lanes + jnp.arange(lanes)
        cells_by_step = cells.reshape(-1, min(lanes, _DRAWS_IN_A_STEP))

        def count(step: Array, counts: Array) -> Array:
            for cell in at(cells_by_step, step):
                # Sizes are powers of two, so this mask changes nothing. It spares the compiler's bounds check.
                masked = cell & (counts.size - 1)
                counts = put(counts, masked, at(counts, masked) + 1)
            return counts

        return lax.fori_loop(0, len(cells_by_step), count, counts)

    counts = lax.fori_loop(0, n, draw, jnp.zeros(capacity * lanes, jnp.uint8))
    return counts.reshape(capacity, lanes)


def shuffled_labels(words: Array, sizes: Array, capacity: int) -> Array:
    """Deal the pairs into groups of these sizes, with lanes last. Padding gets the label len(sizes).

    Each pair in turn draws one of the places that are left, which needs no scatter.
    """
    n = sizes.sum()

    def deal(pair: Array, state: tuple[tuple[Array, ...], Array]) -> tuple[tuple[Array, ...], Array]:
        ends, labels = state
        place = _drawn_pair(words, pair, n - pair)
        ends_passed = sum((place >= end).astype(jnp.int8) for end in ends)
        labels = put(labels, pair, ends_passed)  # type: ignore[arg-type]
        # The pair's group loses a place, so its end and all later ones move down.
        ends = tuple(end - (at(labels, pair) <= group) for group, end in enumerate(ends))
        return ends, labels

    ends = tuple(jnp.full(words.shape, sizes[: group + 1].sum()) for group in range(sizes.size - 1))
    all_padding = jnp.full((capacity, *words.shape), sizes.size, jnp.int8)
    _, labels = lax.fori_loop(0, n, deal, (ends, all_padding))
    return labels
