"""The difference between the two survival probabilities at the horizon.

    S_2(tau) - S_1(tau),    with S_j(t) = P(T_j > t) estimated by Kaplan-Meier

S_j(tau) is the mean of a mark that is 1 past tau, so the RMST's variance and kernel serve here too. With f_j for a
pair's influence on S_j(tau), the variance is the sum over the pairs of (f_2 - f_1)^2.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np
from jax import Array
from numpy.typing import NDArray

from jpaired import core
from jpaired._support.arrays import tie_ranks
from jpaired._support.wording import with_unit
from jpaired.data.pairs import Observations, Pairs
from jpaired.data.sorting import SortedTimes, a_curve_ends_early, both_margins, sort_for_rmst
from jpaired.estimands.measure import Doubts, Measure, MeasureText, RegressionForm
from jpaired.inference.driver import run_test
from jpaired.inference.tests import SharedKeywords, shared_options, takes_shared_keywords
from jpaired.measures.rmst import MarginalMeans, curve_notes, weight_of_last_event
from jpaired.results.result import Result
from jpaired.results.words import KAPLAN_MEIER


def _survival(side: SortedTimes, weights: Array) -> Array:
    return core.mean_mark(side.event, side.past_horizon, side.row, weights, tail=1.0)


def _estimate(margins: tuple[SortedTimes, SortedTimes], weights: Array) -> Array:
    first, second = margins
    return _survival(second, weights) - _survival(first, weights)


def _sorted_marks(data: Observations, tau: float) -> tuple[core.RmstGrid, NDArray[np.int64]]:
    """The mark is 1 past the horizon, where it is known whether or not the time is censored."""
    grid, order = sort_for_rmst(data, math.inf)
    (rank, horizon), _ = tie_ranks(grid.time, tau)
    survives = rank > horizon
    return grid._replace(time=survives * 1.0, event=grid.event | survives, tau=np.ones_like(grid.tau)), order


def _survival_falls_to_zero(side: SortedTimes) -> NDArray[np.bool_]:
    return ~side.past_horizon[..., -1] & (weight_of_last_event(side.event) > 1)


SURVIVAL_DIFFERENCE = Measure(
    name="survival_difference",
    prepare=both_margins,
    estimate=_estimate,
    limits=lambda parameters: (-1.0, 1.0),
    truth=lambda model: model.survival(1, model.tau) - model.survival(0, model.tau),
    kernel=MarginalMeans(_sorted_marks, {"survival_difference": "difference"}).kernel,
    text=MeasureText(
        title="Survival difference",
        describe=lambda names, parameters, unit: (
            f"The probability that {names[1]} exceeds {with_unit(parameters.tau, unit)}, minus that of {names[0]}."
        ),
        source=KAPLAN_MEIER,
        method_text=lambda names, parameters, unit: (
            f"Survival at {with_unit(parameters[0].tau, unit)} was read from the product-limit curves "
            f"({KAPLAN_MEIER}), and compared with a variance that accounts for the pairing."
        ),
    ),
    doubts=Doubts(
        follow_up_notes=partial(curve_notes, quantity="survival", falls_to_zero=_survival_falls_to_zero),
        ends_early=a_curve_ends_early,
    ),
    regression=RegressionForm(links=("identity",)),
)


@takes_shared_keywords
def survival_difference(
    pairs: Pairs, tau: float, *, null: float = SURVIVAL_DIFFERENCE.no_effect, **shared: Unpack[SharedKeywords]
) -> Result:
    """Return the difference of the survival probabilities at `tau`, with its confidence interval and p-value.

    That is S_2(tau) - S_1(tau) by Kaplan-Meier, with S_j(t) = P(T_j > t). The options are those of `rte`.

    >>> from jpaired import datasets
    >>> result = survival_difference(datasets.load("retinopathy"), tau=60, method="asymptotic")
    >>> print(f"{result.estimate:.4f}, standard error {result.standard_error:.4f}")
    0.2856, standard error 0.0509
    """
    options = replace(shared_options(**shared), tau=tau)
    return run_test(SURVIVAL_DIFFERENCE, pairs, options, null)
