"""When the RTE's usual intervals cannot be trusted, and what is said then."""

import numpy as np
from numpy.typing import NDArray

from jpaired._support.notes import Note
from jpaired._support.wording import interval_name, pvalue_text, span
from jpaired.core import CENSORED, is_decided
from jpaired.data.sorting import kish_count, masses
from jpaired.estimands import Fit, FittedTest
from jpaired.measures._rte._beta import beta_rule
from jpaired.measures._rte._score import effective_size
from jpaired.options import TAILS
from jpaired.rules import interval, pvalue, rejects

# Simulations chose these: with more, the default interval misses at most about 7% of the time.
_LEAST_OF_EACH = 7
_LEAST_DECIDED = 20
_LEAST_FOR_NORMAL = 30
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


def _follow_up_notes(test: FittedTest) -> list[Note]:
    grid = test.fit.detail
    left_over = masses(grid.outcome != CENSORED)[0, -1]
    if left_over == 0:
        return []
    tail = test.parameters.tail
    low = max(0.0, test.fit.estimate.item() - TAILS[tail] * left_over)
    last = grid.time[0, -1]
    treatment = "counts as losses" if tail == "drop" else "is shared evenly"
    text = (
        f"Follow-up ends before the horizon, which leaves a probability of {left_over:.3g} unassigned. It "
        f"{treatment} (tail='{tail}'); other assignments give an RTE in [{low:.4f}, {low + left_over:.4f}]. "
        f"The largest horizon that the data support is tau = {last / test.parameters.delta:.10g} (tau2 = {last:.10g})."
    )
    if np.all(grid.outcome == CENSORED):
        text = f"No pair was decided. {text}"
    return [Note(text, "follow_up")]


def _why_unreliable(test: FittedTest, even: Fit) -> str | None:
    for cause, applies in weaknesses(even, test.method).items():
        if applies.item():
            return cause
    if test.fit.standard_error.item() == 0:
        return "the standard error is zero"
    alternative = test.options.alternative
    level = test.options.confidence_level
    if len(test.pairs) > _MOST_TO_COMPARE or not rejects(pvalue(test.rule, alternative).item(), level):
        return None
    if pvalue(beta_rule(even, test.rule.null), alternative).item() <= 2 * (1 - level):
        return None
    return "the test rejects, and a safer one is far from doing so"


def _small_trial_notes(test: FittedTest) -> list[Note]:
    even = test.fit
    if test.fit.detail.outcome[0, -1] == CENSORED:  # only then does the tail matter
        even = test.refit(test.parameters._replace(tail="tie"))
    cause = _why_unreliable(test, even)
    if cause is None:
        return []
    alternative = test.options.alternative
    level = test.options.confidence_level
    beta = beta_rule(even, test.rule.null)
    low, high = interval(beta, level, alternative)
    text = (
        f"The {test.method} interval and p-value are unreliable here, since {cause}. Use method 'beta', which "
        f"gives the {interval_name(level, alternative)} {span(low.item(), high.item())} and a "
        f"p-value of {pvalue_text(pvalue(beta, alternative).item())}."
    )
    return [Note(text, "thin_data")]


def rte_notes(test: FittedTest) -> list[Note]:
    notes = _follow_up_notes(test)
    if test.method != "beta":
        notes += _small_trial_notes(test)
    return notes
