"""From a studentized statistic and its reference distribution to p-values and bounds."""

from jpaired.rules._monte_carlo import MonteCarloPValue, counted_pvalue, resamples_of, sides_of
from jpaired.rules._references import (
    ExtremesReference,
    NormalReference,
    Reference,
    ResampledReference,
    StudentReference,
    drawn,
    extremes_of,
    tolerance,
)
from jpaired.rules._rules import (
    UNIT_RANGE,
    Rule,
    StudentizedRule,
    interval,
    probability_rule,
    pvalue,
    rejects,
    tail_level,
)

__all__ = [
    "UNIT_RANGE",
    "ExtremesReference",
    "MonteCarloPValue",
    "NormalReference",
    "Reference",
    "ResampledReference",
    "Rule",
    "StudentReference",
    "StudentizedRule",
    "counted_pvalue",
    "drawn",
    "extremes_of",
    "interval",
    "probability_rule",
    "pvalue",
    "rejects",
    "resamples_of",
    "sides_of",
    "tail_level",
    "tolerance",
]
