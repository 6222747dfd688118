"""The RTE's own doubts, and what it adds to the guard's."""

import numpy as np

from jpaired._support.notes import Note
from jpaired._support.wording import interval_name, pvalue_text, span
from jpaired.core import CENSORED
from jpaired.data.sorting import masses
from jpaired.estimands import Fit, FittedTest
from jpaired.measures._rte._beta import beta_rule
from jpaired.options import TAILS
from jpaired.rules import interval, pvalue


def follow_up_notes(test: FittedTest) -> list[Note]:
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


def _with_tail_as_tie(test: FittedTest) -> Fit:
    if test.fit.detail.outcome[0, -1] != CENSORED:  # then there is no tail
        return test.fit
    return test.refit(test.parameters._replace(tail="tie"))


def blind_spot(test: FittedTest) -> str | None:
    """Both cases have notes of their own. The guard adds beta's figures."""
    left_over = masses(test.fit.detail.outcome != CENSORED)[0, -1]
    if left_over > _with_tail_as_tie(test).standard_error.item():
        return "too much probability is unassigned"
    if test.fit.standard_error.item() == 0:
        return "the standard error is zero"
    return None


def figures_of_beta(test: FittedTest) -> str:
    alternative = test.options.alternative
    level = test.options.confidence_level
    beta = beta_rule(_with_tail_as_tie(test), test.rule.null)
    low, high = interval(beta, level, alternative)
    return (
        f"Use method 'beta', which gives the {interval_name(level, alternative)} {span(low.item(), high.item())} and "
        f"a p-value of {pvalue_text(pvalue(beta, alternative).item())}."
    )
