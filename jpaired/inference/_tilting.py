"""Importance sampling of the swaps or shuffles beyond a statistic."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats
from jpaired.estimands import ResamplingJob
from jpaired.inference._references import execution_for
from jpaired.inference._run_length import next_size, resamples_needed
from jpaired.options import Options
from jpaired.resampling import Tilt, TiltedDraws, TiltedShuffles, TiltedSwaps, derive_seed, resample
from jpaired.rules import MonteCarloPValue, StudentizedRule
from jpaired.rules.references import tolerance
from jpaired.rules.scales import ROUNDING

# Beyond this many plain resamples, tilted ones are the quicker way.
_MOST_BEFORE_TILTING = 500_000
# Tilting serves a tail below this.
_SMALL_TAIL = 0.05
# With a larger relative error, the few extreme resamples say too little about how many are needed.
_VAGUE = 0.3

_PILOT_SIZE = 512
_FIRST_STRENGTH = 1.5
_CLIMB = 1.5
_BISECTIONS = 4
# The share of extreme resamples at which a tilt is strong enough.
_CENTRED = 0.35
_LEAST_TILTED = 8192
_MOST_IN_A_ROUND = 2**20
# An error that rests on fewer resamples than this, in effect, is not believed.
_LEAST_EFFECTIVE = 200
# The pilot and the main run of each tail have their own random numbers.
_STREAMS = {+1: (3, 4), -1: (8, 9)}


def tilting_pays(found: MonteCarloPValue, size: int, precision: float, sides: int, n_possible: float) -> bool:
    """`n_possible` is the size of an enumeration, where there is one."""
    needed = resamples_needed(found, size, precision)
    if needed > size and found.error > _VAGUE * found.value:
        needed = math.inf
    return min(needed, n_possible) > _MOST_BEFORE_TILTING and found.value < sides * _SMALL_TAIL


class _Pilot(NamedTuple):
    """A short run at one tilt. Pilots sort by their effective number of extreme resamples."""

    effective: float
    strength: float
    is_centred: bool


@dataclass(frozen=True, eq=False)
class TiltedTail:
    """The chance that a job's output is at least `statistic` (`sign` +1), or at most that (-1).

    Attributes:
        gains: what each coin adds to the statistic, to first order: unswapped, or in the second group.
        group_size: for shuffles, the size of the second group.
    """

    job: ResamplingJob
    output: int
    statistic: float
    sign: int
    gains: Floats
    options: Options
    label: str
    group_size: int | None = None

    @cached_property
    def _directions(self) -> Floats:
        """A shuffle's gains count from those that just make it into the most extreme group."""
        gains = self.sign * self.gains / np.linalg.norm(self.gains)
        if self.group_size is None:
            return gains
        descending = np.sort(gains)[::-1]
        return gains - descending[self.group_size - 1 : self.group_size + 1].mean()

    def _tilted(self, strength: float) -> Tilt:
        gains = strength * self._directions
        return TiltedSwaps(gains) if self.group_size is None else TiltedShuffles(gains, self.group_size)

    def _draw(self, tilt: Tilt, stream: int, first: int, count: int) -> tuple[Floats, NDArray[np.bool_]]:
        """Return the resamples' log weights, and which are at least as extreme."""
        draws = TiltedDraws(
            scheme="swaps",
            n=self.job.n,
            n_resamples=count,
            seed=derive_seed(self.options.seed, stream),
            sizes=np.array([count]),
            enumerated=np.array([False]),
            tilt=tilt,
            first=first,
            log_weights=np.empty(count),
        )
        values = resample(self.job.statistic, self.job.data, draws, execution_for(self.options, self.label))
        edge = self.sign * self.statistic - tolerance(np.array(self.statistic))
        less_extreme = self.sign * values[self.output, 0] < edge  # false for NaN, which counts as extreme
        return draws.log_weights, ~less_extreme

    def _pilot(self, strength: float, stream: int) -> _Pilot:
        log_weights, is_extreme = self._draw(self._tilted(strength), stream, 0, _PILOT_SIZE)
        terms = log_weights[is_extreme & np.isfinite(log_weights)]
        effective = 0.0
        if terms.size:
            effective = math.exp(2 * np.logaddexp.reduce(terms) - np.logaddexp.reduce(2 * terms))
        return _Pilot(effective=effective, strength=strength, is_centred=bool(is_extreme.mean() >= _CENTRED))

    def _strength(self, stream: int) -> float:
        """Find the weakest tilt that centres the real statistic on the observed one, whatever the null value.

        A ratio's statistic can fall again under a strong tilt. If none centres it, the most effective one serves.
        """
        sizes = np.abs(self._directions[np.abs(self._directions) > ROUNDING])
        pilots = [self._pilot(_FIRST_STRENGTH, stream)]
        # Beyond the last strength, hardly a coin falls against the tilt.
        while not pilots[-1].is_centred and np.sum(1 - np.tanh(pilots[-1].strength * sizes)) > 0.5:
            pilots.append(self._pilot(_CLIMB * pilots[-1].strength, stream))
        if not pilots[-1].is_centred:
            return max(pilots).strength
        high = pilots[-1].strength
        low = high / _CLIMB
        for _ in range(_BISECTIONS):
            middle = math.sqrt(low * high)
            if self._pilot(middle, stream).is_centred:
                high = middle
            else:
                low = middle
        return high

    def estimate(self, precision: float, beside: float = 0.0) -> MonteCarloPValue | None:
        """Return None where no resample is as extreme. The precision is that of the sum with a tail `beside`."""
        pilot_stream, main_stream = _STREAMS[self.sign]
        tilt = self._tilted(self._strength(pilot_stream))
        size = 0
        wanted = _LEAST_TILTED
        log_sum = -math.inf
        log_squares = -math.inf
        while size < wanted:
            count = min(wanted - size, _MOST_IN_A_ROUND)
            log_weights, is_extreme = self._draw(tilt, main_stream, size, count)
            size += count
            log_sum = np.logaddexp.reduce(log_weights[is_extreme], initial=log_sum)
            log_squares = np.logaddexp.reduce(2 * log_weights[is_extreme], initial=log_squares)
            if log_sum == -math.inf:
                return None
            effective = math.exp(2 * log_sum - log_squares)
            relative = math.sqrt(max(1 / effective - 1 / size, 0.0))
            value = max(math.exp(log_sum) / size, 2.0 ** -len(self.gains))
            share = value / (value + 2 * beside) if beside else 1.0
            needed = size * share * max((relative / precision) ** 2, _LEAST_EFFECTIVE / effective)
            wanted = next_size(size, needed, effective)
        return MonteCarloPValue(value, value * relative, size)


def can_tilt(gains: Floats) -> bool:
    return bool(np.isfinite(gains).all() and gains.any())


def smaller_tail(rule: StudentizedRule) -> int:
    greater, less = rule.tails()
    return +1 if greater < less else -1


def for_sides(tail: MonteCarloPValue, sides: int) -> MonteCarloPValue:
    return MonteCarloPValue(min(1.0, sides * tail.value), sides * tail.error, tail.n_tilted)
