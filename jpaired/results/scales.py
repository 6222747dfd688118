"""Working scales and studentization. `xp` is NumPy for the data and `jax.numpy` for the resamples."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

# An error or a gap below this, relative to the size of the estimates, is rounding.
ROUNDING = 1e-12

UNIT_RANGE = (0.0, 1.0)
WHOLE_RANGES = {"identity": (-math.inf, math.inf), "log": (0.0, math.inf), "logit": UNIT_RANGE}


class Scale(NamedTuple):
    """An increasing map from a measure to the scale on which it is tested, its inverse and its derivative."""

    forward: Callable[[Any, Any], Any]
    inverse: Callable[[Any, Any], Any]
    slope: Callable[[Any, Any], Any]


SCALES = {
    "identity": Scale(forward=lambda xp, x: x, inverse=lambda xp, y: y, slope=lambda xp, x: 1.0),
    "log": Scale(forward=lambda xp, x: xp.log(x), inverse=lambda xp, y: xp.exp(y), slope=lambda xp, x: 1 / x),
    "logit": Scale(
        forward=lambda xp, x: xp.log(x) - xp.log1p(-x),
        inverse=lambda xp, y: 1 / (1 + xp.exp(-y)),
        slope=lambda xp, x: 1 / (x * (1 - x)),
    ),
    "loglog": Scale(
        forward=lambda xp, x: -xp.log(-xp.log(x)),
        inverse=lambda xp, y: xp.exp(-xp.exp(-y)),
        slope=lambda xp, x: -1 / (x * xp.log(x)),
    ),
}


def without_rounding(xp: Any, value: Any, size: Any = 1.0) -> Any:
    """Set rounding residue, and NaN, to 0."""
    return xp.where(xp.abs(value) > ROUNDING * size, value, 0.0)


def clean_probability(xp: Any, value: Any) -> Any:
    return xp.where(value > 1 - ROUNDING, 1.0, xp.where(value < ROUNDING, 0.0, value))


def error_on_scale(xp: Any, scale: str, probability: Any, standard_error: Any) -> Any:
    return xp.where(standard_error > 0, standard_error * SCALES[scale].slope(xp, probability), 0.0)


def studentize(xp: Any, gap: Any, error: Any, size: Any = 1.0) -> Any:
    """Divide a gap by its standard error. Without error, the result is +inf, -inf or 0, by the gap."""
    gap = without_rounding(xp, gap, size)
    error = without_rounding(xp, error, size)
    return xp.where(gap == 0, 0.0, gap / error)
