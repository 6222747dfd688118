"""The statistics of several estimates at once: Wald's quadratic form, and the most extreme studentized statistic.

Families, bands, groups and regression terms all use these two. `xp` is NumPy for the data and `jax.numpy` for the
resamples.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats
from jpaired._support.notes import Note
from jpaired.results.references import ExtremesReference, Reference, StudentReference, drawn, tolerance


class JointFit(NamedTuple):
    """k estimates, of shape (k,), and each independent unit's influence on them, of shape (units, k).

    Both may have a last axis of resamples.
    """

    estimate: Any
    influence: Any


class GlobalTest(NamedTuple):
    """The test that all of several null values are true."""

    statistic: float
    pvalue: float
    pvalue_error: float | None = None
    n_resamples: int | None = None
    notes: tuple[Note, ...] = ()
    degrees_of_freedom: int | None = None


# Wald's statistic.

# An estimate is redundant if the earlier ones leave less than this share of its standard error.
_REDUNDANT = 1e-7


class Wald(NamedTuple):
    statistic: Any
    rank: Any


def wald(xp: Any, fit: JointFit) -> Wald:
    """Return estimate' V^- estimate and the rank of V, where V = influence' influence is the covariance.

    Each step takes the first estimate's squared z, and removes what it explains from the later ones (Gram-Schmidt).
    Skipping the redundant ones gives a generalised inverse.
    """
    estimate, influence = fit
    statistic = 0.0
    rank = 0
    for whole_variance in xp.sum(influence**2, 0):
        first = influence[:, :1]
        [variance] = xp.sum(first**2, 0)
        is_new = variance > _REDUNDANT**2 * whole_variance
        precision = xp.where(is_new, 1 / xp.where(is_new, variance, 1.0), 0.0)
        statistic = statistic + estimate[0] ** 2 * precision
        rank = rank + is_new
        slopes = xp.sum(first * influence[:, 1:], 0) * precision
        estimate = estimate[1:] - slopes * estimate[:1]
        influence = influence[:, 1:] - slopes[None] * first
    return Wald(statistic, rank)


# The most extreme statistic (max-T; Westfall and Young 1993).


class RunningExtremes:
    """Each resample's largest and smallest statistic among those added so far. All must come from the same draws.

    A NaN stays, and counts as extreme on both sides.
    """

    def __init__(self, size: int) -> None:
        self._largest = np.full(size, -np.inf)
        self._smallest = np.full(size, np.inf)

    def add(self, values: Floats) -> None:
        np.maximum(self._largest, values, out=self._largest)
        np.minimum(self._smallest, values, out=self._smallest)

    def count_beside(self, own: Floats, observed: float, alternative: str) -> int:
        """Count the resamples in which an added statistic is as extreme as `observed`, and `own` is not."""
        edge = extremeness(observed, alternative) - tolerance(np.array(observed))
        only_others = extremeness(own, alternative) < edge
        all_within = np.ones(len(own), bool)
        if alternative != "less":
            all_within &= self._largest < edge
        if alternative != "greater":
            all_within &= self._smallest > -edge
        return int(np.count_nonzero(only_others & ~all_within))

    def reference(self, exact: bool = False) -> ExtremesReference:
        return ExtremesReference(drawn(self._largest, exact), drawn(self._smallest, exact))


def extremeness(statistic: Any, alternative: str) -> Any:
    """Return a value that grows with the evidence for the alternative."""
    if alternative == "two-sided":
        return np.abs(statistic)
    return statistic if alternative == "greater" else -statistic


def extremes_of(statistics: Iterable[Floats], size: int) -> ExtremesReference:
    """Return the distributions of the extremes in `size` random resamples."""
    extremes = RunningExtremes(size)
    for values in statistics:
        extremes.add(values)
    return extremes.reference()


def _monotone(pvalues: Floats) -> Floats:
    """No test, in rising order of evidence, gets a smaller p-value than a later one."""
    return np.minimum(1.0, np.maximum.accumulate(pvalues[::-1])[::-1])


def step_down(pointwise: Floats, beside: NDArray[np.int64], size: int) -> Floats:
    """Return step-down max-T p-values, for tests in rising order of their statistics.

    The chance that a test or an earlier one is as extreme is its own p-value, plus the chance that only an earlier
    one is. `beside` counts the latter among `size` resamples. Where an own p-value is smaller than these can show,
    Holm's bound serves.
    """
    holm_bound = np.arange(1, len(pointwise) + 1) * pointwise
    unresolved = np.minimum(holm_bound, (beside + 1) / size)
    return _monotone(np.where(pointwise < 1 / size, unresolved, pointwise + beside / size))


def holm(pointwise: Floats) -> Floats:
    """Return Holm's (1979) p-values, which hold under any dependence. A NaN stays, and does not count as a test."""
    tested = np.flatnonzero(~np.isnan(pointwise))
    order = tested[np.argsort(-pointwise[tested], kind="stable")]
    adjusted = np.full(len(pointwise), np.nan)
    adjusted[order] = _monotone(np.arange(1, len(order) + 1) * pointwise[order])
    return adjusted


# The joint large-sample law, by multipliers on the influence values.

_LEAST_MULTIPLIERS = 2**13
_NUMBERS_HELD = 2**23
_NUMBERS_IN_A_PRODUCT = 2**21
_CHI_POINTS = 1024


@lru_cache(maxsize=16)
def _chi_draws(degrees_of_freedom: float, size: int) -> Floats:
    """Return evenly spaced quantiles of an estimated standard error over the true one, again and again."""
    from scipy.special import chdtri

    shares = (np.arange(_CHI_POINTS) + 0.5) / _CHI_POINTS
    return np.resize(np.sqrt(chdtri(degrees_of_freedom, shares) / degrees_of_freedom), size)


class Multipliers:
    """Draws of the studentized statistics from their joint large-sample law. Each has its own normal or t law.

    The draws are always the same, so they need no seed. There are `most` of them, or fewer for a large family.
    """

    def __init__(self, influence: Floats, laws: Sequence[Reference], most: int) -> None:
        from scipy.special import ndtri

        loadings = influence / np.linalg.norm(influence, axis=0)
        if len(loadings) > loadings.shape[1]:
            # The symmetric root of the correlation matrix has the same law, and needs fewer multipliers.
            _, lengths, directions = np.linalg.svd(loadings, full_matrices=False)
            loadings = directions.T * lengths @ directions
        self._loadings = loadings
        self._laws = laws
        self.size = min(most, max(_LEAST_MULTIPLIERS, _NUMBERS_HELD // len(loadings)))
        # NumPy keeps the raw stream stable between releases, but not its normal numbers.
        stream = np.random.PCG64DXSM(0)
        self._multipliers = np.empty((len(loadings), self.size))
        for row in self._multipliers:
            row[:] = ndtri(((stream.random_raw(self.size) >> np.uint64(12)) + 0.5) / 2**52)

    def __iter__(self) -> Iterator[Floats]:
        """Yield the draws of each statistic in turn."""
        step = max(1, _NUMBERS_IN_A_PRODUCT // self.size)
        for start in range(0, len(self._laws), step):
            normal = self._loadings[:, start : start + step].T @ self._multipliers
            for draws, law in zip(normal, self._laws[start:], strict=False):
                if isinstance(law, StudentReference):
                    draws *= law.widening / _chi_draws(np.asarray(law.degrees_of_freedom).item(), self.size)
                yield draws
