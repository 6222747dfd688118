"""The kernel for two marginal means, such as the RMSTs: its rows, arranged in NumPy for the loops of `rmst_loops`.

Their difference and their ratio share one pass. `core.paired_rmst` is the plain definition of the same figures.
"""

from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jpaired import core
from jpaired._support.arrays import capacity_for, positions, take, unsort
from jpaired.estimands.fit import ResamplingJob
from jpaired.measures.kernels.rmst_loops import (
    BUFFERS_FOR_A_SIDE,
    EarlyRows,
    Moments,
    PairsOfRows,
    SideRows,
    SwapData,
    WeightData,
    rmst_swaps,
    rmst_weights,
)
from jpaired.resampling.loops import Bound, Buffers, Stretches, cut_into_stretches
from jpaired.resampling.statistic import Scheme, Scratch, Statistic, Values, indicators_of_rows, with_name

# Up to this padded size, all data share their compiled code.
_ONE_PROGRAM_UP_TO = 512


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


# The rows, for all data sets at once.


def _cut(is_censored: NDArray[np.bool_], n_rows: NDArray[np.int64], capacity: int) -> Stretches:
    """Each call must clear a buffer for the censored rows, so for large data it is worth a program of its own size."""
    most_censored = is_censored.shape[-1]
    if capacity > _ONE_PROGRAM_UP_TO:
        most_censored = capacity_for(int(is_censored.sum(-1).max()))
    return cut_into_stretches(is_censored, n_rows, most_censored)


def _as_words(flags: NDArray[np.bool_]) -> NDArray[np.uint64]:
    return np.packbits(flags, -1, bitorder="little").view("<u8").astype(np.uint64)


def _swap_data(grid: core.RmstGrid, n: int) -> SwapData:
    n_sets, _, capacity = grid.rows.shape
    is_real = np.arange(2 * capacity) < 2 * n
    is_early = is_real & ~(grid.event & (grid.time == grid.tau[:, None]))
    n_early = is_early.sum(-1)
    time = grid.time * (is_early & grid.event)
    rows = EarlyRows(
        cuts=_cut(is_real & ~grid.event, n_early, capacity),
        is_second=indicators_of_rows(grid.pair, flipped=grid.second),
        time=time,
        time_from=np.cumsum(time[:, ::-1], -1)[:, ::-1].copy(),
    )
    of_first = grid.rows[:, 0]
    of_second = grid.rows[:, 1]
    earlier = np.minimum(of_first, of_second)
    later = np.maximum(of_first, of_second)
    second_is_earlier = of_second < of_first
    is_early_pair = later < n_early[:, None]
    is_split = (earlier < n_early[:, None]) & ~is_early_pair

    def pairs_where(flags: NDArray[np.bool_]) -> PairsOfRows:
        pairs = positions(flags, 0, capacity)
        is_second = indicators_of_rows(pairs, flipped=take(second_is_earlier, pairs))
        return PairsOfRows(Bound(flags.sum(-1), capacity), is_second, take(earlier, pairs), take(later, pairs))

    return SwapData(
        rows=rows,
        early_pairs=pairs_where(is_early_pair),
        split_pairs=pairs_where(is_split),
        split_bits=_as_words(is_split),
        split_seconds=_as_words(~second_is_earlier),
        n_late_pairs=(n - (is_early_pair | is_split).sum(-1)).astype(float),
        n=np.full(n_sets, n),
        tau=grid.tau,
    )


def _side_rows(grid: core.RmstGrid, on_side: NDArray[np.bool_], n: int) -> SideRows:
    n_sets, _, capacity = grid.rows.shape
    time, event, pair = (values[on_side].reshape(n_sets, capacity) for values in (grid.time, grid.event, grid.pair))
    is_censored = ~event & (np.arange(capacity) < n)
    return SideRows(
        cuts=_cut(is_censored, np.full(n_sets, n), capacity),
        time=time,
        pair=pair,
        row=unsort(np.arange(capacity), pair),
        stretch=np.cumsum(is_censored, -1),
    )


def _weight_data(grid: core.RmstGrid, n: int) -> WeightData:
    return WeightData(_side_rows(grid, ~grid.second, n), _side_rows(grid, grid.second, n), grid.tau)


# The statistics.


def _chosen(contrasts: tuple[str, ...], moments: Moments) -> Values:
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


@cache
def _permuted(contrasts: tuple[str, ...], lanes: int) -> Statistic:
    def block(data: SwapData, words: Array, buffers: Buffers) -> tuple[Values, Buffers]:
        moments, buffers = rmst_swaps(data, words, buffers)
        return _chosen(contrasts, moments), buffers

    def scratch(data: SwapData) -> list[Scratch]:
        cuts = data.rows.cuts
        return [Scratch(cuts.stretches.most), Scratch(cuts.stretches.most), Scratch(cuts.rows.most)]

    return with_name(Statistic("swaps", 3 * len(contrasts), block, scratch, lanes), f"margins' swaps, {contrasts}")


@cache
def _weighted(contrasts: tuple[str, ...]) -> Statistic:
    def block(data: WeightData, weights: Array, buffers: Buffers) -> tuple[Values, Buffers]:
        moments, buffers = rmst_weights(data, weights, buffers)
        return _chosen(contrasts, moments), buffers

    def scratch(data: WeightData) -> list[Scratch]:
        first, second = (Scratch(side.cuts.stretches.most) for side in (data.first, data.second))
        return [first] * BUFFERS_FOR_A_SIDE + [second] * BUFFERS_FOR_A_SIDE

    return with_name(Statistic("weights", 3 * len(contrasts), block, scratch), f"margins' weights, {contrasts}")


def margin_job(grid: core.RmstGrid, n: int, contrasts: tuple[str, ...], scheme: Scheme) -> ResamplingJob:
    """Return the job for a padded grid. Each of the `contrasts` is "difference" or "ratio"."""
    n_indicators = np.full(len(grid.tau), n)
    if scheme == "swaps":
        # More lanes spread each row's bookkeeping further, as long as the scratch stays in the cache.
        lanes = 128 if n <= 256 else 64
        return ResamplingJob(_permuted(contrasts, lanes), _swap_data(grid, n), n, n_indicators)
    return ResamplingJob(_weighted(contrasts), _weight_data(grid, n), n, n_indicators)
