"""The kernel for two marginal means, such as the RMSTs: its data, its scratch and its two forms.

Their difference and their ratio share one pass. The loops of the CPU's form are in `rmst_loops`.
"""

from functools import cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jpaired import core
from jpaired._support.arrays import capacity_for
from jpaired.estimands.kernel import Loops, LoopsWithData
from jpaired.measures.kernels.rmst_loops import (
    BUFFERS_FOR_A_SIDE,
    SideRows,
    SwapGrid,
    rmst_swaps,
    rmst_weights,
    side_of,
    swap_grid,
)
from jpaired.resampling.statistic import Scheme, Scratch, Values, positions

# Up to this padded size, all data share their compiled code.
_ONE_PROGRAM_UP_TO = 512


class RmstData(NamedTuple):
    """A padded grid, and the number of real pairs."""

    grid: core.RmstGrid
    n: Any


def real_pairs(grid: core.RmstGrid, n: Array) -> Array:
    return (jnp.arange(grid.rows.shape[1]) < n).astype(float)


def pad_grid(grid: core.RmstGrid, n: int) -> core.RmstGrid:
    """Append pairs that get no weight, with their rows after all real ones."""
    extra_rows = np.arange(2 * n, 2 * capacity_for(n))
    sets_shape = np.shape(grid.tau)

    def extend(values: NDArray[Any], filling: NDArray[Any]) -> NDArray[Any]:
        for_each_set = np.broadcast_to(filling, (*sets_shape, *filling.shape))
        return np.concatenate([values, for_each_set], -1)

    return core.RmstGrid(
        time=extend(grid.time, np.zeros(extra_rows.size)),
        event=extend(grid.event, np.zeros(extra_rows.size, bool)),
        pair=extend(grid.pair, extra_rows // 2),
        second=extend(grid.second, extra_rows % 2 == 1),
        rows=extend(grid.rows, extra_rows.reshape(-1, 2).T),
        tau=grid.tau,
    )


def _chosen(contrasts: tuple[str, ...], moments: tuple[Array, Array, Array, Array]) -> Values:
    """The compiler drops the work for a contrast that is not asked for."""
    mean1, mean2, of_difference, of_log_ratio = moments
    statistics = {
        "difference": (mean2 - mean1, jnp.sqrt(of_difference), mean1 + mean2),
        "ratio": (jnp.log(mean2 / mean1), jnp.sqrt(of_log_ratio), jnp.ones_like(mean1)),
    }
    values: list[Array] = []
    for contrast in contrasts:
        values.extend(statistics[contrast])
    return tuple(values)


def _moments(fit: core.PairedRmst) -> tuple[Array, Array, Array, Array]:
    return fit.rmst1, fit.rmst2, fit.difference.variance, fit.log_ratio.variance


@cache
def _permuted(contrasts: tuple[str, ...], censored: tuple[float, float], lanes: int) -> Loops:
    def single(data: RmstData, indicators: Array) -> Values:
        fit = core.paired_rmst(data.grid, real_pairs(data.grid, data.n), swapped=indicators)
        return _chosen(contrasts, _moments(fit))

    def prepare(data: RmstData) -> SwapGrid:
        return swap_grid(data.grid, data.n)

    def block(grid: SwapGrid, indicators: Array, scratch: Scratch) -> tuple[Values, Scratch]:
        moments, scratch = rmst_swaps(grid, indicators, scratch)
        return _chosen(contrasts, moments), scratch

    all_rows = 2  # for each pair
    censored_rows = min(all_rows, sum(censored))
    return Loops(
        name=f"margins' swaps, {contrasts}, {censored}",
        single=single,
        prepare=prepare,
        block=block,
        scratch=(censored_rows, censored_rows, all_rows),
        max_lanes=lanes,
    )


def _side(data: RmstData, on_side: Array) -> SideRows:
    grid = data.grid
    rows = positions(on_side, 0)[: grid.rows.shape[1]]
    return side_of(grid.time[rows], grid.event[rows], grid.pair[rows], data.n, grid.tau)


@cache
def _weighted(contrasts: tuple[str, ...], censored: tuple[float, float]) -> Loops:
    def single(data: RmstData, weights: Array) -> Values:
        fit = core.paired_rmst(data.grid, weights)
        return _chosen(contrasts, _moments(fit))

    def prepare(data: RmstData) -> tuple[RmstData, SideRows, SideRows]:
        return data, _side(data, ~data.grid.second), _side(data, data.grid.second)

    def block(
        prepared: tuple[RmstData, SideRows, SideRows], weights: Array, scratch: Scratch
    ) -> tuple[Values, Scratch]:
        data, first, second = prepared
        moments, scratch = rmst_weights(first, second, data.n, weights, scratch)
        return _chosen(contrasts, moments), scratch

    censored1, censored2 = censored
    return Loops(
        name=f"margins' weights, {contrasts}, {censored}",
        single=single,
        prepare=prepare,
        block=block,
        scratch=(censored1,) * BUFFERS_FOR_A_SIDE + (censored2,) * BUFFERS_FOR_A_SIDE,
    )


def _censored_shares(grid: core.RmstGrid, n: int) -> tuple[float, float]:
    """Bound the censored first and second times, as shares of the padded size. Each call must clear their scratch."""
    capacity = capacity_for(n)
    if capacity <= _ONE_PROGRAM_UP_TO:
        return 1.0, 1.0

    def share(on_side: NDArray[np.bool_]) -> float:
        n_censored = np.sum((~grid.event & on_side)[..., : 2 * n], -1)
        return capacity_for(int(n_censored.max())) / capacity

    return share(~grid.second), share(grid.second)


def margin_loops(grid: core.RmstGrid, n: int, contrasts: tuple[str, ...], scheme: Scheme) -> LoopsWithData:
    """Return the loops for a padded grid. Each of the `contrasts` is "difference" or "ratio"."""
    censored = _censored_shares(grid, n)
    if scheme == "swaps":
        # More lanes spread each row's bookkeeping further, as long as the scratch stays in the cache.
        lanes = 128 if n <= 256 else 64
        loops = _permuted(contrasts, censored, lanes)
    else:
        loops = _weighted(contrasts, censored)
    sizes = np.full(len(grid.tau), n)
    return LoopsWithData(loops, RmstData(grid, sizes), n_indicators=sizes)
