"""A p-value's Monte Carlo error, and the resamples that bring it down to a wanted size."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jpaired._support import checks
from jpaired._support.arrays import Floats
from jpaired.estimands import ResamplingJob
from jpaired.inference._references import references
from jpaired.options import Plan
from jpaired.resampling import TiltedDraws, derive_seed, resample
from jpaired.rules import (
    MonteCarloPValue,
    ResampledReference,
    StudentizedRule,
    counted_pvalue,
    pvalue,
    resamples_of,
    sides_of,
    tolerance,
)
from jpaired.rules.scales import ROUNDING

# Beyond this many plain resamples, tilted ones are the quicker way.
_MOST_BEFORE_TILTING = 500_000
# By this many resamples it is clear whether the limit will be enough.
_ENOUGH_TO_JUDGE = 2_000_000
_PILOT, _PILOT_ROUNDS, _LEAST_TILTED, _MOST_IN_A_ROUND = 512, 9, 8192, 2**20
# An error that rests on fewer resamples than this, in effect, is not believed.
_LEAST_EFFECTIVE = 200
_MARGIN = 1.1
_SMALL_TAIL, _VAGUE = 0.05, 0.3


def _needed(found: MonteCarloPValue, size: int, precision: float) -> float:
    return size * (found.error / found.value / precision) ** 2


def _hopeless(needed: float, size: int) -> bool:
    return needed > 4 * checks.MAX_RESAMPLES and size >= _ENOUGH_TO_JUDGE


def draw_until(
    precision: float,
    reference: ResampledReference,
    redraw: Callable[[int], ResampledReference],
    judge: Callable[[ResampledReference], MonteCarloPValue],
) -> ResampledReference:
    """Lengthen the run until it is precise, or clearly cannot be within the limit. It keeps its first resamples."""
    most = checks.MAX_RESAMPLES
    while True:
        size = reference.sizes.item()
        needed = _needed(judge(reference), size, precision)
        if not needed > size or size >= most or _hopeless(needed, size):
            return reference
        reference = redraw(min(math.ceil(_MARGIN * needed), 100 * size, most))


class _TiltedSampler:
    """Importance sampling of the swaps beyond a statistic, on its upper (+1) or lower (-1) side."""

    def __init__(
        self, job: ResamplingJob, output: int, plan: Plan, statistic: Floats, sign: int, gains: Floats
    ) -> None:
        self._job, self._output, self._plan, self._sign = job, output, plan, sign
        self._edge = (sign * statistic - tolerance(statistic)).item()
        self._gains = sign * gains / np.linalg.norm(gains)

    def _log_terms(self, tilt: float, stream: int, first: int, count: int) -> Floats:
        """Return the log weights of those resamples that are at least as extreme."""
        draws = TiltedDraws(
            *("swaps", self._job.n, count, derive_seed(self._plan.seed, stream), np.array([count]), np.array([False])),
            gains=tilt * self._gains,
            first=first,
            scores=np.empty(count),
        )
        values = resample(self._job.statistic, self._job.data, draws, self._plan.execution)[self._output, 0]
        return draws.log_weights()[~(self._sign * values < self._edge)]

    def _tilt(self) -> float:
        """Bisect for the tilt that centres the real statistic on the observed one, whatever the null value."""
        sizes = np.abs(self._gains[np.abs(self._gains) > ROUNDING])
        low = high = 0.25
        while np.sum(1 - np.tanh(high * sizes)) > 0.5:  # until hardly a coin falls against the tilt
            high *= 1.25
        for _ in range(_PILOT_ROUNDS):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if len(self._log_terms(middle, 3, 0, _PILOT)) < 0.35 * _PILOT else (low, middle)
        return high

    def estimate(self, precision: float) -> MonteCarloPValue | None:
        """Return None where no resample is as extreme."""
        tilt, size, wanted = self._tilt(), 0, _LEAST_TILTED
        log_sum = log_squares = -math.inf
        while size < wanted:
            count = min(wanted - size, _MOST_IN_A_ROUND)
            terms, size = self._log_terms(tilt, 4, size, count), size + count
            log_sum = np.logaddexp.reduce(terms, initial=log_sum)
            log_squares = np.logaddexp.reduce(2 * terms, initial=log_squares)
            if log_sum == -math.inf:
                return None
            effective = math.exp(2 * log_sum - log_squares)
            relative = math.sqrt(max(1 / effective - 1 / size, 0.0))
            needed = size * max((relative / precision) ** 2, _LEAST_EFFECTIVE / effective)
            if needed > size and not _hopeless(needed, size):
                wanted = min(math.ceil(_MARGIN * needed), 20 * size, checks.MAX_RESAMPLES)
            else:
                wanted = size
        value = max(math.exp(log_sum) / size, 2.0 ** -len(self._gains))
        return MonteCarloPValue(value, value * relative, size)


def sharpen(
    rule: StudentizedRule,
    alternative: str,
    plan: Plan,
    job: ResamplingJob,
    output: int = 0,
    gains: Callable[[], Floats] | None = None,
) -> tuple[StudentizedRule, MonteCarloPValue | None]:
    """Return the rule with as many plain resamples as are of use, and a p-value from tilted ones if it needs them."""
    reference, precision, sides = resamples_of(rule), plan.precision, sides_of(alternative)
    if reference is None or precision is None:
        return rule, None

    def judge(own: ResampledReference) -> MonteCarloPValue:
        return counted_pvalue(pvalue(replace(rule, reference=own), alternative).item(), sides, own)

    def redraw(size: int) -> ResampledReference:
        return references(plan._replace(n_resamples=size), job)[output]

    found, swaps = judge(reference), 2.0 ** min(job.n_coins.item(), 62)
    needed = _needed(found, reference.sizes.item(), precision)
    # A handful of extreme resamples says too little about how many are needed.
    needed = math.inf if needed > reference.sizes.item() and found.error > _VAGUE * found.value else needed
    if gains is not None and min(needed, swaps) > _MOST_BEFORE_TILTING and found.value < sides * _SMALL_TAIL:
        slopes, (greater, less) = gains(), rule.tails()
        if np.isfinite(slopes).all() and slopes.any():
            tilting = _TiltedSampler(job, output, plan, rule.statistic(), 1 if greater < less else -1, slopes)
            if tilted := tilting.estimate(precision):
                return rule, MonteCarloPValue(min(1.0, sides * tilted.value), sides * tilted.error, tilted.n_tilted)
            return rule, None  # the statistic lies beyond all swaps, so more of them would not help
    return replace(rule, reference=draw_until(precision, reference, redraw, judge)), None
