"""How many resamples a precision needs, and whether the limit allows that many."""

import math
from collections.abc import Callable

from jpaired._support import checks
from jpaired.rules import MonteCarloPValue
from jpaired.rules.references import ResampledReference

# Draw a little more than seems needed, so that one more round usually ends the run.
_MARGIN = 1.1
_MOST_GROWTH = 20
_GROWTH_IN_DOUBT = 4


def resamples_needed(found: MonteCarloPValue, size: int, precision: float) -> float:
    return size * (found.error / found.value / precision) ** 2


def next_size(size: int, needed: float, n_extreme: float) -> int:
    """Return the size that a run should grow to, or its own if it is done, or clearly cannot be within the limit.

    `needed` rests on `n_extreme` resamples, in effect. It allows for that count being short by two standard errors.
    """
    most = checks.MAX_RESAMPLES
    least_needed = needed * n_extreme / (math.sqrt(n_extreme) + 1.2) ** 2
    if not needed > size or least_needed > most:
        return size
    growth = _GROWTH_IN_DOUBT if needed > most else _MOST_GROWTH
    return min(math.ceil(_MARGIN * needed), growth * size, most)


def draw_until(
    precision: float,
    reference: ResampledReference,
    redraw: Callable[[int], ResampledReference],
    judge: Callable[[ResampledReference], MonteCarloPValue],
) -> ResampledReference:
    """Lengthen the run as `next_size` says. It keeps its first resamples."""
    while True:
        size = reference.sizes.item()
        found = judge(reference)
        if not found.error > 0:
            return reference
        wanted = next_size(size, resamples_needed(found, size, precision), (found.value / found.error) ** 2)
        if wanted <= size:
            return reference
        reference = redraw(wanted)
