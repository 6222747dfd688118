"""From a studentized statistic and its reference distribution to p-values and bounds."""

from jpaired.rules._cases import CasesRule, cases_of, deciding_case, deciding_number, over_cases, with_reference
from jpaired.rules._monte_carlo import MonteCarloPValue, counted_pvalue, resamples_of
from jpaired.rules._rules import Rule, StudentizedRule, interval, probability_rule, pvalue, rejects, tail_level

__all__ = [
    "CasesRule",
    "MonteCarloPValue",
    "Rule",
    "StudentizedRule",
    "cases_of",
    "counted_pvalue",
    "deciding_case",
    "deciding_number",
    "interval",
    "over_cases",
    "probability_rule",
    "pvalue",
    "rejects",
    "resamples_of",
    "tail_level",
    "with_reference",
]
