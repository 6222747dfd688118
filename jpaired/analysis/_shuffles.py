"""Shuffles of some groups' labels: plain ones, and for two groups tilted ones."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from jpaired._support.arrays import Floats, take, unsort
from jpaired.analysis._between import shuffle_job
from jpaired.data import joined
from jpaired.designs import by_unit, count_units
from jpaired.inference import FittedPairs, Test, TiltedTail, can_tilt, references, tilting_pays
from jpaired.options import Options
from jpaired.rules import MonteCarloPValue
from jpaired.rules.references import ResampledReference

_WALD = 0
_CONTRAST = 1


class Shuffles:
    """The reference group comes first. One run serves Wald's statistic and the contrast, and is kept for both."""

    def __init__(self, groups: Sequence[FittedPairs], test: Test, options: Options) -> None:
        self._pooled = FittedPairs(joined([group.pairs for group in groups]))
        self._sizes = [count_units(group.sets) for group in groups]
        self._test = test
        self._options = options
        self._label = f"groups' {test.measure.words.short} by shuffles"
        self._longest: list[ResampledReference] = []
        self._tails: dict[tuple[float, int, float], MonteCarloPValue | None] = {}

    def _first(self, output: int, size: int) -> ResampledReference:
        if not self._longest or self._longest[output].sizes.item() < size:
            job = shuffle_job(self._pooled, self._test, self._sizes)
            self._longest = references(job, replace(self._options, n_resamples=size), self._label)
        return ResampledReference(self._longest[output].values[:, :size], np.array([size]), exact=np.array([False]))

    def of_wald(self, size: int) -> ResampledReference:
        return self._first(_WALD, size)

    def of_contrast(self, size: int) -> ResampledReference:
        return self._first(_CONTRAST, size)

    @cached_property
    def _gains(self) -> Floats:
        """Return each unit's influence on the pooled estimate, in the order of the draws."""
        test = self._test
        influence = by_unit(self._pooled.fit(test.measure, test.parameters).influence, self._pooled.design)
        bound = self._pooled.general(test.measure).bind(self._pooled.sets, test.parameters, False)
        [gains] = unsort(take(influence, bound.order), bound.number[:, : sum(self._sizes)])
        return gains

    def should_tilt(self, found: MonteCarloPValue, sides: int) -> bool:
        """Take the p-value of the first plain run."""
        precision = self._options.precision
        if precision is None or len(self._sizes) != 2:
            return False
        return tilting_pays(found, self._options.n_resamples, precision, sides, math.inf) and can_tilt(self._gains)

    def tail(self, contrast: float, sign: int, beside: float = 0.0) -> MonteCarloPValue | None:
        """Return the chance of a contrast at least (+1) or at most (-1) this one, or None if no shuffle gave one."""
        assert self._options.precision is not None
        if (contrast, sign, beside) not in self._tails:
            job = shuffle_job(self._pooled, self._test, self._sizes, "swaps")
            tail = TiltedTail(job, _CONTRAST, contrast, sign, self._gains, self._options, self._label, self._sizes[1])
            self._tails[contrast, sign, beside] = tail.estimate(self._options.precision, beside)
        return self._tails[contrast, sign, beside]

    def both_tails(self, contrast: float) -> MonteCarloPValue | None:
        """Wald's statistic of two groups is the contrast's square."""
        sign = 1 if contrast > 0 else -1
        near = self.tail(contrast, sign)
        if near is None:
            return None
        far = self.tail(-contrast, -sign, beside=near.value)
        if far is None:
            return near
        return MonteCarloPValue(near.value + far.value, math.hypot(near.error, far.error), near.n_tilted + far.n_tilted)
