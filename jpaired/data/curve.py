"""Weighted Kaplan-Meier and Aalen-Johansen estimates of unsorted data, for users' own functionals."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike, NDArray

from jpaired import core
from jpaired._support import checks
from jpaired._support.arrays import NEAR_TIE
from jpaired._support.errors import InputError
from jpaired.io.checked import checked_times, flat_array

_data_are_traced = ContextVar("data_are_traced", default=False)


@contextmanager
def with_traced_data() -> Iterator[None]:
    """Within, a curve takes times that have no values yet. It then checks nothing, and sorts with JAX."""
    token = _data_are_traced.set(True)
    try:
        yield
    finally:
        _data_are_traced.reset(token)


def _in_time_order(xp: Any, time: Any, is_event: Any) -> tuple[Any, Any]:
    """Return the sorted times, with near-ties made equal, and the order, with events before censorings."""
    by_time = xp.argsort(time, stable=True)
    ascending = time[by_time]
    starts_a_run = xp.append(-1.0, ascending[:-1]) < ascending * (1 - NEAR_TIE)
    starts = xp.where(starts_a_run, xp.arange(len(time)), 0)
    rank = np.maximum.accumulate(starts) if xp is np else lax.cummax(starts)
    within_runs = xp.argsort(2 * rank + ~is_event[by_time], stable=True)
    return ascending[rank], by_time[within_runs]


class Curve:
    """The product-limit estimate of one sample, differentiable in its case weights.

    Where a method takes `time`, that is one time or an array of them, and the result has its shape. The curves are
    steps, so JAX cannot trace those times. It can differentiate `restricted_mean` in `tau`.

    Args:
        time: NumPy times in any order. Near-ties are repaired as everywhere in the package.
        event: 0 or False for a censoring. 1 or True for an event; with competing risks, the cause 1, 2, and so on.
        weights: the case weights that a functional is given; None means 1 each.

    >>> import jpaired as jp
    >>> trial = jp.datasets.load("leukemia")
    >>> treated = Curve(trial.time2, trial.event2)
    >>> print(f"{treated.survival(15):.3f}")
    0.690

    With two competing causes:

    >>> curve = Curve([5, 1, 2, 3], [1, 1, 0, 2])
    >>> print(f"{curve.survival(3):.3f} {curve.restricted_mean(4):.3f} {curve.incidence(3, cause=2):.3f}")
    0.375 2.875 0.375
    >>> curve.event_times.tolist(), curve.at_risk([1, 3]).tolist(), curve.hazard([1, 3]).tolist()
    ([1.0, 3.0, 5.0], [4.0, 2.0], [0.25, 0.5])
    """

    def __init__(self, time: ArrayLike, event: ArrayLike, weights: Any = None) -> None:
        self._xp: Any = jnp if _data_are_traced.get() else np
        if self._xp is np:
            checks.refuse_traced("time", time)
            checks.refuse_traced("event", event)
            times = checked_times("time", time, None)
            codes = flat_array("event", event, len(times)) * 1  # booleans become 0 and 1
            causes = checked_times("event", codes, len(times))
        else:
            times = self._xp.asarray(time, float)
            causes = self._xp.asarray(event, float)
        if weights is not None and np.shape(weights) != times.shape:
            raise InputError(f"weights has shape {np.shape(weights)} for {len(times):,} times. Give one for each.")
        self._time, self._row = _in_time_order(self._xp, times, causes > 0)
        self._cause = causes[self._row]
        self._weights = core.case_weights(weights, times.shape)

    @property
    def event_times(self) -> NDArray[np.float64]:
        """The distinct times at which some row has an event, whatever its weight."""
        return np.unique(self._time[self._cause > 0])

    def _checked(self, time: ArrayLike) -> Any:
        if self._xp is not np:
            return jnp.asarray(time, float)
        checks.refuse_traced("time", time)
        if np.ndim(time) == 0:
            return np.asarray(checks.number("time", time, infinite=True))
        times = np.asarray(time)
        if times.dtype.kind not in "iuf" or np.isnan(times).any():
            raise InputError("time must be a number or an array of numbers, with none missing.")
        return times

    def _rows_up_to(self, time: Any) -> Any:
        return self._xp.searchsorted(self._time * (1 - NEAR_TIE), time, side="right")

    def _rows_before(self, time: Any) -> Any:
        return self._xp.searchsorted(self._time, time * (1 - NEAR_TIE), side="left")

    def _rows_ended(self, time: Any, before: bool) -> Any:
        return self._rows_before(time) if before else self._rows_up_to(time)

    def _has_ended(self, time: Any, before: bool) -> Any:
        return self._xp.arange(len(self._time)) < self._rows_ended(time, before)

    def _mean(self, mark: Any, tail: Any) -> Array:
        return core.mean_mark(self._cause > 0, mark, self._row, self._weights, tail)

    def survival(self, time: ArrayLike, *, before: bool = False) -> Array:
        """Return P(T > time), or with `before` its left limit, P(T >= time). It stays flat past the last row."""
        times = self._checked(time)
        if times.ndim == 0:
            return self._mean(~self._has_ended(times, before), tail=1.0)
        return core.survival_before(self._cause > 0, self._row, self._weights, self._rows_ended(times, before))

    def restricted_mean(self, tau: float | Array) -> Array:
        """Return E min(T, tau), the area under the curve."""
        if self._xp is np and not checks.is_traced(tau):
            tau = checks.positive("tau", tau)
            return self._mean(np.minimum(self._time, tau), tail=tau)
        if jnp.ndim(tau) != 0:
            raise InputError(f"tau must be one number, not of shape {jnp.shape(tau)}. Use jax.vmap for several.")
        return self._mean(jnp.minimum(self._time, tau), tail=tau)

    def incidence(self, time: ArrayLike, cause: int = 1, *, before: bool = False) -> Array:
        """Return P(T <= time, with this cause), or with `before` its left limit, P(T < time, with this cause)."""
        times = self._checked(time)
        counts = self._cause == cause
        if times.ndim == 0:
            return self._mean(self._has_ended(times, before) & counts, tail=0.0)
        ranks = self._rows_ended(times, before)
        return core.incidence_before(self._cause > 0, counts, self._row, self._weights, ranks)

    def at_risk(self, time: ArrayLike) -> Array:
        """Return the sum of the weights of the rows whose time is `time` or later."""
        return core.weight_from(True, self._row, self._weights, self._rows_before(self._checked(time)))

    def hazard(self, time: ArrayLike, cause: int | None = None) -> Array:
        """Return the Nelson-Aalen increment: the events at `time` over those at risk, or 0 where nobody is.

        `cause` counts one cause alone.
        """
        times = self._checked(time)
        counts = self._cause > 0 if cause is None else self._cause == cause
        from_then_on = core.weight_from(counts, self._row, self._weights, self._rows_before(times))
        later = core.weight_from(counts, self._row, self._weights, self._rows_up_to(times))
        return core.divide(from_then_on - later, self.at_risk(times))
