"""Importance sampling of swaps and shuffles by exponential tilting, with the likelihood ratios that undo the tilt.

Both are drawn in NumPy, and reach a kernel as one indicator for each unit: swapped, or in the second group.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats
from jpaired.resampling.draws import Draws

# The multiples of the main tilt that the resamples take in turn. The milder ones bound the weight of a resample that
# is unlikely under the main one.
_MIXTURE = np.array([1.0, 1.0, 0.9, 1.0, 1.1, 1.0, 0.75, 0.4])
_INDICATORS_AT_A_TIME = 2**19
# The table of a shuffle grows as the square of this.
_MOST_CONDITIONED = 1024


class Tilt(Protocol):
    """A distribution of the indicators for each entry of the mixture."""

    @property
    def n_indicators(self) -> int: ...

    def draw(self, uniforms: Floats, entries: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Turn a row of uniforms into indicators, under each row's entry of the mixture."""

    def log_ratios(self, indicators: NDArray[np.bool_]) -> Floats:
        """For each entry and row, return the log likelihood ratio of that tilt against none."""


class TiltedSwaps:
    """At the main tilt, unit i is swapped with probability 1 / (1 + exp(2 gains[i]))."""

    def __init__(self, gains: Floats) -> None:
        self.n_indicators = len(gains)
        self._gains = gains
        tilts = _MIXTURE[:, None] * gains
        self._chances = (1 - np.tanh(tilts)) / 2
        self._log_cosh = (np.logaddexp(tilts, -tilts) - np.log(2)).sum(-1, keepdims=True)

    def draw(self, uniforms: Floats, entries: NDArray[np.int64]) -> NDArray[np.bool_]:
        return uniforms < self._chances[entries]

    def log_ratios(self, indicators: NDArray[np.bool_]) -> Floats:
        scores = self._gains.sum() - 2 * np.einsum("ij,j->i", indicators, self._gains)
        return _MIXTURE[:, None] * scores - self._log_cosh


def _with_expected_count(log_odds: Floats, count: int) -> Floats:
    """Shift each row of log odds until that many of its indicators are expected."""
    reach = np.abs(log_odds).max() + math.log(log_odds.shape[1])
    shift = np.zeros((len(log_odds), 1))
    for _ in range(40):
        expected = np.sum(1 + np.tanh((log_odds + shift) / 2), -1, keepdims=True) / 2
        reach /= 2
        shift -= np.sign(expected - count) * reach
    return log_odds + shift


class TiltedShuffles:
    """Chooses `size` units for the second group, each with odds of exp(2 gains[i]) at the main tilt.

    This is conditional Bernoulli sampling. In large data most indicators are drawn independently, and an evenly spaced
    selection is then drawn conditionally, to make up the size. A resample in which that fails has no weight.
    """

    def __init__(self, gains: Floats, size: int) -> None:
        self.n_indicators = len(gains)
        self._size = size
        self._log_odds = _with_expected_count(2 * _MIXTURE[:, None] * gains, size)
        places = np.linspace(0, len(gains) - 1, min(len(gains), _MOST_CONDITIONED)).round().astype(int)
        self._conditioned = np.argsort(gains, kind="stable")[places]
        self._is_free = ~np.isin(np.arange(len(gains)), self._conditioned)
        self._log_of_free = np.logaddexp(0, self._log_odds[:, self._is_free]).sum(-1, keepdims=True)
        # For each conditioned indicator and each number still needed: the chance that it is 1. `log_sums` holds the
        # log of the summed odds of all choices of so many among the indicators from there on.
        most = min(size, len(places))
        log_sums = np.full((len(_MIXTURE), most + 1), -np.inf)
        log_sums[:, 0] = 0
        self._chances = np.zeros((len(places), *log_sums.shape))
        for place in reversed(range(len(places))):
            reachable = slice(1, min(most, len(places) - place) + 1)
            with_this_one = self._log_odds[:, [self._conditioned[place]]] + log_sums[:, : reachable.stop - 1]
            log_sums[:, reachable] = np.logaddexp(log_sums[:, reachable], with_this_one)
            self._chances[place, :, reachable] = np.exp(with_this_one - log_sums[:, reachable])
        self._log_sums = log_sums

    def draw(self, uniforms: Floats, entries: NDArray[np.int64]) -> NDArray[np.bool_]:
        chances_if_free = self._is_free * (1 + np.tanh(self._log_odds / 2)) / 2
        indicators = uniforms < chances_if_free[entries]
        needed = np.clip(self._size - indicators.sum(-1), 0, self._log_sums.shape[1] - 1)
        for indicator, chances in zip(self._conditioned, self._chances, strict=True):
            indicators[:, indicator] = uniforms[:, indicator] < chances[entries, needed]
            needed -= indicators[:, indicator]
        return indicators

    def log_ratios(self, indicators: NDArray[np.bool_]) -> Floats:
        n = self.n_indicators
        log_choices = math.lgamma(n + 1) - math.lgamma(self._size + 1) - math.lgamma(n - self._size + 1)
        of_conditioned = self._log_sums[:, indicators[:, self._conditioned].sum(-1)]
        log_chances = np.einsum("ej,ij->ei", self._log_odds, indicators) - self._log_of_free - of_conditioned
        return np.where(indicators.sum(-1) == self._size, log_chances + log_choices, np.inf)


@dataclass(frozen=True, kw_only=True)
class TiltedDraws(Draws):
    """The tilted resamples of one data set.

    Attributes:
        first: the number of the first resample in the stream. Each takes a word for each indicator.
        log_weights: filled in with the log of each resample's chance without a tilt, over that under the mixture.
    """

    tilt: Tilt
    first: int
    log_weights: Floats

    @property
    def is_plain_stream(self) -> bool:
        return False

    def fill(self, words: NDArray[np.uint64], start: int, count: int) -> None:
        n_indicators = self.tilt.n_indicators
        start_in_stream = self.first + start
        stream = np.random.PCG64DXSM(self.seed)
        stream.advance(start_in_stream * n_indicators)
        generator = np.random.Generator(stream)
        as_bytes = words[0].view(np.uint8)
        piece = max(1, _INDICATORS_AT_A_TIME // n_indicators)
        for done in range(0, count, piece):
            size = min(piece, count - done)
            numbers = start_in_stream + np.arange(done, done + size)
            indicators = self.tilt.draw(generator.random((size, n_indicators)), numbers % len(_MIXTURE))
            packed = np.packbits(indicators, -1, bitorder="little")
            as_bytes[done : done + size, : packed.shape[1]] = packed
            mixed = np.logaddexp.reduce(self.tilt.log_ratios(indicators)) - math.log(len(_MIXTURE))
            self.log_weights[numbers - self.first] = -mixed
