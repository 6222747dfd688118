"""Inference for the relative treatment effect."""

from typing import NamedTuple

import numpy as np

from jpaired import _checks
from jpaired._errors import InputError
from jpaired.core._rte import CENSORED
from jpaired.inference._plan import RTE_METHODS, Plan, Question, check_plan, check_question
from jpaired.inference._result import Result, announce, conclude
from jpaired.inference._rte_fit import TAILS, TRANSFORMS, RteFit, fit_rte, masses, rte_rule, tail_for
from jpaired.inference._wording import times
from jpaired.pairs import Pairs, as_one_data_set
from jpaired.resampling._draws import Rng


class RteOptions(NamedTuple):
    tau: float
    delta: float
    tau2: float
    null: float
    tail: str
    transform: str


def check_rte_options(
    tau: object, delta: object, tau2: object, null: object, tail: object, transform: object
) -> RteOptions:
    scale = _checks.choice("transform", transform, TRANSFORMS)
    value = _checks.number("null", null)
    if not (scale == "identity" and value in (0, 1)):
        value = _checks.fraction("null", null)
    return RteOptions(*_checks.horizons(tau, delta, tau2), value, _checks.choice("tail", tail, TAILS), scale)


def rte(
    pairs: Pairs,
    tau: float,
    *,
    delta: float = 1.0,
    tau2: float | None = None,
    null: float = 0.5,
    tail: str = "drop",
    transform: str = "identity",
    method: str = "permutation",
    n_resamples: int = 9999,
    rng: Rng = None,
    alternative: str = "two-sided",
    confidence_level: float = 0.95,
    progress: bool = False,
    batch_size: int | None = None,
) -> Result:
    """Estimate and test the relative treatment effect (Munko et al. 2025, section 3.1).

        theta = P(X2 > X1) + P(X2 = X1) / 2,   X1 = delta min(T1, tau),   X2 = min(T2, tau2)

    Args:
        pairs: the data.
        tau: the horizon of the first time. Fix it before you see the data.
        delta: the factor by which the second time must exceed the first.
        tau2: the horizon of the second time; None means delta * tau. One of the horizons may be infinite.
        null: the value of theta under the null hypothesis.
        tail: where follow-up ends before the horizon, "drop" the probability left over or count it as a "tie".
        transform: test on the "identity", "logit" or "loglog" scale.
        method: "permutation", "bootstrap", "asymptotic", or "score" for small samples. The score method always
            counts the tail as a tie.
        n_resamples: how many resamples to draw. All swaps are enumerated if there are no more than this.
        rng: a seed, a NumPy generator or a JAX key. None draws a seed and keeps it in the result.
        alternative: "two-sided", "greater" (the second time is the longer) or "less".
        confidence_level: the level of the interval.
        progress: show the progress of a long run on standard error.
        batch_size: an upper limit on the resamples in one batch. It changes no result.

    >>> from jpaired import datasets
    >>> result = rte(datasets.load("bladder"), tau=9, delta=1.3, rng=1)
    >>> print(f"{result.estimate:.5f} {result.standard_error:.5f}")
    0.59411 0.07080
    """
    options = check_rte_options(tau, delta, tau2, null, tail, transform)
    plan = check_plan(method, RTE_METHODS, n_resamples, rng, progress, batch_size)
    return announce(infer_rte(pairs, options, plan, check_question(alternative, confidence_level)))


def infer_rte(pairs: Pairs, options: RteOptions, plan: Plan, question: Question) -> Result:
    if plan.method == "score" and options.transform != "identity":
        raise InputError("method 'score' takes no transform. Leave transform at 'identity'.")
    options = options._replace(tail=tail_for(plan.method, options.tail))
    fit = fit_rte(as_one_data_set(pairs), options.tau, options.delta, options.tau2, options.tail)
    first, second = pairs.names
    return conclude(
        rte_rule(fit, options.null, options.transform, plan),
        question,
        _follow_up_notes(fit, options),
        fit.influence,
        measure="rte",
        method=plan.method,
        standard_error=fit.standard_error.item(),
        n=len(pairs),
        seed=plan.seed_used,
        description=(
            f"The probability that {second} ({_cut(options.tau2)}) is longer than "
            f"{times(options.delta, first)} ({first} {_cut(options.tau)}); a tie counts half."
        ),
        **{name: value for name, value in options._asdict().items() if name != "null"},
    )


def _cut(horizon: float) -> str:
    return "not cut" if np.isinf(horizon) else f"cut at {horizon:g}"


def _follow_up_notes(fit: RteFit, options: RteOptions) -> list[str]:
    mass, last = masses(fit.grid)[0, -1], fit.grid.time[0, -1]
    if mass == 0:
        return []
    low = max(0.0, fit.estimate.item() - fit.tail * mass)
    treatment = "counts as losses" if options.tail == "drop" else "is shared evenly"
    nothing = "No pair was decided. " if np.all(fit.grid.outcome == CENSORED) else ""
    return [
        f"{nothing}Follow-up ends before the horizon, which leaves a probability of {mass:.3g} unassigned. It "
        f"{treatment} (tail='{options.tail}'); other assignments give an RTE in [{low:.4f}, {low + mass:.4f}]. "
        f"The largest horizon that the data support is tau = {last / options.delta:.10g} (tau2 = {last:.10g})."
    ]
