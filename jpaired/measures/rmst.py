"""The RMST difference and ratio."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jpaired import core, defaults
from jpaired._support.arrays import Floats
from jpaired._support.notes import Note
from jpaired._support.wording import cut_at, with_unit
from jpaired.data.pairs import Observations, Pairs, observations
from jpaired.data.sorting import SortedTimes, both_margins, masses, sort_for_rmst
from jpaired.estimands.fit import Fit
from jpaired.estimands.measure import ArrangedPairs, FittedTest, Measure, by_value
from jpaired.inference.driver import run_test
from jpaired.inference.tests import SharedKeywords, shared_options, takes_shared_keywords
from jpaired.measures.kernels.rmst import MarginKernels
from jpaired.options import Parameters
from jpaired.results.result import Result
from jpaired.results.words import MUNKO


def margins_of(test: FittedTest) -> tuple[SortedTimes, SortedTimes]:
    return both_margins(observations(test.pairs), test.parameters)


def weight_of_last_event(event: NDArray[np.bool_]) -> Floats:
    """Count the pairs that the last row stands for: 1 without censoring, and 0 if it is censored itself."""
    return np.round(masses(event)[..., -2] * event.shape[-1], 9)


def a_curve_ends_early(data: Observations, parameters: Parameters) -> bool:
    return any(side.ends_early for side in both_margins(data, parameters))


def _end_notes(
    name: str, side: SortedTimes, tau: float, quantity: str, falls_to_zero: Callable[[SortedTimes], Any]
) -> list[Note]:
    end = side.time[-1]
    if side.ends_early:
        text = (
            f"Follow-up of {name} ends with a censoring at {end:g}, before the horizon tau = {tau:g}. "
            f"Its curve is carried on flat from there, which can overstate its {quantity}."
        )
        return [Note(text, "follow_up")]
    if falls_to_zero(side):
        text = (
            f"Follow-up of {name} ends with an event at {end:g}, within the horizon. Its curve is then 0 with no "
            f"variance, though censored pairs may have lived on, so its {quantity} and the standard error can be too "
            "small."
        )
        return [Note(text, "follow_up")]
    return []


def curve_notes(test: FittedTest, quantity: str, falls_to_zero: Callable[[SortedTimes], Any]) -> list[Note]:
    """Doubt curves that end before the horizon, which the influence values cannot show.

    `quantity` is what is read from each curve. `falls_to_zero` says whether a curve's last event may have ended it
    too soon for that.
    """
    tau = test.parameters.tau
    margins = margins_of(test)
    notes = []
    for name, side in zip(test.pairs.names, margins, strict=True):
        notes += _end_notes(name, side, tau, quantity, falls_to_zero)
    if all(side.before_horizon[-1] and side.event[-1] for side in margins):
        end = max(side.time[-1] for side in margins)
        text = f"The horizon tau = {tau:g} lies past the last observation, at {end:g}. Both curves end at 0."
        notes.append(Note(text, "late_horizon"))
    return notes


class _CutMargins(NamedTuple):
    first: SortedTimes
    second: SortedTimes
    tau: Any


def _arrange(data: Observations, parameters: Parameters) -> ArrangedPairs:
    return by_value(data, parameters, horizon=parameters.tau)


def _prepare(data: Observations, parameters: Parameters) -> _CutMargins:
    first, second = both_margins(data, parameters)
    return _CutMargins(first, second, tau=np.full(len(data.time1), parameters.tau))


def _mean(side: SortedTimes, tau: Array, weights: Array) -> Array:
    return core.mean_mark(side.event, jnp.minimum(side.time, tau), side.row, weights, tail=tau)


def _first_mean(margins: _CutMargins, weights: Array) -> Array:
    return _mean(margins.first, margins.tau, weights)


def _second_mean(margins: _CutMargins, weights: Array) -> Array:
    return _mean(margins.second, margins.tau, weights)


def _difference(margins: _CutMargins, weights: Array) -> Array:
    return _second_mean(margins, weights) - _first_mean(margins, weights)


def _ratio(margins: _CutMargins, weights: Array) -> Array:
    return _second_mean(margins, weights) / _first_mean(margins, weights)


def _describe(link: str, names: tuple[str, str], parameters: Parameters, unit: str | None) -> str:
    return f"The mean of {names[1]} {link} the mean of {names[0]}, both {cut_at(parameters.tau, unit)}."


def area_falls_to_zero(side: SortedTimes) -> NDArray[np.bool_]:
    """An area hardly feels a last event that stands for few pairs."""
    return side.before_horizon[..., -1] & (weight_of_last_event(side.event) > 2)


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
    source=MUNKO,
    method_text=lambda names, parameters, unit: (
        f"Restricted mean survival times (RMST) up to {with_unit(parameters[0].tau, unit)} were estimated as areas "
        f"under the Kaplan-Meier curves, and compared with variances that account for the pairing ({MUNKO})."
    ),
    arrange=_arrange,
    prepare=_prepare,
    estimate=_difference,
    limits=lambda parameters: (-parameters.tau, parameters.tau),
    no_effect=defaults.NULL_DIFFERENCE,
    in_time=True,
    truth=lambda model: model.restricted_mean(1) - model.restricted_mean(0),
    notes=partial(curve_notes, quantity="restricted mean", falls_to_zero=area_falls_to_zero),
    ends_early=a_curve_ends_early,
    links=("identity",),
    kernels=MarginKernels(
        sort_for_rmst, {"rmst_difference": "difference", "rmst_ratio": "ratio"}, fields=("rmst1", "rmst2")
    ),
)
RMST_RATIO = replace(
    RMST_DIFFERENCE,
    name="rmst_ratio",
    title="RMST ratio",
    short="RMST ratio",
    describe=partial(_describe, "divided by"),
    estimate=_ratio,
    scale="log",
    no_effect=defaults.NULL_RATIO,
    limits=None,
    in_time=False,
    truth=lambda model: model.restricted_mean(1) / model.restricted_mean(0),
    undefined=_zero_mean,
    links=("log",),
    sides=(_first_mean, _second_mean),
)


@takes_shared_keywords
def rmst_difference(
    pairs: Pairs, tau: float, *, null: float = defaults.NULL_DIFFERENCE, **shared: Unpack[SharedKeywords]
) -> Result:
    """Estimate and test mu_2 - mu_1, where mu_j = E min(T_j, tau) (Munko et al. 2025, section 3.2).

    `null` is the difference under the null hypothesis. The other options are those of `rte`.

    >>> from jpaired import datasets
    >>> result = rmst_difference(datasets.load("bladder"), tau=9, rng=1)
    >>> print(f"{result.rmst2:.3f} - {result.rmst1:.3f} = {result.estimate:.3f}")
    6.934 - 5.522 = 1.413
    """
    options = replace(shared_options(**shared), tau=tau)
    return run_test(RMST_DIFFERENCE, pairs, options, null)


@takes_shared_keywords
def rmst_ratio(
    pairs: Pairs, tau: float, *, null: float = defaults.NULL_RATIO, **shared: Unpack[SharedKeywords]
) -> Result:
    """Estimate and test mu_2 / mu_1, where mu_j = E min(T_j, tau) (Munko et al. 2025, section 3.2).

    The test, the standard error and the influence values are on the log scale. `null` is the ratio under the
    null hypothesis. The other options are those of `rte`.

    >>> from jpaired import datasets
    >>> print(f"{rmst_ratio(datasets.load('bladder'), tau=9, rng=1).estimate:.3f}")
    1.256
    """
    options = replace(shared_options(**shared), tau=tau)
    return run_test(RMST_RATIO, pairs, options, null)
