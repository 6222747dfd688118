"""What passes between a measure's estimator and the rest of inference. Arrays have a leading axis of data sets."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jpaired._support.arrays import Floats
from jpaired.data import Observations
from jpaired.options import Parameters
from jpaired.resampling import Scheme, Statistic
from jpaired.resampling.lanes import Scratch, Values
from jpaired.rules.scales import studentize


class Fit(NamedTuple):
    """On the log scale, the standard error and the influence values are those of the logarithm.

    Attributes:
        influence: in the order of the input.
        size: the magnitude, on the tested scale, against which rounding is judged.
        detail: whatever else the estimator needs later.
        fields: further fields of the result.
    """

    estimate: Floats
    standard_error: Floats
    influence: Floats
    size: Floats | float = 1.0
    detail: Any = None
    fields: Mapping[str, Floats] = {}


class ResamplingJob(NamedTuple):
    """A statistic with its padded data, ready for the engine.

    Attributes:
        n_coins: how many pairs a swap can change.
        may_fail: whether a resample can be NaN.
    """

    statistic: Statistic
    data: Any
    n: int
    n_coins: NDArray[np.int64]
    may_fail: bool = False


class Estimator(Protocol):
    """Fits and resamples one measure, or several that share their work."""

    def fit(self, data: Observations, options: Parameters) -> Mapping[str, Fit]: ...

    def moments(
        self, data: Observations, options: Parameters, fits: Mapping[str, Fit], scheme: Scheme
    ) -> ResamplingJob:
        """Return a job with three outputs for each fit: a resample's value on the tested scale, its error, and size."""


def derived(kernel: Statistic, n_outputs: int, finish: Callable[[Values, Any], Values]) -> Statistic:
    """Make a statistic whose data are (the kernel's, more), and whose outputs are finish(the kernel's, more)."""

    def block(prepared: Any, draws: Array, scratch: Scratch) -> tuple[Values, Scratch]:
        values, scratch = kernel.block(prepared[0], draws, scratch)
        return finish(values, prepared[1]), scratch

    return kernel._replace(
        n_outputs=n_outputs,
        single=lambda data, draws: finish(kernel.single(data[0], draws), data[1]),
        prepare=lambda data: (kernel.prepare(data[0]), data[1]),
        block=block,
    )


def _studentize_each(moments: Values, centres: Sequence[Array]) -> Values:
    return tuple(
        jnp.where(jnp.isnan(error), jnp.nan, studentize(jnp, value - centre, error, size))
        for value, error, size, centre in zip(moments[::3], moments[1::3], moments[2::3], centres, strict=True)
    )


@lru_cache(maxsize=256)
def _studentized(kernel: Statistic) -> Statistic:
    return derived(kernel, kernel.n_outputs // 3, _studentize_each)


def studentized(moments: ResamplingJob, centres: Sequence[Floats]) -> ResamplingJob:
    return moments._replace(statistic=_studentized(moments.statistic), data=(moments.data, tuple(centres)))
