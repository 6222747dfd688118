"""The Monte Carlo error of a p-value."""

import math
from typing import NamedTuple

from jpaired.rules._rules import Rule, StudentizedRule
from jpaired.rules.references import ResampledReference


class MonteCarloPValue(NamedTuple):
    value: float
    error: float
    n_tilted: int = 0


def resamples_of(rule: Rule) -> ResampledReference | None:
    if isinstance(rule, StudentizedRule) and isinstance(rule.reference, ResampledReference):
        return rule.reference
    return None


def counted_pvalue(value: float, sides: int, reference: ResampledReference) -> MonteCarloPValue:
    """Give a p-value the error that comes from counting resamples."""
    if reference.exact.item() and not math.isnan(value):
        return MonteCarloPValue(value, 0.0)
    share = value / sides
    return MonteCarloPValue(value, sides * math.sqrt(share * (1 - share) / reference.sizes.item()))
