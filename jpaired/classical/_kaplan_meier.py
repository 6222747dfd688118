"""The Kaplan-Meier curve of the ratio at delta, and its kernel version, which conditions on the first time.

The paper's study simulates the first of these beside the midrank method; `simulated_rules` gives those tests.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jpaired import defaults
from jpaired._support import checks
from jpaired._support.arrays import Floats, capacity_for, pad, take, tie_ranks, unsort
from jpaired._support.notes import Note
from jpaired.classical._common import delta_and_null, finish, older_options, refuse_zero
from jpaired.classical._counts import midrank_rule
from jpaired.core import divide
from jpaired.data.pairs import Observations, Pairs, as_one_data_set
from jpaired.estimands.fit import estimate_probability
from jpaired.resampling.compiling import float64_program
from jpaired.resampling.draws import Draws, Rng, as_seed
from jpaired.resampling.engine import Execution, resample
from jpaired.resampling.loops import Bound, Buffers, Keep, at, repeat
from jpaired.resampling.statistic import Statistic, Values, with_name
from jpaired.results.result import Result
from jpaired.results.rules import Rule, StudentizedRule, probability_rule
from jpaired.results.scales import clean_probability, without_rounding

_SCALES = {"log-log": "loglog", "log": "log"}


class RatioGrid(NamedTuple):
    """Rows sorted by time2 / time1, events first."""

    event: NDArray[np.bool_]
    above_delta: NDArray[np.bool_]
    pair: NDArray[np.int64]


def _sort_ratios(data: Observations, delta: float, *, by_first_time: bool = True) -> RatioGrid:
    """Ordering equal ratios by their first times is slow, and matters only to a seeded bootstrap."""
    (ratio, threshold), _ = tie_ranks(data.time2 / data.time1, delta)
    keys = 2 * ratio + ~data.event2
    order = np.lexsort((data.time1, keys)) if by_first_time else np.argsort(keys, -1)
    return RatioGrid(take(data.event2, order), take(ratio, order) > threshold, order)


def _follow_up_notes(grid: RatioGrid) -> list[Note]:
    if grid.event[0, -1] or grid.above_delta[0, -1]:
        return []
    text = "The largest ratio is censored and does not exceed delta. The curve is carried on flat from there."
    return [Note(text, "follow_up")]


def _kaplan_meier_rule(grid: RatioGrid, null: float, interval: str) -> tuple[StudentizedRule, Floats, Floats]:
    """Return the rule, Greenwood's standard error and the influence values."""
    estimate, error, influence = estimate_probability(grid.event, grid.above_delta.astype(np.float64), tail=1.0)
    return probability_rule(estimate, error, null, _SCALES[interval]), error, unsort(influence, grid.pair)


def kaplan_meier(
    pairs: Pairs,
    delta: float = defaults.DELTA,
    *,
    interval: str = defaults.KAPLAN_MEIER_INTERVAL,
    null: float = defaults.NULL_RTE,
    alternative: str = defaults.ALTERNATIVE,
    confidence_level: float = defaults.CONFIDENCE_LEVEL,
) -> Result:
    """Return the Kaplan-Meier estimate of P(T2 / T1 > delta), with a test and an interval from Greenwood's variance.

    The ratio time2 / time1 is treated as a censored survival time. `interval` is "log-log" or "log".

    >>> from jpaired import datasets
    >>> result = kaplan_meier(datasets.load("leukemia"), delta=1.3)
    >>> print(f"{result.estimate:.3f}, standard error {result.standard_error:.3f}")
    0.762, standard error 0.093
    """
    options = older_options(pairs, delta, null, alternative, confidence_level)
    delta, null = delta_and_null(options)
    kind = checks.choice("interval", interval, _SCALES)
    refuse_zero(pairs.names[0], pairs.time1, "ratio")
    grid = _sort_ratios(as_one_data_set(pairs), delta)
    rule, error, influence = _kaplan_meier_rule(grid, null, kind)
    return finish(
        pairs,
        options,
        rule,
        error,
        inclusive=False,
        caveat="by Kaplan-Meier; the ratio and its censoring share a denominator, so they are not independent.",
        notes=_follow_up_notes(grid),
        method=f"kaplan_meier_{kind}",
        influence=influence,
    )


def simulated_rules(data: Observations, delta: float, null: float) -> dict[str, Rule]:
    """Return the rules of the older methods that the paper's study simulates, by name, for many data sets at once."""
    count = midrank_rule(data, delta, null)
    curve, _, _ = _kaplan_meier_rule(_sort_ratios(data, delta, by_first_time=False), null, "log-log")
    return {
        "kaplan_meier_log-log": curve,
        "midrank_binomial": count,
        "midrank_wald": count.wald(),
    }


# The kernel version, with its bootstrap.


_LARGEST_EXPONENT = 700  # beyond this, exp overflows


class _RatioRows(NamedTuple):
    """In order of the ratio: log time1, and whether the row is an event at or below delta."""

    position: Any
    drops: Any
    n: Bound


