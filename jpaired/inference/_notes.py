"""What a rule's own limits mean for a result: a zero standard error, or too few resamples."""

import numpy as np

from jpaired import _errors
from jpaired.inference import _rules, _wording
from jpaired.inference._plan import Question
from jpaired.inference._reference import Resampled


def resamples_of(rule: _rules.Rule) -> Resampled | None:
    reference = getattr(rule, "reference", None)
    return reference if isinstance(reference, Resampled) else None


def resolution_notes(rule: _rules.Rule, question: Question) -> list[str]:
    reference = resamples_of(rule)
    if reference is None:
        return []
    alpha = _rules.tail_level(question.confidence_level, question.alternative)
    size, level = reference.sizes.item(), _wording.percent(question.confidence_level)
    if reference.rank(alpha).item() > 0:
        return []
    if reference.exact.item():
        return [
            f"These data allow only {_errors.counted(size, 'swap')}, too few for a {level} level. "
            "No null value can be rejected, and the interval runs to the end of the range."
        ]
    return [
        f"Too few resamples ({size:,}) for a {level} interval, so it runs to the end of the range. "
        f"Use at least {int(np.ceil(1 / alpha - 1e-9)) - 1:,}."
    ]


def rule_notes(rule: _rules.Rule, question: Question) -> list[str]:
    if isinstance(rule, _rules.Studentized) and rule.error.item() == 0:
        kept = "The permutation p-value stands." if rule.tests_no_effect else "There is no p-value either."
        return [f"The standard error is zero, since all informative pairs agree, so there is no interval. {kept}"]
    notes = resolution_notes(rule, question)
    reference = resamples_of(rule)
    alpha = _rules.tail_level(question.confidence_level, question.alternative)
    signs = {"greater": [1], "less": [-1]}.get(question.alternative, [1, -1])
    if reference and not notes and any(np.isinf(reference.critical(alpha, sign).item()) for sign in signs):
        return ["So many resamples have a zero standard error that a bound is the end of the range."]
    return notes
