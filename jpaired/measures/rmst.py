"""The difference and the ratio of restricted mean survival times (RMST), of Munko et al. (2025), section 3.2.

    T_1, T_2    a pair's first and second time
    tau         the horizon
    S_j         the survival function of T_j, estimated by Kaplan-Meier
    mu_j        E min(T_j, tau), the area under S_j from 0 to tau
    eta         the difference under the null hypothesis, `null`
    1 + zeta    the ratio under the null hypothesis, `null`

The estimators are mu_2 - mu_1 and mu_2 / mu_1, at the estimated curves: `_difference` and `_ratio`.

Their variances (appendix A.4) come from IF_j, the influence function of mu_j at a pair:

    sigma_diff^2    the empirical variance of IF_2 - IF_1
    sigma_rat^2     that of IF_2 / mu_2 - IF_1 / mu_1, for the logarithm of the ratio

`MarginalMeans.fit` gets both from `core.paired_rmst`. Our influence values are derivatives in the case weights, which
are the paper's -IF / n. So the root of their sum of squares is the standard error, sigma / sqrt(n).

The test statistics are

    sqrt(n) (mu_2 - mu_1 - eta) / sigma_diff    and    sqrt(n) (log(mu_2 / mu_1) - log(1 + zeta)) / sigma_rat

The asymptotic test compares them with the normal distribution (theorem 4). The permutation test, which the paper calls
randomization (theorem 5), compares them with the same statistics at eta = zeta = 0, after exchanging the two times
within random pairs. `kernels/rmst.py` computes those. The paper's hypotheses are those of `alternative="greater"`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jpaired import core, defaults
from jpaired._support.arrays import Floats, unsort
from jpaired._support.notes import Note
from jpaired._support.wording import cut_at, with_unit
from jpaired.data.pairs import DataSets, Observations, Pairs, observations
from jpaired.data.sorting import SortedTimes, a_curve_ends_early, both_margins, masses, sort_for_rmst
from jpaired.estimands.fit import Fit, ResamplingJob
from jpaired.estimands.kernel import Kernel
from jpaired.estimands.measure import ArrangedPairs, Doubts, FittedTest, Measure, MeasureText, RegressionForm, by_value
from jpaired.inference.driver import run_test
from jpaired.inference.tests import SharedKeywords, shared_options, takes_shared_keywords
from jpaired.measures.kernels.rmst import margin_job, pad_grid, real_pairs
from jpaired.options import Parameters
from jpaired.resampling.compiling import named_float64_program
from jpaired.resampling.statistic import Scheme
from jpaired.results.result import Result
from jpaired.results.scales import without_rounding
from jpaired.results.words import MUNKO

# The estimator, as a function of case weights.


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


# The estimate with its variance.


@named_float64_program
def _paired_rmsts(grids: core.RmstGrid, n: Array) -> core.PairedRmst:
    return jax.vmap(lambda grid: core.paired_rmst(grid, real_pairs(grid, n)))(grids)


@dataclass(frozen=True, eq=False)
class MarginalMeans:
    """The kernel for contrasts of two Kaplan-Meier means.

    It serves any mark that rises with time, since that is a restricted time whose largest value is its horizon.

    Attributes:
        sort: (observations, tau) to the grid of such marks, and each of its pairs' position in the input.
        contrasts: for each measure's name, "difference" or "ratio".
        fields: the names of the two means in a result, if it shows them.
    """

    sort: Callable[[Observations, float], tuple[core.RmstGrid, NDArray[np.int64]]]
    contrasts: Mapping[str, str]
    fields: tuple[str, ...] = ()

    def _padded(self, data: Observations, parameters: Parameters) -> tuple[core.RmstGrid, NDArray[np.int64]]:
        grid, order = self.sort(data, parameters.tau)
        return pad_grid(grid, order.shape[-1]), order

    def fit(self, sets: DataSets, parameters: Parameters) -> dict[str, Fit]:
        grid, order = sets.sorted_by(self._padded, parameters)
        n = order.shape[-1]
        means = _paired_rmsts(grid, np.int64(n))

        def contrast(estimate: Floats, moments: Any, size: Floats | float) -> Fit:
            fit = Fit(
                estimate=estimate,
                standard_error=np.sqrt(moments.variance),
                influence=unsort(moments.influence[:, :n], order),
                size=size,
                fields=dict(zip(self.fields, (means.rmst1, means.rmst2), strict=False)),
            )
            return fit.without_rounding()

        defined = (means.rmst1 > 0) & (means.rmst2 > 0)
        ratio = np.divide(means.rmst2, means.rmst1, out=np.full(len(order), np.nan), where=defined)
        size = means.rmst1 + means.rmst2
        fits = {
            "difference": contrast(without_rounding(np, means.difference.estimate, size), means.difference, size),
            "ratio": contrast(ratio, means.log_ratio, 1.0),
        }
        return {name: fits[contrast] for name, contrast in self.contrasts.items()}

    def _job(self, sets: DataSets, parameters: Parameters, names: Sequence[str], scheme: Scheme) -> ResamplingJob:
        grid, order = sets.sorted_by(self._padded, parameters)
        return margin_job(grid, order.shape[-1], tuple(self.contrasts[name] for name in names), scheme)

    @property
    def kernel(self) -> Kernel:
        return Kernel(self._job, self.fit)


_MEANS = MarginalMeans(sort_for_rmst, {"rmst_difference": "difference", "rmst_ratio": "ratio"}, ("rmst1", "rmst2"))


# Notes on follow-up, which the survival difference shares.


def weight_of_last_event(event: NDArray[np.bool_]) -> Floats:
    """Count the pairs that the last row stands for: 1 without censoring, and 0 if it is censored itself."""
    return np.round(masses(event)[..., -2] * event.shape[-1], 9)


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


def _area_falls_to_zero(side: SortedTimes) -> NDArray[np.bool_]:
    """A last event that stands for few pairs hardly changes the area, and needs no note."""
    return side.before_horizon[..., -1] & (weight_of_last_event(side.event) > 2)


def curve_notes(
    test: FittedTest, quantity: str, falls_to_zero: Callable[[SortedTimes], Any] = _area_falls_to_zero
) -> list[Note]:
    """Return notes on curves that end before the horizon, which the influence values cannot show.

    `quantity` is what is read from each curve. `falls_to_zero` says whether a curve's last event may have ended it
    too soon for that. The default suits an area under the curve.
    """
    tau = test.parameters.tau
    margins = both_margins(observations(test.pairs), test.parameters)
    notes = []
    for name, side in zip(test.pairs.names, margins, strict=True):
        notes += _end_notes(name, side, tau, quantity, falls_to_zero)
    if all(side.before_horizon[-1] and side.event[-1] for side in margins):
        end = max(side.time[-1] for side in margins)
        text = f"The horizon tau = {tau:g} lies past the last observation, at {end:g}. Both curves end at 0."
        notes.append(Note(text, "late_horizon"))
    return notes


def _zero_mean(pairs: Pairs, fit: Fit) -> str | None:
    """Only a kernel's fit has the two means. Without them, a ratio that is not defined gets the usual note."""
    for name, mean in zip(pairs.names, fit.fields.values(), strict=False):
        if mean.item() <= 0:
            return f"The restricted mean of {name} is zero, so the RMST ratio is not defined. Use the RMST difference."
    return None


