"""Inference for the difference and the ratio of restricted mean survival times."""

from collections.abc import Mapping

import numpy as np

from jpaired import _checks
from jpaired._errors import InputError
from jpaired.grid import check_rmst_horizon
from jpaired.inference._plan import METHODS, Plan, Question, check_plan, check_question
from jpaired.inference._result import Result, announce, conclude
from jpaired.inference._rmst_fit import RmstFit, fit_rmst, rmst_rules
from jpaired.pairs import Pairs, as_one_data_set
from jpaired.resampling._draws import Rng


def rmst_difference(
    pairs: Pairs,
    tau: float,
    *,
    null: float = 0.0,
    method: str = "permutation",
    n_resamples: int = 9999,
    rng: Rng = None,
    alternative: str = "two-sided",
    confidence_level: float = 0.95,
    progress: bool = False,
    batch_size: int | None = None,
) -> Result:
    """Estimate and test mu_2 - mu_1, where mu_j = E min(T_j, tau) (Munko et al. 2025, section 3.2).

    `null` is the difference under the null hypothesis. The other options are those of `rte`.

    >>> from jpaired import datasets
    >>> result = rmst_difference(datasets.load("bladder"), tau=9, rng=1)
    >>> print(f"{result.rmst2:.3f} - {result.rmst1:.3f} = {result.estimate:.3f}")
    6.934 - 5.522 = 1.413
    """
    plan = check_plan(method, METHODS, n_resamples, rng, progress, batch_size)
    nulls = {"rmst_difference": _checks.number("null", null)}
    return announce(infer_rmst(pairs, tau, nulls, plan, check_question(alternative, confidence_level))[0])


def rmst_ratio(
    pairs: Pairs,
    tau: float,
    *,
    null: float = 1.0,
    method: str = "permutation",
    n_resamples: int = 9999,
    rng: Rng = None,
    alternative: str = "two-sided",
    confidence_level: float = 0.95,
    progress: bool = False,
    batch_size: int | None = None,
) -> Result:
    """Estimate and test mu_2 / mu_1, where mu_j = E min(T_j, tau) (Munko et al. 2025, section 3.2).

    The test, the standard error and the influence values are on the log scale. `null` is the ratio under the
    null hypothesis. The other options are those of `rte`.

    >>> from jpaired import datasets
    >>> print(f"{rmst_ratio(datasets.load('bladder'), tau=9, rng=1).estimate:.3f}")
    1.256
    """
    plan = check_plan(method, METHODS, n_resamples, rng, progress, batch_size)
    nulls = {"rmst_ratio": _checks.positive("null", null)}
    return announce(infer_rmst(pairs, tau, nulls, plan, check_question(alternative, confidence_level))[0])


class ZeroMeanError(InputError):
    """The ratio does not exist, though the difference does."""


def infer_rmst(pairs: Pairs, tau: float, nulls: Mapping[str, float], plan: Plan, question: Question) -> list[Result]:
    """Return a result for each measure in `nulls`, from one pass over the resamples."""
    tau = check_rmst_horizon(tau)
    fit = fit_rmst(as_one_data_set(pairs), tau)
    means = (fit.mean1.item(), fit.mean2.item())
    if "rmst_ratio" in nulls and min(means) <= 0:
        raise ZeroMeanError(
            f"The restricted mean of {pairs.names[means.index(min(means))]} is zero, so the RMST ratio is not "
            "defined. Use the RMST difference."
        )
    first, second = pairs.names
    links = {"rmst_difference": "minus", "rmst_ratio": "divided by"}
    notes = _follow_up_notes(fit, pairs.names, tau)
    return [
        conclude(
            rule,
            question,
            notes,
            fit.contrasts[measure].influence,
            measure=measure,
            method=plan.method,
            standard_error=rule.error.item(),
            n=len(pairs),
            tau=tau,
            seed=plan.seed_used,
            rmst1=means[0],
            rmst2=means[1],
            description=f"The mean of {second} {links[measure]} the mean of {first}, both cut at {tau:g}.",
        )
        for measure, rule in rmst_rules(fit, nulls, plan).items()
    ]


def _follow_up_notes(fit: RmstFit, names: tuple[str, str], tau: float) -> list[str]:
    last_rows = np.max(fit.padded.rows[0, :, : fit.n], -1)
    ends, events = fit.padded.time[0, last_rows], fit.padded.event[0, last_rows]
    if events.all() and ends.max() < tau:
        return [f"The horizon tau = {tau:g} lies past the last observation, at {ends.max():g}. Both curves end at 0."]
    return [
        f"Follow-up of {name} ends with a censoring at {end:g}, before the horizon tau = {tau:g}. "
        "Its curve is carried on flat from there, which can overstate its restricted mean."
        for name, end, event in zip(names, ends, events, strict=True)
        if not event
    ]
