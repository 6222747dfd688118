"""A measure's optional `Kernel`: tuned code that gives the same figures as autodiff, in less time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jpaired.data.pairs import DataSets
from jpaired.estimands.autodiff import AutodiffEstimator
from jpaired.estimands.fit import Fit, ResamplingJob
from jpaired.options import Parameters
from jpaired.resampling.statistic import Scheme, Scratch, Statistic, Values, with_name


class Loops(NamedTuple):
    """The parts of a `Statistic` that gives a value, its standard error and its size for each measure.

    Attributes:
        name: commands keep the compiled code under it, so it must hold every choice that went into the functions.
        single: the form for a GPU. None takes that from autodiff.
    """

    name: str
    prepare: Callable[[Any], Any]
    block: Callable[[Any, Array, Scratch], tuple[Values, Scratch]]
    single: Callable[[Any, Array], Values] | None = None
    scratch: tuple[float, ...] = ()
    max_lanes: int = 64


class LoopsWithData(NamedTuple):
    """`data` is padded, and `n_indicators` counts the pairs that a swap changes in each data set."""

    loops: Loops
    data: Any
    n_indicators: NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Kernel:
    """Measures that have the same kernel share one fit and one pass over the resamples.

    Attributes:
        loops: takes (data sets, parameters, the measures' names, scheme).
        fit: gives each measure's fit with a hand-derived variance. None takes the fit from autodiff.
    """

    loops: Callable[[DataSets, Parameters, Sequence[str], Scheme], LoopsWithData]
    fit: Callable[[DataSets, Parameters], Mapping[str, Fit]] | None = None


def moments_of_ratio(log_ratio: Array, variance: Array) -> Values:
    """Return what `Loops` give for a ratio. An infinite logarithm has no error, and an undefined one has NaN."""
    error = jnp.where(jnp.isnan(log_ratio), jnp.nan, jnp.sqrt(variance))
    return log_ratio, jnp.where(jnp.isinf(log_ratio), 0.0, error), jnp.ones_like(error)


@lru_cache(maxsize=256)
def _as_statistic(loops: Loops, scheme: Scheme, n_measures: int, general: Statistic | None) -> Statistic:
    """Its data are those of the loops, and then those of the `general` statistic, if that has to stand in."""

    def single(data: tuple[Any, Any], draws: Array) -> Values:
        if general is not None:
            return general.single(data[1], draws)
        assert loops.single is not None
        return loops.single(data[0], draws)

    statistic = Statistic(
        scheme=scheme,
        n_outputs=3 * n_measures,
        single=single,
        prepare=lambda data: loops.prepare(data[0]),
        block=loops.block,
        scratch=loops.scratch,
        max_lanes=loops.max_lanes,
        memory=0 if general is None else general.memory,
    )
    return with_name(statistic, loops.name)


@dataclass(frozen=True)
class TunedEstimator:
    """Runs a kernel, and takes from autodiff whatever that leaves out. Two with the same kernel compare equal."""

    kernel: Kernel
    general: AutodiffEstimator = field(compare=False)

    def fit(self, sets: DataSets, parameters: Parameters) -> Mapping[str, Fit]:
        fit = self.kernel.fit or self.general.fit
        return fit(sets, parameters)

    def moments(self, sets: DataSets, parameters: Parameters, fits: Mapping[str, Fit], scheme: Scheme) -> ResamplingJob:
        loops, data, n_indicators = self.kernel.loops(sets, parameters, list(fits), scheme)
        n = sets.observations.time1.shape[-1]
        if loops.single is not None:
            return ResamplingJob(_as_statistic(loops, scheme, len(fits), None), (data, None), n, n_indicators)
        general = self.general.moments(sets, parameters, fits, scheme)
        statistic = _as_statistic(loops, scheme, len(fits), general.statistic)
        return ResamplingJob(statistic, (data, general.data), n, n_indicators, may_fail=True)
