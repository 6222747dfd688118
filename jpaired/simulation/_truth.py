"""True values under the bivariate Weibull model."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import integrate, special

from jpaired._record import Record

# Log cumulative hazards outside this range hold less than 1e-17 of the probability.
_LOWEST, _HIGHEST = -40.0, 4.0


@dataclass(frozen=True)
class Truth(Record):
    """The true value of each measure. `ratio_probability` is P(T2 > delta T1), with no horizon."""

    rte: float
    ratio_probability: float
    rmst_difference: float
    rmst_ratio: float


def true_values(scale: tuple[float, float], shape: tuple[float, float], nu: float, tau: float, delta: float) -> Truth:
    # In terms of s, the log cumulative hazard of T1 at t, that of T2 at delta * t is offset + slope * s.
    slope, offset = shape[1] / shape[0], shape[1] * math.log(delta * scale[0] / scale[1])

    def log_joint_hazard(s: float) -> float:
        return min(700.0, nu * float(np.logaddexp(s / nu, (offset + slope * s) / nu)))

    def win_density(s: float) -> float:
        joint = log_joint_hazard(s)
        return math.exp(s - math.exp(joint) + (1 / nu - 1) * (s - joint))

    def wins_until(end: float) -> float:
        end = min(max(end, _LOWEST), _HIGHEST)
        # Under strong dependence the density is nearly a step where the two hazards cross.
        crossing = [offset / (1 - slope)] if slope != 1 else []
        points = [point for point in (-10.0, -3.0, *crossing) if _LOWEST < point < end]
        return float(integrate.quad(win_density, _LOWEST, end, points=points or None, epsabs=1e-13, epsrel=1e-12)[0])

    horizon = shape[0] * math.log(tau / scale[0])
    mean1, mean2 = (
        float(size * special.gamma(1 + 1 / power) * special.gammainc(1 / power, np.float64(tau / size) ** power))
        for size, power in zip(scale, shape, strict=True)
    )
    ties = math.exp(-math.exp(log_joint_hazard(horizon)))
    return Truth(wins_until(horizon) + ties / 2, wins_until(math.inf), mean2 - mean1, mean2 / mean1)
