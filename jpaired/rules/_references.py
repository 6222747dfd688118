"""Reference distributions of a studentized statistic. Arrays have one entry for each data set."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats

_EQUAL_WITHIN = 1e-9
# Longer distributions are searched in pieces, which is quicker than a sort and needs no copy.
_PIECE = 2**16


def tolerance(statistic: Floats) -> Floats:
    """How near a resample must be to count as equal."""
    return np.where(np.isfinite(statistic), _EQUAL_WITHIN * np.maximum(1, np.abs(statistic)), 0.0)


def normal_tail(statistic: Floats) -> Floats:
    return np.array([math.erfc(value / math.sqrt(2)) / 2 for value in statistic])


class Reference(Protocol):
    def tails(self, statistic: Floats) -> tuple[Floats, Floats]:
        """Return the p-values against "greater" and "less"."""

    def critical(self, alpha: float, sign: int) -> Floats:
        """Return the last value that is not rejected at level alpha, on the upper (+1) or lower (-1) side."""


@dataclass(frozen=True)
class NormalReference:
    def tails(self, statistic: Floats) -> tuple[Floats, Floats]:
        return normal_tail(statistic), normal_tail(-statistic)

    def critical(self, alpha: float, sign: int) -> Floats:
        return np.array([-sign * NormalDist().inv_cdf(alpha)])


@dataclass(frozen=True, eq=False)
class ResampledReference:
    """`values` has shape (data sets, resamples), with NaN past each data set's size.

    `undefined` counts the resamples that are NaN themselves. They count as extreme on both sides.
    """

    values: Floats
    sizes: NDArray[np.int64]
    exact: NDArray[np.bool_]
    undefined: NDArray[np.int64] | int = 0
    _ends: dict[tuple[int, int], Floats] = field(default_factory=dict, init=False)
    _short_ends: dict[int, Floats] = field(default_factory=dict, init=False)

    def tails(self, statistic: Floats) -> tuple[Floats, Floats]:
        observed = np.where(self.exact, 0, 1)  # a random sample counts the data as one more resample
        above = _count(self.values >= (statistic - tolerance(statistic))[:, None]) + self.undefined
        below = _count(self.values <= (statistic + tolerance(statistic))[:, None]) + self.undefined
        # At a null of some effect the statistic need not be among the swaps, but no p-value is below one swap's share.
        greater, less = (np.maximum(count + observed, 1) / (self.sizes + observed) for count in (above, below))
        return greater, less

    def rank(self, alpha: float) -> NDArray[np.int64]:
        """Return the fewest resamples at or beyond the statistic that give a p-value above alpha.

        It is 0 where even the smallest p-value is above alpha.
        """
        # The factor lets 1 - 0.9 count as 0.1.
        rejected = np.floor(alpha * (self.sizes + ~self.exact) * (1 + 1e-12)).astype(np.int64)
        return np.minimum(rejected + (self.exact & (rejected > 0)), self.sizes)

    def critical(self, alpha: float, sign: int) -> Floats:
        rank = self.rank(alpha) - self.undefined
        place = np.maximum(rank, 1) - 1
        if self.values.shape[1] > _PIECE:
            value = np.array(
                [
                    sign * -np.partition(self._end(row, sign, own + 1), own)[own]
                    for row, own in enumerate(place.tolist())
                ]
            )
        else:
            if sign not in self._short_ends or self._short_ends[sign].shape[1] <= place.max():
                # The one-sided bound usually follows the two-sided one, and lies twice as far in.
                self._short_ends[sign] = _least(-sign * self.values, 2 * int(place.max()) + 2)
            value = -sign * self._short_ends[sign][np.arange(len(rank)), place]
        return np.where(rank > 0, value, sign * np.inf)

    def _end(self, row: int, sign: int, count: int) -> Floats:
        if len(self._ends.get((row, sign), ())) < count:
            values = self.values[row, : self.sizes[row]]
            values = (
                np.nan_to_num(values, nan=-sign * np.inf, posinf=np.inf, neginf=-np.inf)
                if np.any(self.undefined)
                else values
            )
            self._ends[row, sign] = _extremes(values, count, sign)
        return self._ends[row, sign]


def _count(flags: NDArray[np.bool_]) -> NDArray[np.int64]:
    # NumPy counts a whole array many times faster than along an axis.
    return np.array([np.count_nonzero(row) for row in flags])


def _least(values: Floats, count: int) -> Floats:
    """Return each row's `count` least values in order, with NaN last.

    Studentized values are near normal, so a threshold a little inside that quantile leaves few to sort.
    """
    n_rows, size = values.shape
    if n_rows == 1 or 6 * count > size:
        return np.sort(values, -1)[:, :count]
    kept = np.flatnonzero(values < NormalDist().inv_cdf((count + 4 * math.sqrt(count)) / size))
    counts = np.diff(np.searchsorted(kept, size * np.arange(n_rows + 1)))
    least = np.full((n_rows, max(count, counts.max())), np.inf)
    least[np.arange(least.shape[1]) < counts[:, None]] = values.ravel()[kept]
    least = np.sort(least, -1)[:, :count]
    least[counts < count] = np.sort(values[counts < count], -1)[:, :count]
    return least


def _extremes(values: Floats, count: int, sign: int) -> Floats:
    """Return at least `count` largest (+1) or smallest (-1) values, signed so that the most extreme is the least.

    A sample suggests a threshold, and only the values past it are kept.
    """
    sample = np.sort(sign * values[:: max(1, len(values) // 2**13)])
    expected = count / len(values) * len(sample)
    guess = len(sample) - int(expected + 5 * np.sqrt(expected) + 5)
    threshold, beyond = sign * (sample[guess] if guess >= 0 else -np.inf), np.greater if sign > 0 else np.less
    pieces = (values[start : start + _PIECE] for start in range(0, len(values), _PIECE))
    found = np.concatenate([piece.compress(beyond(piece, threshold)) for piece in pieces])
    if (lacking := count - len(found)) > 0:
        enough_ties = np.count_nonzero(values == threshold) >= lacking
        found = np.append(found, np.full(lacking, threshold)) if enough_ties else values
    return -sign * found


@dataclass(frozen=True)
class StudentReference:
    degrees_of_freedom: float

    def tails(self, statistic: Floats) -> tuple[Floats, Floats]:
        from scipy.special import stdtr

        return stdtr(self.degrees_of_freedom, -statistic), stdtr(self.degrees_of_freedom, statistic)

    def critical(self, alpha: float, sign: int) -> Floats:
        from scipy.special import stdtrit

        return np.array([-sign * stdtrit(self.degrees_of_freedom, alpha)])


def drawn(values: Floats) -> ResampledReference:
    """Take the random resamples of one data set."""
    return ResampledReference(
        values[None], np.array([len(values)]), np.array([False]), np.isnan(values).sum(keepdims=True)
    )


@dataclass(frozen=True, eq=False)
class ExtremesReference:
    """The distributions of the largest and of the smallest of several studentized statistics."""

    largest: ResampledReference
    smallest: ResampledReference

    def tails(self, statistic: Floats) -> tuple[Floats, Floats]:
        return self.largest.tails(statistic)[0], self.smallest.tails(statistic)[1]

    def critical(self, alpha: float, sign: int) -> Floats:
        return (self.largest if sign > 0 else self.smallest).critical(alpha, sign)


def extremes_of(statistics: Iterable[Floats]) -> ExtremesReference:
    """Take each statistic's resamples, which must come from the same draws."""
    rest = iter(statistics)
    largest = smallest = next(rest)
    for values in rest:
        largest, smallest = np.maximum(largest, values), np.minimum(smallest, values)
    return ExtremesReference(drawn(largest), drawn(smallest))
