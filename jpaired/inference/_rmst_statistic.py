"""The studentized RMST contrasts of a resample, in the two forms that the engine runs."""

from functools import cache
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jpaired import core
from jpaired.core._lanes import Scratch, Stretches, positions, stretches
from jpaired.core._scan_rmst_swaps import rmst_swaps
from jpaired.core._scan_weights import Sample, rmst_weights, sample_of
from jpaired.inference._scales import studentize
from jpaired.resampling._program import Statistic, Values


class RmstData(NamedTuple):
    """A padded grid, the number of real pairs, and the difference and log ratio at which resamples are centred."""

    grid: core.RmstGrid
    n: Any
    difference: Any
    log_ratio: Any


def real_pairs(grid: core.RmstGrid, n: Array) -> Array:
    return (jnp.arange(grid.rows.shape[1]) < n).astype(float)


def _studentized(data: RmstData, measures: tuple[str, ...], moments: tuple[Array, Array, Array, Array]) -> Values:
    """The compiler drops the work for a measure that is not asked for."""
    mean1, mean2, of_difference, of_log_ratio = moments
    statistics = {
        "rmst_difference": studentize(jnp, mean2 - mean1 - data.difference, jnp.sqrt(of_difference), mean1 + mean2),
        "rmst_ratio": studentize(jnp, jnp.log(mean2 / mean1) - data.log_ratio, jnp.sqrt(of_log_ratio)),
    }
    return tuple(statistics[measure] for measure in measures)


def _moments(fit: core.PairedRmst) -> tuple[Array, Array, Array, Array]:
    return fit.rmst1, fit.rmst2, fit.difference.variance, fit.log_ratio.variance


@cache
def permuted(measures: tuple[str, ...]) -> Statistic:
    def single(data: RmstData, coins: Array) -> Values:
        return _studentized(data, measures, _moments(core.paired_rmst(data.grid, real_pairs(data.grid, data.n), coins)))

    def prepare(data: RmstData) -> tuple[RmstData, Stretches]:
        return data, stretches(data.grid.event, 2 * data.n)

    def block(prepared: tuple[RmstData, Stretches], coins: Array, scratch: Scratch) -> tuple[Values, Scratch]:
        data, cuts = prepared
        moments, scratch = rmst_swaps(data.grid, cuts, data.n, coins, scratch)
        return _studentized(data, measures, moments), scratch

    return Statistic("swaps", len(measures), single, prepare, block, scratch=(2, 2, 2))


def _side(data: RmstData, on_side: Array) -> Sample:
    grid = data.grid
    rows = positions(on_side, 0)[: grid.rows.shape[1]]
    return sample_of(grid.time[rows], grid.event[rows], grid.pair[rows], data.n, grid.tau)


@cache
def bootstrapped(measures: tuple[str, ...]) -> Statistic:
    def single(data: RmstData, weights: Array) -> Values:
        return _studentized(data, measures, _moments(core.paired_rmst(data.grid, weights)))

    def prepare(data: RmstData) -> tuple[RmstData, Sample, Sample]:
        return data, _side(data, ~data.grid.second), _side(data, data.grid.second)

    def block(prepared: tuple[RmstData, Sample, Sample], weights: Array, scratch: Scratch) -> tuple[Values, Scratch]:
        data, first, second = prepared
        moments, scratch = rmst_weights(first, second, data.n, weights, scratch)
        return _studentized(data, measures, moments), scratch

    return Statistic("weights", len(measures), single, prepare, block, scratch=(1,) * 8)
