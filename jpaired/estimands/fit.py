"""A `Fit` is an estimate with its standard error and influence values, and an `Estimator` makes and resamples it.

Arrays have a leading axis of data sets: one in an analysis, and hundreds in a simulation.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jpaired import core
from jpaired._support.arrays import Floats, capacity_for, pad
from jpaired.data.pairs import DataSets
from jpaired.options import Parameters
from jpaired.resampling.compiling import float64_program
from jpaired.resampling.loops import Buffers
from jpaired.resampling.statistic import Scheme, Statistic, Values, wrapping
from jpaired.results.scales import clean_probability, studentize, without_rounding


class Fit(NamedTuple):
    """An estimate with its standard error and influence values. On the log scale, the last two are the logarithm's.

    Attributes:
        influence: in the order of the input.
        size: the magnitude, on the tested scale, against which rounding is judged.
        fields: further fields of the result.
    """

    estimate: Floats
    standard_error: Floats
    influence: Floats
    size: Floats | float = 1.0
    fields: Mapping[str, Floats] = {}

    def without_rounding(self) -> Self:
        """Set a standard error, and influence values, to 0 where they are mere rounding against `size`.

        Each is judged alone, since the influence values of a cluster can cancel. NaN stays.
        """
        error = self.standard_error
        has_no_error = without_rounding(np, error, self.size) == 0
        has_no_influence = without_rounding(np, np.linalg.norm(self.influence, axis=-1), self.size) == 0
        is_known = ~np.isnan(error)
        return self._replace(
            standard_error=np.where(is_known & has_no_error, 0.0, error),
            influence=np.where((is_known & has_no_influence)[:, None], 0.0, self.influence),
        )


class ResamplingJob(NamedTuple):
    """A statistic with its padded data, ready for the engine.

    Attributes:
        n_indicators: the number of swap indicators: one for each unit that a swap changes.
        may_fail: whether a resample can be NaN.
    """

    statistic: Statistic
    data: Any
    n: int
    n_indicators: NDArray[np.int64]
    may_fail: bool = False


class Estimator(Protocol):
    """Fits and resamples one measure, or several that share their work."""

    def fit(self, sets: DataSets, parameters: Parameters) -> Mapping[str, Fit]: ...

    def moments(self, sets: DataSets, parameters: Parameters, fits: Mapping[str, Fit], scheme: Scheme) -> ResamplingJob:
        """Return a job with three outputs for each fit: a resample's value on the tested scale, its error, and size."""


_product_limits = float64_program(jax.vmap(core.product_limit, (0, 0, 0, None)), name="product limits")


def estimate_probability(event: NDArray[np.bool_], mark: Floats, tail: float) -> tuple[Floats, Floats, Floats]:
    """Return the product-limit mean of marks from 0 to 1, its standard error and its influence values.

    The rows are sorted by time, and have the shape (data sets, n).
    """
    n = event.shape[-1]
    capacity = capacity_for(n)
    weight = pad(np.ones(event.shape), capacity)
    estimate, variance, influence = _product_limits(pad(event, capacity), pad(mark, capacity), weight, np.float64(tail))
    return clean_probability(np, estimate), without_rounding(np, np.sqrt(variance)), influence[:, :n]


# From a resample's moments (its value, standard error and size) to its studentized statistic.


def studentize_each(moments: Values, centres: Sequence[Array]) -> Values:
    statistics = []
    for number, centre in enumerate(centres):
        value, error, size = moments[3 * number : 3 * number + 3]
        statistics.append(jnp.where(jnp.isnan(error), jnp.nan, studentize(jnp, value - centre, error, size)))
    return tuple(statistics)


@lru_cache(maxsize=256)
def _studentizing(kernel: Statistic) -> Statistic:
    """Wrap a kernel of moments. The new one's data are the kernel's, and the centres."""

    def block(data: tuple[Any, Values], draws: Array, buffers: Buffers) -> tuple[Values, Buffers]:
        rows, centres = data
        moments, buffers = kernel.block(rows, draws, buffers)
        return studentize_each(moments, centres), buffers

    return wrapping(kernel, "studentized", n_outputs=kernel.n_outputs // 3, block=block)


def studentized(moments: ResamplingJob, centres: Sequence[Floats]) -> ResamplingJob:
    """Turn a job of moments into one of (value - centre) / error, with one output for each centre."""
    return moments._replace(statistic=_studentizing(moments.statistic), data=(moments.data, tuple(centres)))
