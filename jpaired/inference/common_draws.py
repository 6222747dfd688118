"""One draw for each unit, shared by all members of a family.

A measure numbers its swap indicators and bootstrap counts in its own sort order. So one seed would swap different
patients in different tests, and lose their correlation. Here the family numbers the units once, and each member's
loops read their draws through that numbering.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jpaired._support.arrays import capacity_for, pad, unsort
from jpaired._support.errors import InputError
from jpaired._support.notes import Note
from jpaired._support.wording import counted, first_few
from jpaired.data.design import cluster_numbers
from jpaired.data.pairs import Pairs, data_sets
from jpaired.estimands.binding import pair_numbers
from jpaired.estimands.designs import draw_numbers
from jpaired.estimands.fit import ResamplingJob
from jpaired.io.columns import text_of
from jpaired.resampling.loops import Bound, Buffers, Keep, at, repeat
from jpaired.resampling.statistic import Scheme, Statistic, Values, wrapping

Numbers = NDArray[np.int64]

# Which unit is which, in several data sets.

_GIVE_IDS = "Give each its patients' labels, as Pairs(..., ids=) or read_pairs(..., id=)."


def _texts(labels: NDArray[Any]) -> list[str]:
    """Spell labels in one way, so that 7, 7.0 and "7" are one patient."""
    if labels.dtype.kind in "iu":
        return list(map(str, labels.tolist()))
    return [text_of(label) for label in labels.tolist()]


def _patients(name: Hashable, pairs: Pairs) -> list[str]:
    if pairs.ids is None:
        raise InputError(f"Several data sets are matched by their ids, and {name!r} has none. {_GIVE_IDS}")
    ids = _texts(pairs.ids)
    if "" in ids:
        raise InputError(f"{name!r} has no id for {counted(ids.count(''), 'pair')}. Give every pair its id.")
    repeated = [repr(label) for label, count in Counter(ids).items() if count > 1]
    if repeated:
        raise InputError(
            f"{name!r} repeats the id {first_few(repeated)}, so its pairs cannot be matched. Keep one pair for each "
            "patient, or give the ids as clusters in every data set."
        )
    return ids


def _clusters(name: Hashable, pairs: Pairs, cluster_of: dict[str, str]) -> list[str]:
    """Return the clusters' labels in the order of their numbers. `cluster_of` gathers each patient's cluster."""
    if pairs.clusters is None:
        raise InputError(f"Some data sets have clusters, and {name!r} has none. Give all of them their clusters.")
    of_pairs = _texts(pairs.clusters)
    patients = [] if pairs.ids is None else _texts(pairs.ids)
    for patient, cluster in zip(patients, of_pairs, strict=False):
        if patient and cluster_of.setdefault(patient, cluster) != cluster:
            raise InputError(
                f"The id {patient!r} is in the cluster {cluster!r} in {name!r}, but also in {cluster_of[patient]!r}. "
                "Keep each patient in one cluster, and give different patients different ids."
            )
    _, first_pairs = np.unique(cluster_numbers(pairs.clusters), return_index=True)
    labels = [of_pairs[pair] for pair in first_pairs]
    if len(set(labels)) < len(labels):
        raise InputError(f"{name!r} spells one cluster in several ways, such as 7 and '7'. Give it one label.")
    return labels


def _notes_on_spelling(labels: Sequence[Sequence[str]], known: Iterable[str]) -> list[Note]:
    """Find labels such as "007" and "7", unless one data set has both."""
    spellings: dict[float, list[str]] = {}
    for label in known:
        with suppress(ValueError):
            spellings.setdefault(float(label), []).append(label)
    for alike in spellings.values():
        if len(alike) > 1 and not any(set(alike) <= set(own) for own in labels):
            text = (
                "Some ids are one number spelt in two ways, like '007' and '7', and count as different patients. If "
                "they are the same, spell them alike: the adjustment needs their correlation."
            )
            return [Note(text, "level_spelling")]
    return []


def matched_units(data: Mapping[Hashable, Pairs]) -> tuple[list[Numbers], list[Note]]:
    """Number the units of each data set, so that a patient, or a cluster, has the same number in all.

    The numbers do not depend on the order of the rows or of the data sets.
    """
    if len(data) == 1:
        [pairs] = data.values()
        return [pair_numbers(pairs) if pairs.clusters is None else draw_numbers(data_sets(pairs))[0]], []
    if any(pairs.clusters is not None for pairs in data.values()):
        cluster_of: dict[str, str] = {}
        labels = [_clusters(name, pairs, cluster_of) for name, pairs in data.items()]
    else:
        labels = [_patients(name, pairs) for name, pairs in data.items()]
    number_of = {label: number for number, label in enumerate(sorted(set().union(*labels)))}
    return [np.array([number_of[label] for label in own]) for own in labels], _notes_on_spelling(labels, number_of)


# From the family's draws to a member's.


class DrawOrder(NamedTuple):
    """A member's units in the order of its own draws, and whether a swap changes each."""

    units: Numbers
    moves: NDArray[np.bool_]


