"""The tuned estimator of the RMST difference and ratio, which share one pass over the resamples."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jpaired import core
from jpaired._support.arrays import Floats, capacity_for, unsort
from jpaired.data import Observations
from jpaired.data.sorting import sort_for_rmst
from jpaired.estimands import Fit, ResamplingJob
from jpaired.measures._rmst._scan_swaps import SwapGrid, rmst_swaps, swap_grid
from jpaired.measures._rmst._scan_weights import SideRows, rmst_weights, side_of
from jpaired.options import Parameters
from jpaired.resampling import Scheme, Statistic
from jpaired.resampling.float64 import float64_program
from jpaired.resampling.lanes import Scratch, Values, positions
from jpaired.rules.scales import without_rounding

# Up to this padded size, all data share their compiled code.
_ONE_PROGRAM_UP_TO = 512


class RmstData(NamedTuple):
    """A padded grid, and the number of real pairs."""

    grid: core.RmstGrid
    n: Any


def real_pairs(grid: core.RmstGrid, n: Array) -> Array:
    return (jnp.arange(grid.rows.shape[1]) < n).astype(float)


def _chosen(measures: tuple[str, ...], moments: tuple[Array, Array, Array, Array]) -> Values:
    """The compiler drops the work for a measure that is not asked for."""
    mean1, mean2, of_difference, of_log_ratio = moments
    statistics = {
        "rmst_difference": (mean2 - mean1, jnp.sqrt(of_difference), mean1 + mean2),
        "rmst_ratio": (jnp.log(mean2 / mean1), jnp.sqrt(of_log_ratio), jnp.ones_like(mean1)),
    }
    return tuple(value for measure in measures for value in statistics[measure])


def _moments(fit: core.PairedRmst) -> tuple[Array, Array, Array, Array]:
    return fit.rmst1, fit.rmst2, fit.difference.variance, fit.log_ratio.variance


@cache
def _permuted(measures: tuple[str, ...], censored: tuple[float, ...], lanes: int) -> Statistic:
    def single(data: RmstData, coins: Array) -> Values:
        return _chosen(measures, _moments(core.paired_rmst(data.grid, real_pairs(data.grid, data.n), coins)))

    def prepare(data: RmstData) -> SwapGrid:
        return swap_grid(*data)

    def block(grid: SwapGrid, coins: Array, scratch: Scratch) -> tuple[Values, Scratch]:
        moments, scratch = rmst_swaps(grid, coins, scratch)
        return _chosen(measures, moments), scratch

    return Statistic(
        "swaps", 3 * len(measures), single, prepare, block, scratch=(min(2, sum(censored)),) * 2 + (2,), max_lanes=lanes
    )


def _side(data: RmstData, on_side: Array) -> SideRows:
    grid = data.grid
    rows = positions(on_side, 0)[: grid.rows.shape[1]]
    return side_of(grid.time[rows], grid.event[rows], grid.pair[rows], data.n, grid.tau)


@cache
def _weighted(measures: tuple[str, ...], censored: tuple[float, ...]) -> Statistic:
    def single(data: RmstData, weights: Array) -> Values:
        return _chosen(measures, _moments(core.paired_rmst(data.grid, weights)))

    def prepare(data: RmstData) -> tuple[RmstData, SideRows, SideRows]:
        return data, _side(data, ~data.grid.second), _side(data, data.grid.second)

    def block(
        prepared: tuple[RmstData, SideRows, SideRows], weights: Array, scratch: Scratch
    ) -> tuple[Values, Scratch]:
        data, first, second = prepared
        moments, scratch = rmst_weights(first, second, data.n, weights, scratch)
        return _chosen(measures, moments), scratch

    return Statistic("weights", 3 * len(measures), single, prepare, block, scratch=censored[:1] * 4 + censored[1:] * 4)


@float64_program
def _paired_rmsts(grids: core.RmstGrid, n: jax.Array) -> core.PairedRmst:
    return jax.vmap(lambda grid: core.paired_rmst(grid, real_pairs(grid, n)))(grids)


def pad_grid(grid: core.RmstGrid, n: int) -> core.RmstGrid:
    """Append pairs that get no weight, with their rows after all real ones."""
    extra = np.arange(2 * n, 2 * capacity_for(n))

    def extend(values: NDArray[Any], filling: NDArray[Any]) -> NDArray[Any]:
        return np.concatenate([values, np.broadcast_to(filling, (*np.shape(grid.tau), *filling.shape))], -1)

    fillings = (np.zeros(extra.size), np.zeros(extra.size, bool), extra // 2, extra % 2 == 1, extra.reshape(-1, 2).T)
    return core.RmstGrid._make([*map(extend, grid, fillings), grid.tau])


def _censored_shares(data: Observations, tau: float) -> tuple[float, ...]:
    """Bound each side's censored rows, as a share of the padded size. They need scratch, which each call clears."""
    capacity = capacity_for(data.time1.shape[-1])
    if capacity <= _ONE_PROGRAM_UP_TO:
        return 1.0, 1.0
    counts = (np.sum(~event & (time < tau), -1).max() for time, event in (data[:2], data[2:]))
    return tuple(capacity_for(int(count)) / capacity for count in counts)


class RmstKernels:
    def fit(self, data: Observations, options: Parameters) -> dict[str, Fit]:
        grid, order = sort_for_rmst(data, options.tau)
        n = order.shape[-1]
        padded = pad_grid(grid, n)
        fit = _paired_rmsts(padded, np.int64(n))

        def contrast(estimate: Floats, moments: Any, size: Floats | float) -> Fit:
            error = without_rounding(np, np.sqrt(moments.variance), size)
            means = {"rmst1": fit.rmst1, "rmst2": fit.rmst2}
            return Fit(estimate, error, unsort(moments.influence[:, :n], order), size, padded, means)

        defined = (fit.rmst1 > 0) & (fit.rmst2 > 0)
        ratio = np.divide(fit.rmst2, fit.rmst1, out=np.full(len(order), np.nan), where=defined)
        return {
            "rmst_difference": contrast(fit.difference.estimate, fit.difference, fit.rmst1 + fit.rmst2),
            "rmst_ratio": contrast(ratio, fit.log_ratio, 1.0),
        }

    def moments(
        self, data: Observations, options: Parameters, fits: Mapping[str, Fit], scheme: Scheme
    ) -> ResamplingJob:
        n_sets, n = data.time1.shape
        sizes, censored = np.full(n_sets, n), _censored_shares(data, options.tau)
        # More lanes spread each row's bookkeeping further, as long as the scratch stays in the cache.
        lanes = 128 if n <= 256 else 64
        kernel = _permuted(tuple(fits), censored, lanes) if scheme == "swaps" else _weighted(tuple(fits), censored)
        return ResamplingJob(kernel, RmstData(next(iter(fits.values())).detail, sizes), n, sizes)
