"""Weighted Kaplan-Meier and Aalen-Johansen estimates of unsorted data, for users' own functionals."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from jpaired import core
from jpaired._support import checks
from jpaired._support.errors import InputError
from jpaired.columns.checked import checked_times, flat_array
from jpaired.columns.ties import NEAR_TIE
from jpaired.data.sorting import sort_margin


class Curve:
    """The product-limit estimate of one sample, differentiable in its case weights.

    Args:
        time: NumPy times in any order. Near-ties are repaired as everywhere in the package.
        event: 0 or False for a censoring. 1 or True for an event; with competing risks, the cause 1, 2, and so on.
        weights: the case weights that a functional is given; None means 1 each.

    >>> curve = Curve([5, 1, 2, 3], [1, 1, 0, 2])
    >>> print(f"{curve.survival(3):.3f} {curve.restricted_mean(4):.3f} {curve.incidence(3, cause=2):.3f}")
    0.375 2.875 0.375
    """

    def __init__(self, time: ArrayLike, event: ArrayLike, weights: Any = None) -> None:
        times = checked_times("time", time, None)
        codes = flat_array("event", event, len(times)) * 1  # booleans become 0 and 1
        causes = checked_times("event", codes, len(times))
        if weights is not None and np.shape(weights) != times.shape:
            raise InputError(f"weights has shape {np.shape(weights)} for {len(times):,} times. Give one for each.")
        rows = sort_margin(times, causes > 0)
        self._time = rows.time
        self._cause = causes[rows.row]
        self._weights = None if weights is None else jnp.asarray(weights)[rows.row]

    def _mean(self, mark: ArrayLike, tail: float) -> Array:
        return core.product_limit(self._cause > 0, np.asarray(mark), self._weights, tail).estimate

    def _after(self, time: float) -> NDArray[np.bool_]:
        time = checks.number("time", time, infinite=True)
        return np.asarray(self._time * (1 - NEAR_TIE) > time)

    def survival(self, time: float) -> Array:
        """Return P(T > time). The curve stays flat past the last observation."""
        return self._mean(self._after(time), tail=1.0)

    def restricted_mean(self, tau: float) -> Array:
        """Return E min(T, tau), the area under the curve."""
        tau = checks.positive("tau", tau)
        return self._mean(np.minimum(self._time, tau), tail=tau)

    def incidence(self, time: float, cause: int = 1) -> Array:
        """Return P(T <= time, with this cause)."""
        return self._mean(~self._after(time) & (self._cause == cause), tail=0.0)
