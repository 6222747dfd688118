"""What a rule's own limits mean for a result: no standard error, too few resamples, or Monte Carlo error."""

import math
from collections.abc import Iterable

import numpy as np

from jpaired._support import checks
from jpaired._support.errors import warn
from jpaired._support.wording import counted, percent
from jpaired.options import Question
from jpaired.rules import MonteCarloPValue, ResampledReference, Rule, StudentizedRule, resamples_of, tail_level

# Each note on follow-up that ends before the horizon has this word.
ENDS_EARLY = "Follow-up"
_FLOOR, _CLOSE = "The p-value is only an upper bound", "could change the decision"


def resolution_notes(rule: Rule, question: Question) -> list[str]:
    reference = resamples_of(rule)
    if reference is None:
        return []
    alpha = tail_level(question.confidence_level, question.alternative)
    size, level = reference.sizes.item(), percent(question.confidence_level)
    if reference.rank(alpha).item() > 0:
        return []
    if reference.exact.item():
        return [
            f"These data allow only {counted(size, 'swap')}, too few for a {level} level. "
            "No null value can be rejected, and the interval runs to the end of the range."
        ]
    return [
        f"Too few resamples ({size:,}) for a {level} interval, so it runs to the end of the range. "
        f"Use at least {int(np.ceil(1 / alpha - 1e-9)) - 1:,}."
    ]


def _without_error(rule: StudentizedRule) -> str:
    estimate = rule.estimate.item()
    if math.isnan(estimate):
        return "There is no estimate for these data, and so no interval and no p-value."
    cause = "The standard error is zero, since all informative pairs agree"
    if rule.scale == "log" and estimate in (0, math.inf):
        cause = f"The estimate is {'infinite' if estimate else 'zero'} and has no standard error"
    kept = "The permutation p-value stands." if rule.tests_no_effect else "There is no p-value either."
    return f"{cause}, so there is no interval. {kept}"


def undefined_notes(reference: ResampledReference) -> list[str]:
    undefined = int(np.sum(reference.undefined))
    return [
        f"{undefined:,} of {reference.sizes.item():,} resamples are not finite: they have no estimate or no standard "
        "error. Each counts as extreme on both sides, which raises the p-value and widens the interval."
    ] * bool(undefined)


def is_floor(value: float, sides: int, n_resamples: int) -> bool:
    """Say whether no random resample was as extreme as the data."""
    return math.isclose(value, sides / (n_resamples + 1), rel_tol=1e-9)


def monte_carlo_notes(
    found: MonteCarloPValue, reference: ResampledReference, sides: int, level: float, precision: float | None
) -> list[str]:
    if not found.error > 0:
        return []
    notes, size = [], reference.sizes.item()
    cure = "Use precision=0.02 (--precision 0.02), or more resamples." if precision is None else ""
    if not found.n_tilted and is_floor(found.value, sides, size):
        notes.append(f"{_FLOOR}: none of {size:,} resamples is as extreme as the data. {cure}".strip())
    elif abs(found.value - (1 - level)) < 2 * found.error:
        notes.append(
            f"The p-value's Monte Carlo error, {found.error:.2g}, {_CLOSE} at the "
            f"{percent(1 - level)} level. {cure or 'Ask for a smaller precision.'}"
        )
    if precision is not None and found.error > precision * found.value:
        notes.append(
            f"The precision of {percent(precision)} was not reached, and is beyond the limit of "
            f"{checks.MAX_RESAMPLES:,} resamples. The p-value's relative error is {found.error / found.value:.1%} "
            f"after {size + found.n_tilted:,}."
        )
    return notes


def doubts(notes: Iterable[str]) -> list[str]:
    """Keep the notes that bear on validity. A p-value at its floor is still valid."""
    return [note for note in notes if _FLOOR not in note]


def without_monte_carlo(notes: Iterable[str]) -> list[str]:
    return [note for note in doubts(notes) if _CLOSE not in note]


def warn_of(notes: Iterable[str]) -> None:
    """Whether a p-value lands near its level is chance, which must not stop a program that turns warnings to errors."""
    warn(without_monte_carlo(notes))


def rule_notes(rule: Rule, question: Question) -> list[str]:
    if isinstance(rule, StudentizedRule) and rule.error.item() == 0:
        return [_without_error(rule)]
    notes = resolution_notes(rule, question)
    reference = resamples_of(rule)
    if reference and (failures := undefined_notes(reference)):
        return notes + failures
    alpha = tail_level(question.confidence_level, question.alternative)
    signs = {"greater": [1], "less": [-1]}.get(question.alternative, [1, -1])
    if reference and not notes and any(np.isinf(reference.critical(alpha, sign).item()) for sign in signs):
        return ["So many resamples have a zero standard error that a bound is the end of the range."]
    return notes
