"""More resamples, plain or tilted, until a p-value's Monte Carlo error has the wanted size."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jpaired._support import checks
from jpaired._support.arrays import Floats
from jpaired.estimands import ResamplingJob
from jpaired.inference._references import count_swaps, execution_for, references
from jpaired.inference._tests import Test
from jpaired.options import Options, sides_of
from jpaired.resampling import TiltedDraws, derive_seed, resample
from jpaired.rules import (
    CasesRule,
    MonteCarloPValue,
    Rule,
    StudentizedRule,
    cases_of,
    counted_pvalue,
    deciding_number,
    over_cases,
    pvalue,
    resamples_of,
)
from jpaired.rules.references import ResampledReference, tolerance
from jpaired.rules.scales import ROUNDING

# Beyond this many plain resamples, tilted ones are the quicker way.
_MOST_BEFORE_TILTING = 500_000
# Tilting serves a tail below this.
_SMALL_TAIL = 0.05
# With a larger relative error, the few extreme resamples say too little about how many are needed.
_VAGUE = 0.3
# By this many resamples it is clear whether the limit will be enough.
_ENOUGH_TO_JUDGE = 2_000_000
# Draw a little more than seems needed, so that one more round usually ends the run.
_MARGIN = 1.1

_PILOT_SIZE = 512
_PILOT_ROUNDS = 9
_LEAST_TILTED = 8192
_MOST_IN_A_ROUND = 2**20
# An error that rests on fewer resamples than this, in effect, is not believed.
_LEAST_EFFECTIVE = 200
# The pilot and the main run each have a stream of random numbers.
_PILOT_STREAM = 3
_MAIN_STREAM = 4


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


def pvalue_against(rule: StudentizedRule, side: str, reference: ResampledReference) -> MonteCarloPValue:
    value = pvalue(replace(rule, reference=reference), side).item()
    return counted_pvalue(value, sides_of(side), reference)


class _TiltedSampler:
    """Importance sampling of the swaps beyond a rule's statistic, in its smaller tail."""

    def __init__(self, rule: StudentizedRule, job: ResamplingJob, output: int, options: Options, gains: Floats) -> None:
        self._job = job
        self._output = output
        self._options = options
        greater, less = rule.tails()
        self._sign = 1 if greater < less else -1
        statistic = rule.statistic()
        self._edge = (self._sign * statistic - tolerance(statistic)).item()
        self._gains = self._sign * gains / np.linalg.norm(gains)

    def _log_terms(self, tilt: float, stream: int, first: int, count: int) -> Floats:
        """Return the log weights of those resamples that are at least as extreme."""
        draws = TiltedDraws(
            scheme="swaps",
            n=self._job.n,
            n_resamples=count,
            seed=derive_seed(self._options.seed, stream),
            sizes=np.array([count]),
            enumerated=np.array([False]),
            gains=tilt * self._gains,
            first=first,
            scores=np.empty(count),
        )
        execution = execution_for(self._options, "permutation")
        values = resample(self._job.statistic, self._job.data, draws, execution)[self._output, 0]
        less_extreme = self._sign * values < self._edge  # false for NaN, which counts as extreme
        return draws.log_weights()[~less_extreme]

    def _tilt(self) -> float:
        """Bisect for the tilt that centres the real statistic on the observed one, whatever the null value."""
        sizes = np.abs(self._gains[np.abs(self._gains) > ROUNDING])
        low = 0.25
        high = low
        while np.sum(1 - np.tanh(high * sizes)) > 0.5:  # until hardly a coin falls against the tilt
            high *= 1.25
        for _ in range(_PILOT_ROUNDS):
            middle = math.sqrt(low * high)
            n_extreme = len(self._log_terms(middle, _PILOT_STREAM, 0, _PILOT_SIZE))
            if n_extreme < 0.35 * _PILOT_SIZE:
                low = middle
            else:
                high = middle
        return high

    def estimate(self, precision: float) -> MonteCarloPValue | None:
        """Return the tail's probability, or None where no resample is as extreme."""
        tilt = self._tilt()
        size = 0
        wanted = _LEAST_TILTED
        log_sum = -math.inf
        log_squares = -math.inf
        while size < wanted:
            count = min(wanted - size, _MOST_IN_A_ROUND)
            terms = self._log_terms(tilt, _MAIN_STREAM, size, count)
            size += count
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


def _tilting_pays(found: MonteCarloPValue, size: int, precision: float, sides: int, job: ResamplingJob) -> bool:
    needed = _needed(found, size, precision)
    if needed > size and found.error > _VAGUE * found.value:
        needed = math.inf
    return min(needed, count_swaps(job).item()) > _MOST_BEFORE_TILTING and found.value < sides * _SMALL_TAIL


def _sharpen_one(
    test: Test,
    rule: StudentizedRule,
    options: Options,
    job: ResamplingJob,
    output: int,
    find_gains: Callable[[], Floats],
) -> tuple[StudentizedRule, MonteCarloPValue | None]:
    """Return the rule with as many plain resamples as are of use, and a p-value from tilted ones if it needs them."""
    reference = resamples_of(rule)
    precision = options.precision
    if reference is None or precision is None:
        return rule, None
    judge = partial(pvalue_against, rule, test.measure.words.side(options.alternative))
    sides = options.sides

    if test.method == "permutation" and _tilting_pays(judge(reference), reference.sizes.item(), precision, sides, job):
        gains = find_gains()
        if np.isfinite(gains).all() and gains.any():
            tail = _TiltedSampler(rule, job, output, options, gains).estimate(precision)
            if tail is None:
                return rule, None  # the statistic lies beyond all swaps, so more of them would not help
            return rule, MonteCarloPValue(min(1.0, sides * tail.value), sides * tail.error, tail.n_tilted)

    def redraw(size: int) -> ResampledReference:
        return references(job, replace(options, n_resamples=size), test.method)[output]

    return replace(rule, reference=draw_until(precision, reference, redraw, judge)), None


def sharpen(
    test: Test,
    rule: StudentizedRule | CasesRule,
    options: Options,
    jobs: Sequence[ResamplingJob],
    output: int,
    find_gains: Callable[[], Floats],
) -> tuple[Rule, MonteCarloPValue | None]:
    """`jobs` has one for each case. Only the case that gives the p-value needs more resamples."""
    words = test.measure.words
    number, side = deciding_number(rule, words.side(options.alternative))
    cases = cases_of(rule)
    for_that_side = replace(options, alternative=words.side(side))
    cases[number], tilted = _sharpen_one(test, cases[number], for_that_side, jobs[number], output, find_gains)
    return over_cases(rule.estimate, cases), tilted
