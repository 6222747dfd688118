"""The descriptions of the RMST difference and ratio, and their tests."""

from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np
from jax import Array

from jpaired import core
from jpaired._support.arrays import Floats
from jpaired._support.wording import cut_at, with_unit
from jpaired.data import Observations, Pairs
from jpaired.data.sorting import SortedTimes
from jpaired.estimands import ArrangedPairs, Fit, Measure, by_value
from jpaired.inference import Shared, run_test, takes_shared
from jpaired.measures._margins import both_margins, curve_notes
from jpaired.measures._rmst._kernels import RmstKernels
from jpaired.options import Parameters
from jpaired.results import Result

_Arrays = tuple[tuple[SortedTimes, SortedTimes], Array]


def _arrange(data: Observations, options: Parameters) -> ArrangedPairs:
    return by_value(data, options, options.tau)


def _prepare(data: Observations, options: Parameters) -> tuple[tuple[SortedTimes, SortedTimes], Floats]:
    return both_margins(data, options), np.full(len(data.time1), options.tau)


def _mean(side: int, arrays: _Arrays, weights: Array) -> Array:
    rows, tau = arrays[0][side], arrays[1]
    return core.rmst(rows.time, rows.event, tau, weights[rows.row]).estimate


def _describe(link: str, names: tuple[str, str], options: Parameters, unit: str | None) -> str:
    return f"The mean of {names[1]} {link} the mean of {names[0]}, both {cut_at(options.tau, unit)}."


def _zero_mean(pairs: Pairs, fit: Fit) -> str | None:
    for name, mean in zip(pairs.names, fit.fields.values(), strict=True):
        if mean.item() <= 0:
            return f"The restricted mean of {name} is zero, so the RMST ratio is not defined. Use the RMST difference."
    return None


RMST_DIFFERENCE = Measure(
    name="rmst_difference",
    title="RMST difference",
    short="RMST difference",
    describe=partial(_describe, "minus"),
    method_text=lambda names, options, unit: (
        f"Restricted mean survival times up to {with_unit(options[0].tau, unit)} were estimated as areas under the "
        "Kaplan-Meier curves, and compared with variances that account for the pairing."
    ),
    arrange=_arrange,
    prepare=_prepare,
    estimate=lambda *rows: _mean(1, *rows) - _mean(0, *rows),
    limits=lambda options: (-options.tau, options.tau),
    in_time=True,
    null_option="null_difference",
    truth=lambda model: model.restricted_mean(1) - model.restricted_mean(0),
    notes=partial(curve_notes, overstated="restricted mean"),
    links=("identity",),
    kernels=RmstKernels(),
)
RMST_RATIO = replace(
    RMST_DIFFERENCE,
    name="rmst_ratio",
    title="RMST ratio",
    short="RMST ratio",
    describe=partial(_describe, "divided by"),
    estimate=lambda *rows: _mean(1, *rows) / _mean(0, *rows),
    scale="log",
    no_effect=1.0,
    limits=None,
    in_time=False,
    null_option="null_ratio",
    truth=lambda model: model.restricted_mean(1) / model.restricted_mean(0),
    undefined=_zero_mean,
    links=("log",),
    sides=(partial(_mean, 0), partial(_mean, 1)),
)


@takes_shared
def rmst_difference(pairs: Pairs, tau: float, *, null: float = 0.0, **shared: Unpack[Shared]) -> Result:
    """Estimate and test mu_2 - mu_1, where mu_j = E min(T_j, tau) (Munko et al. 2025, section 3.2).

    `null` is the difference under the null hypothesis. The other options are those of `rte`.

    >>> from jpaired import datasets
    >>> result = rmst_difference(datasets.load("bladder"), tau=9, rng=1)
    >>> print(f"{result.rmst2:.3f} - {result.rmst1:.3f} = {result.estimate:.3f}")
    6.934 - 5.522 = 1.413
    """
    return run_test(RMST_DIFFERENCE, pairs, RMST_DIFFERENCE.options(tau), null, shared)


@takes_shared
def rmst_ratio(pairs: Pairs, tau: float, *, null: float = 1.0, **shared: Unpack[Shared]) -> Result:
    """Estimate and test mu_2 / mu_1, where mu_j = E min(T_j, tau) (Munko et al. 2025, section 3.2).

    The test, the standard error and the influence values are on the log scale. `null` is the ratio under the
    null hypothesis. The other options are those of `rte`.

    >>> from jpaired import datasets
    >>> print(f"{rmst_ratio(datasets.load('bladder'), tau=9, rng=1).estimate:.3f}")
    1.256
    """
    return run_test(RMST_RATIO, pairs, RMST_RATIO.options(tau), null, shared)
