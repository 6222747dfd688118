"""The `Result` of one test: how it is made, shown and stored."""

from jpaired.results._conclude import conclude
from jpaired.results._guard_notes import Guard
from jpaired.results._result import (
    ConfidenceInterval,
    Result,
    at_floor,
    claim_of,
    parameters_of,
    pvalue_shown,
    result_from,
    result_label,
    shows_error,
    size_text,
    words_of,
)
from jpaired.results._rule_notes import is_floor, monte_carlo_notes, undefined_notes
from jpaired.results._simultaneous import made_simultaneous

__all__ = [
    "ConfidenceInterval",
    "Guard",
    "Result",
    "at_floor",
    "claim_of",
    "conclude",
    "is_floor",
    "made_simultaneous",
    "monte_carlo_notes",
    "parameters_of",
    "pvalue_shown",
    "result_from",
    "result_label",
    "shows_error",
    "size_text",
    "undefined_notes",
    "words_of",
]
