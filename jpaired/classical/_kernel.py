"""The kernel Kaplan-Meier estimator, which conditions on the first time."""

import math
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jpaired._support import checks
from jpaired._support.arrays import capacity_for, pad, take
from jpaired.classical._common import delta_and_null, finish, older_options, refuse_zero
from jpaired.classical._kaplan_meier import follow_up_notes, sort_ratios
from jpaired.core import divide
from jpaired.data import Pairs, as_one_data_set
from jpaired.options import defaults
from jpaired.resampling import Draws, Execution, Rng, Statistic, as_seed, resample, with_name
from jpaired.resampling.float64 import float64_program
from jpaired.resampling.lanes import Scratch, Values, at
from jpaired.results import Result
from jpaired.rules import probability_rule
from jpaired.rules.scales import clean_probability, without_rounding


class _RatioRows(NamedTuple):
    """In order of the ratio: log time1, and whether the row is an event at or below delta."""

    position: Any
    drops: Any
    n: Any


def _mean_curve(rows: _RatioRows, weights: Array) -> Values:
    """Build the curves of all pairs at once, from the last row back, so that memory stays O(n)."""
    weights = weights.astype(float)
    n = rows.n.astype(float)
    centred = rows.position - jnp.sum(weights * rows.position) / n
    bandwidth = jnp.sqrt(jnp.sum(weights * centred**2) / (n - 1)) * n**-0.4
    angle = divide(centred, without_rounding(jnp, bandwidth) * np.sqrt(2))
    sine = jnp.sin(angle)
    cosine = jnp.cos(angle)

    def backward(done: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        later, survival = state
        row = rows.n - 1 - done
        distance = angle - at(angle, row)
        # sin(|d| + pi / 4) by the addition formulas. The kernel's constant factor cancels.
        sin_distance = sine * at(cosine, row) - cosine * at(sine, row)
        cos_distance = cosine * at(cosine, row) + sine * at(sine, row)
        wave = jnp.where(distance < 0, -sin_distance, sin_distance) + cos_distance
        at_risk = later + at(weights, row) * jnp.exp(-jnp.abs(distance)) * jnp.abs(wave)
        return at_risk, jnp.where(at(rows.drops, row), survival * divide(later, at_risk, 1.0), survival)

    _, survival = lax.fori_loop(0, rows.n, backward, (jnp.zeros_like(angle), jnp.ones_like(angle)))
    return (jnp.sum(weights * survival) / n,)


def _block(rows: _RatioRows, weights: Array, scratch: Scratch) -> tuple[Values, Scratch]:
    """A block has a single lane."""
    [mean] = _mean_curve(rows, weights[:, 0])
    return (mean[None],), scratch


@cache
def _bootstrap(capacity: int) -> Statistic:
    statistic = Statistic(
        scheme="weights",
        n_outputs=1,
        single=_mean_curve,
        prepare=lambda rows: rows,
        block=_block,
        max_lanes=1,
        steps=4 * capacity**2,
    )
    return with_name(statistic, "kernel bootstrap")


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
    """Average, over the pairs, a Kaplan-Meier curve of the ratios weighted by nearness in x = log time1.

    The weights are K((x[j] - x[i]) / b), with b = sd(x) n^(-2/5) and
    K(u) = |exp(-|u| / sqrt 2) sin(|u| / sqrt 2 + pi / 4)| / 2. The standard error comes from a bootstrap that
    sets b anew in each resample, and the interval is log-log. The time grows as n^2 * n_resamples.
    """
    options = older_options(pairs, delta, null, alternative, confidence_level)
    delta, null = delta_and_null(options)
    size = checks.whole_number("n_resamples", n_resamples, 2, checks.MAX_RESAMPLES)
    seed = as_seed(rng)
    refuse_zero(pairs.names[0], pairs.time1, "logarithm")
    data = as_one_data_set(pairs)
    grid = sort_ratios(data, delta)
    n = len(pairs)
    capacity = capacity_for(n)
    position = np.log(take(data.time1, grid.pair))
    rows = _RatioRows(pad(position, capacity), pad(grid.event & ~grid.above_delta, capacity), np.array([n]))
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
        notes=follow_up_notes(grid),
        method="kernel_kaplan_meier",
        n_resamples=size,
        seed=seed,
        pvalue_error=options.sides * z * math.exp(-(z**2) / 2) / math.sqrt(4 * math.pi * (size - 1)),
    )
