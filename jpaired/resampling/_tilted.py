"""Swaps from tilted coins, with the likelihood ratios that undo the tilt."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jpaired.resampling._draws import Draws

# The tilts that the resamples take in turn. The milder ones bound the weight of a resample that the main one misses.
MIXTURE = np.array([1.0, 1.0, 0.9, 1.0, 1.1, 1.0, 0.75, 0.4])
_COINS_AT_A_TIME = 2**17


@dataclass(frozen=True, kw_only=True)
class TiltedDraws(Draws):
    """Swaps of one data set, in which coin i swaps with probability 1 / (1 + exp(2 gains[i])), at the main tilt.

    Attributes:
        first: the number of the first resample in the stream. Each takes a word for each coin.
        scores: filled in with each resample's sum of the gains, negated where swapped.
    """

    gains: NDArray[np.float64]
    first: int
    scores: NDArray[np.float64]

    def fill(self, words: NDArray[np.uint64], start: int, count: int) -> None:
        n_coins = len(self.gains)
        start_in_stream = self.first + start
        stream = np.random.PCG64DXSM(self.seed)
        stream.advance(start_in_stream * n_coins)
        generator = np.random.Generator(stream)
        chances = (1 - np.tanh(MIXTURE[:, None] * self.gains)) / 2
        as_bytes = words[0].view(np.uint8)
        piece = max(1, _COINS_AT_A_TIME // n_coins)
        for done in range(0, count, piece):
            size = min(piece, count - done)
            numbers = start_in_stream + np.arange(done, done + size)
            swapped = generator.random((size, n_coins)) < chances[numbers % len(MIXTURE)]
            packed = np.packbits(swapped, -1, bitorder="little")
            as_bytes[done : done + size, : packed.shape[1]] = packed
            swapped_gains = np.einsum("ij,j->i", swapped, self.gains)
            self.scores[numbers - self.first] = self.gains.sum() - 2 * swapped_gains

    def log_weights(self) -> NDArray[np.float64]:
        """Return the log of each resample's chance under fair coins, over its chance under the mixture."""
        tilts = MIXTURE[:, None] * self.gains
        log_cosh = (np.logaddexp(tilts, -tilts) - np.log(2)).sum(-1, keepdims=True)
        log_ratios = MIXTURE[:, None] * self.scores - log_cosh  # each tilt against fair coins
        return np.asarray(np.log(len(MIXTURE)) - np.logaddexp.reduce(log_ratios))
