"""A measure's optional `Kernel`: tuned code that gives the same figures as autodiff, in less time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import jax.numpy as jnp
from jax import Array

from jpaired.data.pairs import DataSets
from jpaired.estimands.autodiff import AutodiffEstimator
from jpaired.estimands.fit import Fit, ResamplingJob
from jpaired.options import Parameters
from jpaired.resampling.statistic import Scheme, Values


@dataclass(frozen=True, eq=False)
class Kernel:
    """Measures that have the same kernel share one fit and one pass over the resamples.

    Attributes:
        job: takes (data sets, parameters, the measures' names, scheme). Its statistic gives a value, its standard error
            and its size for each measure.
        fit: gives each measure's fit with a hand-derived variance. None takes the fit from autodiff.
    """

    job: Callable[[DataSets, Parameters, Sequence[str], Scheme], ResamplingJob]
    fit: Callable[[DataSets, Parameters], Mapping[str, Fit]] | None = None


def moments_of_ratio(log_ratio: Array, variance: Array) -> Values:
    """Return what a kernel gives for a ratio. An infinite logarithm has no error, and an undefined one has NaN."""
    error = jnp.where(jnp.isnan(log_ratio), jnp.nan, jnp.sqrt(variance))
    return log_ratio, jnp.where(jnp.isinf(log_ratio), 0.0, error), jnp.ones_like(error)


@dataclass(frozen=True)
class TunedEstimator:
    """Runs a kernel, and takes the fit from autodiff if that has none. Two with the same kernel compare equal."""

    kernel: Kernel
    general: AutodiffEstimator = field(compare=False)

    def fit(self, sets: DataSets, parameters: Parameters) -> Mapping[str, Fit]:
        fit = self.kernel.fit or self.general.fit
        return fit(sets, parameters)

    def moments(self, sets: DataSets, parameters: Parameters, fits: Mapping[str, Fit], scheme: Scheme) -> ResamplingJob:
        return self.kernel.job(sets, parameters, list(fits), scheme)
