"""Ranks that repair near-ties, along the last axis."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import take, unsort

# Relative only: an absolute tolerance would let the time unit change a conclusion.
NEAR_TIE = 1e-9


def _join(*parts: NDArray[Any] | float) -> NDArray[np.float64]:
    leading = np.shape(parts[0])[:-1]
    return np.concatenate([part if np.ndim(part) else np.full((*leading, 1), part) for part in parts], -1)


def tie_ranks(*parts: NDArray[Any] | float) -> tuple[list[NDArray[np.int64]], NDArray[np.float64]]:
    """Rank arrays and single numbers together, with one rank for near-tied values.

    Returns the ranks of each part, and a table from which `take` gets the value of a rank.
    """
    values = _join(*parts)
    order = np.argsort(values, -1)
    table = take(values, order)
    starts = np.zeros(values.shape, np.int64)
    apart = table[..., :-1] < table[..., 1:] * (1 - NEAR_TIE)
    starts[..., 1:] = np.where(apart, np.arange(1, values.shape[-1]), 0)
    ranks = unsort(np.maximum.accumulate(starts, -1), order)
    sizes = [np.shape(part)[-1] if np.ndim(part) else 1 for part in parts]
    return np.split(ranks, np.cumsum(sizes)[:-1], -1), table