# The measures and their tests.


def _describe(link: str, names: tuple[str, str], parameters: Parameters, unit: str | None) -> str:
    return f"The mean of {names[1]} {link} the mean of {names[0]}, both {cut_at(parameters.tau, unit)}."


RMST_DIFFERENCE = Measure(
    name="rmst_difference",
    arrange=_arrange,
    prepare=_prepare,
    estimate=_difference,
    limits=lambda parameters: (-parameters.tau, parameters.tau),
    no_effect=defaults.NULL_DIFFERENCE,
    truth=lambda model: model.restricted_mean(1) - model.restricted_mean(0),
    kernel=_MEANS.kernel,
    text=MeasureText(
        title="RMST difference",
        short="RMST difference",
        describe=partial(_describe, "minus"),
        in_time=True,
        source=MUNKO,
        method_text=lambda names, parameters, unit: (
            f"Restricted mean survival times (RMST) up to {with_unit(parameters[0].tau, unit)} were estimated as areas "
            f"under the Kaplan-Meier curves, and compared with variances that account for the pairing ({MUNKO})."
        ),
    ),
    doubts=Doubts(
        follow_up_notes=partial(curve_notes, quantity="restricted mean"),
        ends_early=a_curve_ends_early,
    ),
    regression=RegressionForm(links=("identity",)),
)
RMST_RATIO = replace(
    RMST_DIFFERENCE,
    name="rmst_ratio",
    estimate=_ratio,
    scale="log",
    no_effect=defaults.NULL_RATIO,
    limits=None,
    truth=lambda model: model.restricted_mean(1) / model.restricted_mean(0),
    text=replace(
        RMST_DIFFERENCE.text,
        title="RMST ratio",
        short="RMST ratio",
        describe=partial(_describe, "divided by"),
        in_time=False,
    ),
    doubts=replace(RMST_DIFFERENCE.doubts, undefined=_zero_mean),
    regression=RegressionForm(links=("log",), sides=(_first_mean, _second_mean)),
)


@takes_shared_keywords
def rmst_difference(
    pairs: Pairs, tau: float, *, null: float = defaults.NULL_DIFFERENCE, **shared: Unpack[SharedKeywords]
) -> Result:
    """Return the difference of restricted mean survival times, with its confidence interval and p-value.

    That is mu_2 - mu_1, where mu_j = E min(T_j, tau) (Munko et al. 2025, section 3.2). `null` is the difference under
    the null hypothesis. The other options are those of `rte`.

    >>> from jpaired import datasets
    >>> result = rmst_difference(datasets.load("retinopathy"), tau=60, method="asymptotic")
    >>> print(f"{result.rmst2:.2f} - {result.rmst1:.2f} = {result.estimate:.2f} months")
    47.69 - 37.61 = 10.08 months
    >>> print(f"{result.standard_error:.4f}")
    1.9262
    """
    options = replace(shared_options(**shared), tau=tau)
    return run_test(RMST_DIFFERENCE, pairs, options, null)


@takes_shared_keywords
def rmst_ratio(
    pairs: Pairs, tau: float, *, null: float = defaults.NULL_RATIO, **shared: Unpack[SharedKeywords]
) -> Result:
    """Return the ratio of restricted mean survival times, with its confidence interval and p-value.

    That is mu_2 / mu_1, where mu_j = E min(T_j, tau) (Munko et al. 2025, section 3.2). The test, the standard error and
    the influence values are on the log scale. `null` is the ratio under the null hypothesis. The other options are
    those of `rte`.

    >>> from jpaired import datasets
    >>> result = rmst_ratio(datasets.load("retinopathy"), tau=60, method="asymptotic")
    >>> print(f"{result.estimate:.4f}, standard error of its logarithm {result.standard_error:.4f}")
    1.2679, standard error of its logarithm 0.0472
    """
    options = replace(shared_options(**shared), tau=tau)
    return run_test(RMST_RATIO, pairs, options, null)
