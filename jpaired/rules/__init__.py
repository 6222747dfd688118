"""From a studentized statistic and its reference distribution to p-values and bounds."""

from jpaired.rules._monte_carlo import MonteCarloPValue, counted_pvalue, resamples_of
from jpaired.rules._rules import Rule, StudentizedRule, interval, probability_rule, pvalue, rejects, tail_level

__all__ = [
    "MonteCarloPValue",
    "Rule",
    "StudentizedRule",
    "counted_pvalue",
    "interval",
    "probability_rule",
    "pvalue",
    "rejects",
    "resamples_of",
    "tail_level",
]
