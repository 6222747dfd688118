"""The `Result` of one test: how it is made, shown and stored."""

from jpaired.results._result import (
    ConfidenceInterval,
    Result,
    announce,
    claim_of,
    conclude,
    parameters_of,
    pvalue_shown,
    records_of,
    result_from,
    result_label,
    shows_error,
    words_of,
)
from jpaired.results._rule_notes import (
    ENDS_EARLY,
    doubts,
    is_floor,
    monte_carlo_notes,
    rule_notes,
    undefined_notes,
    warn_of,
    without_monte_carlo,
)

__all__ = [
    "ENDS_EARLY",
    "ConfidenceInterval",
    "Result",
    "announce",
    "claim_of",
    "conclude",
    "doubts",
    "is_floor",
    "monte_carlo_notes",
    "parameters_of",
    "pvalue_shown",
    "records_of",
    "result_from",
    "result_label",
    "rule_notes",
    "shows_error",
    "undefined_notes",
    "warn_of",
    "without_monte_carlo",
    "words_of",
]
