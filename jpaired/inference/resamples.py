"""The reference distributions that resampling gives."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support import checks
from jpaired._support.arrays import Floats
from jpaired.estimands.fit import ResamplingJob
from jpaired.inference.tests import Test
from jpaired.options import Options, sides_of
from jpaired.resampling.draws import Draws, derive_seed
from jpaired.resampling.engine import Execution, resample
from jpaired.resampling.tilting import Tilt, TiltedDraws, TiltedShuffles, TiltedSwaps
from jpaired.results.references import ResampledReference, tolerance
from jpaired.results.rules import (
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
from jpaired.results.scales import ROUNDING


def execution_for(options: Options, label: str, device: Any = None) -> Execution:
    return Execution(label=label if options.progress else None, batch_size=options.batch_size, device=device)


def count_swaps(job: ResamplingJob) -> NDArray[np.int64]:
    """Count each data set's possible swaps, as far as an integer can."""
    return 2 ** np.minimum(job.n_coins, 62)


def references(
    job: ResamplingJob, options: Options, label: str, *, first_set: int = 0, device: Any = None
) -> list[ResampledReference]:
    """Return a reference for each output of the job. Swaps are enumerated where that is no more work.

    `label` names the progress line, and `first_set` is the number of the job's first data set in a simulation.
    """
    swaps = count_swaps(job)
    exact = (swaps <= options.n_resamples) & (job.statistic.scheme == "swaps")
    sizes = np.where(exact, swaps, options.n_resamples)
    draws = Draws(
        scheme=job.statistic.scheme,
        n=job.n,
        n_resamples=options.n_resamples,
        seed=options.seed,
        sizes=sizes,
        enumerated=exact,
        first_set=first_set,
    )
    filling = sizes.max() - sizes  # the NaNs after a data set's last resample
    found = []
    for values in resample(job.statistic, job.data, draws, execution_for(options, label, device)):
        undefined = np.isnan(values).sum(-1) - filling if job.may_fail else 0
        found.append(ResampledReference(values, sizes, exact, undefined))
    return found


# Draw a little more than seems needed, so that one more round usually ends the run.
_MARGIN = 1.1
_MOST_GROWTH = 20
_GROWTH_IN_DOUBT = 4


def resamples_needed(found: MonteCarloPValue, size: int, precision: float) -> float:
    return size * (found.error / found.value / precision) ** 2


def next_size(size: int, needed: float, n_extreme: float) -> int:
    """Return the size that a run should grow to, or its own if it is done, or clearly cannot be within the limit.

    `needed` rests on `n_extreme` resamples, in effect. It allows for that count being short by two standard errors.
    """
    most = checks.MAX_RESAMPLES
    least_needed = needed * n_extreme / (math.sqrt(n_extreme) + 1.2) ** 2
    if not needed > size or least_needed > most:
        return size
    growth = _GROWTH_IN_DOUBT if needed > most else _MOST_GROWTH
    return min(math.ceil(_MARGIN * needed), growth * size, most)


def draw_until(
    precision: float,
    reference: ResampledReference,
    redraw: Callable[[int], ResampledReference],
    judge: Callable[[ResampledReference], MonteCarloPValue],
) -> ResampledReference:
    """Lengthen the run as `next_size` says. It keeps its first resamples."""
    while True:
        size = reference.sizes.item()
        found = judge(reference)
        if not found.error > 0:
            return reference
        wanted = next_size(size, resamples_needed(found, size, precision), (found.value / found.error) ** 2)
        if wanted <= size:
            return reference
        reference = redraw(wanted)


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


def pvalue_against(rule: StudentizedRule, side: str, reference: ResampledReference) -> MonteCarloPValue:
    value = pvalue(replace(rule, reference=reference), side).item()
    return counted_pvalue(value, sides_of(side), reference)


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

    pays = tilting_pays(judge(reference), reference.sizes.item(), precision, sides, count_swaps(job).item())
    if test.method == "permutation" and pays:
        gains = find_gains()
        if can_tilt(gains):
            sampler = TiltedTail(job, output, rule.statistic().item(), smaller_tail(rule), gains, options, test.label)
            tail = sampler.estimate(precision)
            if tail is not None:
                return rule, for_sides(tail, sides)

    def redraw(size: int) -> ResampledReference:
        return references(job, replace(options, n_resamples=size), test.label)[output]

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
