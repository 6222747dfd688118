"""Ranks that repair near-ties, along the last axis."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import take, unsort

# Relative only: an absolute tolerance would let the time unit change a conclusion.
NEAR_TIE = 1e-9


def _as_arrays(parts: tuple[NDArray[Any] | float, ...]) -> list[NDArray[Any]]:
    """Turn each single number into a column that fits beside the first part."""
    column_shape = (*np.shape(parts[0])[:-1], 1)
    return [np.full(column_shape, part) if np.ndim(part) == 0 else np.asarray(part) for part in parts]


def tie_ranks(*parts: NDArray[Any] | float) -> tuple[list[NDArray[np.int64]], NDArray[np.float64]]:
    """Rank arrays and single numbers together, with one rank for near-tied values.

    Returns the ranks of each part, and a table from which `take` gets the value of a rank.
    """
    arrays = _as_arrays(parts)
    values = np.concatenate(arrays, -1)
    order = np.argsort(values, -1)
    table = take(values, order)
    # A value's rank is the place in the table where its run of near-ties starts.
    starts = np.zeros(values.shape, np.int64)
    apart = table[..., :-1] < table[..., 1:] * (1 - NEAR_TIE)
    starts[..., 1:] = np.where(apart, np.arange(1, values.shape[-1]), 0)
    ranks = unsort(np.maximum.accumulate(starts, -1), order)
    sizes = [array.shape[-1] for array in arrays]
    return np.split(ranks, np.cumsum(sizes)[:-1], -1), table