def _mean_curve(rows: _RatioRows, weights: Array) -> Values:
    """Build the curves of all pairs at once, from the last row back, so that memory stays O(n)."""
    weights = weights.astype(float)
    n = rows.n.count.astype(float)
    centred = rows.position - jnp.sum(weights * rows.position) / n
    bandwidth = jnp.sqrt(jnp.sum(weights * centred**2) / (n - 1)) * n**-0.4
    angle = divide(centred, without_rounding(jnp, bandwidth) * np.sqrt(2))
    sine = jnp.sin(angle)
    cosine = jnp.cos(angle)
    growth = jnp.exp(jnp.clip(angle, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
    decay = 1 / growth

    def backward(row: Array, state: tuple[Array, Array], _keep: Keep) -> tuple[Array, Array]:
        later, survival = state
        distance = angle - at(angle, row)
        # sin(|d| + pi / 4) by the addition formulas. The kernel's constant factor cancels.
        sin_distance = sine * at(cosine, row) - cosine * at(sine, row)
        cos_distance = cosine * at(cosine, row) + sine * at(sine, row)
        wave = jnp.where(distance < 0, -sin_distance, sin_distance) + cos_distance
        # exp(-|d|) as a product too, so that the loop has no exponential.
        damping = jnp.minimum(growth * at(decay, row), decay * at(growth, row))
        at_risk = later + at(weights, row) * damping * jnp.abs(wave)
        return at_risk, jnp.where(at(rows.drops, row), survival * divide(later, at_risk, 1.0), survival)

    (_, survival), _ = repeat(rows.n, backward, (jnp.zeros_like(angle), jnp.ones_like(angle)), reverse=True)
    return (jnp.sum(weights * survival) / n,)


def _block(rows: _RatioRows, weights: Array, buffers: Buffers) -> tuple[Values, Buffers]:
    return jax.vmap(_mean_curve, in_axes=(None, 1))(rows, weights), buffers


@cache
def _bootstrap(capacity: int) -> Statistic:
    """The curves of one resample already fill a CPU's vectors."""
    return with_name(Statistic("weights", 1, _block, cpu_lanes=1, steps=4 * capacity**2), "kernel bootstrap")


_estimate = float64_program(jax.vmap(_mean_curve), name="kernel curves")


def kernel_kaplan_meier(
    pairs: Pairs,
    delta: float = defaults.DELTA,
    *,
    null: float = defaults.NULL_RTE,
    n_resamples: int = defaults.KERNEL_RESAMPLES,
    rng: Rng = None,
    alternative: str = defaults.ALTERNATIVE,
    confidence_level: float = defaults.CONFIDENCE_LEVEL,
    progress: bool = False,
) -> Result:
    """Return the kernel Kaplan-Meier estimate of P(T2 / T1 > delta), with a bootstrap standard error.

    It is the mean, over the pairs, of a Kaplan-Meier curve of the ratios weighted by nearness in x = log time1.
    The weights are K((x[j] - x[i]) / b), with b = sd(x) n^(-2/5) and
    K(u) = |exp(-|u| / sqrt 2) sin(|u| / sqrt 2 + pi / 4)| / 2. The standard error comes from a bootstrap that
    sets b anew in each resample, and the interval is log-log. The time grows as n^2 * n_resamples.

    >>> from jpaired import datasets
    >>> result = kernel_kaplan_meier(datasets.load("leukemia"), delta=1.3, rng=1)
    >>> print(f"{result.estimate:.3f}, standard error {result.standard_error:.3f}")
    0.765, standard error 0.096
    """
    options = older_options(pairs, delta, null, alternative, confidence_level)
    delta, null = delta_and_null(options)
    size = checks.whole_number("n_resamples", n_resamples, 2, checks.MAX_RESAMPLES)
    seed = as_seed(rng)
    refuse_zero(pairs.names[0], pairs.time1, "logarithm")
    data = as_one_data_set(pairs)
    grid = _sort_ratios(data, delta)
    n = len(pairs)
    capacity = capacity_for(n)
    position = np.log(take(data.time1, grid.pair))
    rows = _RatioRows(
        pad(position, capacity), pad(grid.event & ~grid.above_delta, capacity), Bound(np.array([n]), capacity)
    )
    [estimate] = _estimate(rows, pad(np.ones((1, n)), capacity))

    draws = Draws(
        scheme="weights", n=n, n_resamples=size, seed=seed, sizes=np.array([size]), enumerated=np.array([False])
    )
    [resampled] = resample(_bootstrap(capacity), rows, draws, Execution("kernel bootstrap" if progress else None))
    error = without_rounding(np, resampled.std(-1, ddof=1))
    rule = probability_rule(clean_probability(np, estimate), error, null, "loglog")
    # The resamples give only the standard error, whose relative error is that of the statistic too.
    z = abs(rule.statistic().item())
    return finish(
        pairs,
        options,
        rule,
        error,
        inclusive=False,
        caveat="by Kaplan-Meier curves local in the first time; smoothing leaves some censoring bias in small samples.",
        notes=_follow_up_notes(grid),
        method="kernel_kaplan_meier",
        n_resamples=size,
        seed=seed,
        pvalue_error=options.sides * z * math.exp(-(z**2) / 2) / math.sqrt(4 * math.pi * (size - 1)),
    )