class CommonDraws(NamedTuple):
    """One member's view of its family's draws.

    Attributes:
        numbers: the family's draw for each of the member's units.
        sources: the family's draw for each of the member's own draws.
        n_units, n_indicators: the family's units, and those that a swap changes in any member.
    """

    numbers: Numbers
    sources: Numbers
    n_units: int
    n_indicators: int

    def applied_to(self, job: ResamplingJob) -> ResamplingJob:
        capacity = capacity_for(job.n)
        sources = pad(self.sources, capacity)[None]
        places = _places(sources) if job.statistic.scheme == "swaps" else sources
        return ResamplingJob(
            statistic=_reading_from_sources(job.statistic),
            data=(job.data, places, Bound(np.array([len(self.sources)]), capacity)),
            n=self.n_units,
            n_indicators=np.array([self.n_indicators]),
            # A bootstrap sample can miss all of a member's units.
            may_fail=job.may_fail or len(self.numbers) < self.n_units,
        )


def common_draws(units: Sequence[Numbers], orders: Sequence[DrawOrder], scheme: Scheme) -> list[CommonDraws]:
    """Take each member's `matched_units` and its own order. Units that no member has get no draw."""
    n_known = 1 + max(int(own.max()) for own in units)
    is_used = np.zeros(n_known, bool)
    moves = np.zeros(n_known, bool)
    needed = []
    for own, order in zip(units, orders, strict=True):
        needed.append(order.units[order.moves] if scheme == "swaps" else order.units)
        is_used[own] = True
        moves[own[needed[-1]]] = True
    # The units that a swap changes come first, so that an enumeration wastes no indicator.
    draw = unsort(np.arange(n_known), np.lexsort((~moves, ~is_used)))
    n_units = int(is_used.sum())
    n_indicators = int(moves.sum())
    return [
        CommonDraws(draw[own], draw[own[own_order]], n_units, n_indicators)
        for own, own_order in zip(units, needed, strict=True)
    ]


class _BitPlaces(NamedTuple):
    """Where each of a member's swap indicators lies among the bytes of the family's."""

    byte: Any
    mask: Any


def _places(sources: Numbers) -> _BitPlaces:
    return _BitPlaces(byte=(sources // 8).astype(np.uint32), mask=(1 << sources % 8).astype(np.uint8))


def _repacked(words: Array, places: _BitPlaces, bound: Bound) -> Array:
    """Pack the indicators at these places into new words, with lanes last.

    It goes by bytes, since a vector instruction takes eight times as many lanes of those.
    """
    lanes = words.shape[1]
    shifts = range(0, 64, 8)
    old_bytes = jnp.stack([(words >> shift).astype(jnp.uint8) for shift in shifts], 1).reshape(-1, lanes)

    def one_byte(number: Array, _: None, keep: Keep) -> None:
        byte = jnp.zeros(lanes, jnp.uint8)
        for bit in range(8):
            indicator = 8 * number + bit
            is_set = (at(old_bytes, at(places.byte, indicator)) & at(places.mask, indicator)) != 0
            byte = byte | jnp.where(is_set, jnp.uint8(1 << bit), jnp.uint8(0))
        keep(byte)

    n_bytes = len(places.byte) // 8
    empty = jnp.zeros((n_bytes, lanes), jnp.uint8)
    _, [new_bytes] = repeat(Bound((bound.count + 7) // 8, n_bytes), one_byte, None, (empty,))
    by_word = new_bytes[:n_bytes].reshape(-1, 8, lanes)
    packed = jnp.zeros((len(by_word), lanes), jnp.uint64)
    for place, shift in enumerate(shifts):
        packed = packed | (by_word[:, place].astype(jnp.uint64) << shift)
    return packed


@lru_cache(maxsize=256)
def _reading_from_sources(kernel: Statistic) -> Statistic:
    """Wrap a member's statistic. The new one's data are the kernel's, the padded sources, and their number."""

    def block(data: tuple[Any, Any, Bound], draws: Array, buffers: Buffers) -> tuple[Values, Buffers]:
        rows, sources, bound = data
        if kernel.scheme == "swaps":
            return kernel.block(rows, _repacked(draws, sources, bound), buffers)
        is_real = jnp.arange(len(sources)) < bound.count
        return kernel.block(rows, jnp.where(is_real[:, None], draws[sources], jnp.zeros((), draws.dtype)), buffers)

    return wrapping(kernel, "common draws", block=block)
