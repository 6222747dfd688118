"""Indexing, padding, sums and ranks with near-ties, for NumPy arrays along their last axis."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
# Relative only: an absolute tolerance would let the time unit change a conclusion.
NEAR_TIE = 1e-9


def _flat(index: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """Turn an index along the last axis of this shape into one for the flattened array."""
    *leading, row_length = shape
    if math.prod(leading) == 1 and index.ndim == len(shape):
        return index
    row_numbers = np.arange(math.prod(leading)).reshape(*leading, 1)
    return index + row_length * row_numbers


def take(values: NDArray[Any], index: NDArray[Any]) -> NDArray[Any]:
    """Index along the last axis. A flat index is several times quicker than `np.take_along_axis`."""
    return values.take(_flat(index, values.shape))


def unsort(values: NDArray[Any], order: NDArray[Any]) -> NDArray[Any]:
    """Undo `take(..., order)`."""
    result = np.empty(order.shape, values.dtype)
    result.reshape(-1)[_flat(order, order.shape)] = values
    return result


def capacity_for(n: int) -> int:
    """Round up to a power of two, and to at least 64."""
    return max(64, 1 << (n - 1).bit_length())


def pad(values: NDArray[Any], size: int) -> NDArray[Any]:
    """Fill the last axis up with zeros."""
    padded = np.zeros((*values.shape[:-1], size), values.dtype)
    padded[..., : values.shape[-1]] = values
    return padded


def sums_by(values: NDArray[Any], number: NDArray[np.int64], count: int) -> NDArray[Any]:
    """Add up the values that share a number, from 0 to below `count`."""
    sums = np.zeros((*number.shape[:-1], count), values.dtype)
    np.add.at(sums.reshape(-1), _flat(number, sums.shape).ravel(), np.broadcast_to(values, number.shape).ravel())
    return sums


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


def positions(flags: NDArray[np.bool_], fill: NDArray[np.int64] | int, size: int) -> NDArray[np.int64]:
    """List the indices of the true flags, and then `fill`, up to this size. Each data set may have its own `fill`."""
    listed = np.empty((*flags.shape[:-1], size), np.int64)
    listed[:] = np.asarray(fill)[..., None]
    listed[np.arange(size) < flags.sum(-1, keepdims=True)] = np.flatnonzero(flags) % flags.shape[-1]
    return listed
