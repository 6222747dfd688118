"""When the RTE's usual intervals cannot be trusted, and what is said then."""

import numpy as np
from numpy.typing import NDArray

from jpaired._support.wording import percent, pvalue_text, span
from jpaired.core import CENSORED, is_decided
from jpaired.data.sorting import kish_count, masses
from jpaired.estimands import Fit, FittedTest
from jpaired.measures._rte._beta import beta_rule
from jpaired.measures._rte._score import effective_size
from jpaired.options import TAILS
from jpaired.rules import interval, pvalue, rejects

# Simulations chose these: with more, the default interval misses at most about 7% of the time.
_LEAST_OF_EACH, _LEAST_DECIDED, _LEAST_FOR_NORMAL = 7, 20, 30
# With more pairs, and enough wins and losses, the tests agree.
_MOST_TO_COMPARE = 150


def weaknesses(even: Fit, method: str) -> dict[str, NDArray[np.bool_]]:
    """Flag the data sets on which a method is unreliable, by cause. `even` counts the tail as a tie."""
    outcome = even.detail.outcome
    mass = masses(outcome != CENSORED)
    kish = kish_count(mass)
    size = np.minimum(effective_size(even.estimate, even.standard_error**2, np.zeros_like(kish)), kish)
    return {
        "too much probability is unassigned": mass[:, -1] > even.standard_error,
        "there are too few wins or too few losses": (
            size * np.minimum(even.estimate, 1 - even.estimate) < _LEAST_OF_EACH * (1 + 1e-9)
        ),
        "too few pairs are decided": is_decided(outcome).sum(-1) < _LEAST_DECIDED,
        "there are too few pairs for the normal approximation": (kish < _LEAST_FOR_NORMAL) & (method == "asymptotic"),
    }


def _follow_up_notes(case: FittedTest) -> list[str]:
    grid, options = case.fit.detail, case.options
    mass, last = masses(grid.outcome != CENSORED)[0, -1], grid.time[0, -1]
    if mass == 0:
        return []
    low = max(0.0, case.fit.estimate.item() - TAILS[options.tail] * mass)
    treatment = "counts as losses" if options.tail == "drop" else "is shared evenly"
    nothing = "No pair was decided. " if np.all(grid.outcome == CENSORED) else ""
    return [
        f"{nothing}Follow-up ends before the horizon, which leaves a probability of {mass:.3g} unassigned. It "
        f"{treatment} (tail='{options.tail}'); other assignments give an RTE in [{low:.4f}, {low + mass:.4f}]. "
        f"The largest horizon that the data support is tau = {last / options.delta:.10g} (tau2 = {last:.10g})."
    ]


def _small_trial_notes(case: FittedTest) -> list[str]:
    alternative, level = case.question
    is_complete = case.fit.detail.outcome[0, -1] != CENSORED
    even = case.fit if is_complete else case.refit(case.options._replace(tail="tie"))
    causes = [cause for cause, flags in weaknesses(even, case.method).items() if flags.item()]
    if case.fit.standard_error.item() == 0:
        causes.append("the standard error is zero")
    if not causes and (len(case.pairs) > _MOST_TO_COMPARE or not rejects(pvalue(case.rule, alternative).item(), level)):
        return []
    beta = beta_rule(even, case.rule.null)
    safer = pvalue(beta, alternative).item()
    if not causes and safer <= 2 * (1 - level):
        return []
    causes.append("the test rejects, and a safer one is far from doing so")
    side = "" if alternative == "two-sided" else "one-sided "
    return [
        f"The {case.method} interval and p-value are unreliable here, since {causes[0]}. Use method 'beta', which "
        f"gives the {side}{percent(level)} interval {span(*np.ravel(interval(beta, level, alternative)))} and a "
        f"p-value of {pvalue_text(safer)}."
    ]


def rte_notes(case: FittedTest) -> list[str]:
    return _follow_up_notes(case) + ([] if case.method == "beta" else _small_trial_notes(case))
