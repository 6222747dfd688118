"""The Monte Carlo error of a p-value."""

import math
from typing import NamedTuple

from jpaired.rules._references import ResampledReference
from jpaired.rules._rules import Rule


class MonteCarloPValue(NamedTuple):
    value: float
    error: float
    n_tilted: int = 0


def sides_of(alternative: str) -> int:
    return 2 if alternative == "two-sided" else 1


def resamples_of(rule: Rule) -> ResampledReference | None:
    reference = getattr(rule, "reference", None)
    return reference if isinstance(reference, ResampledReference) else None


def counted_pvalue(value: float, sides: int, reference: ResampledReference) -> MonteCarloPValue:
    share = value / sides
    error = sides * math.sqrt(share * (1 - share) / reference.sizes.item())
    return MonteCarloPValue(value, 0 * error if reference.exact.item() else error)
