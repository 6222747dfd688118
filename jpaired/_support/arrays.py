"""Indexing and padding of NumPy arrays along their last axis."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def _flat(index: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """Turn an index along the last axis of this shape into one for the flattened array."""
    *leading, row_length = shape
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
