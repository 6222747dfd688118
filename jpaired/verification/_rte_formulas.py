"""The RTE's formulas as the paper's appendix writes them, in NumPy, on a grid with one point for each time.

A function of bounded variation is given by its jumps, so an integral is a sum. `hazards` has shape (3, times) and
holds the jumps of A_1, A_2 and A_3. `at_risk` is y(t) = S(t-) G(t-). Only the last time may have a total hazard of 1.
"""

from typing import NamedTuple

import numpy as np

from jpaired._support.arrays import Floats


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """The paper's convention, 0 / 0 := 0."""
    out = np.zeros(np.broadcast(numerator, denominator).shape)
    return np.asarray(np.divide(numerator, denominator, out=out, where=denominator > 0))


def before(jumps: Floats) -> Floats:
    """The integral over [0, u)."""
    return np.append(0.0, np.cumsum(jumps)[:-1])


def after(jumps: Floats) -> Floats:
    """The integral over (u, tau]."""
    return before(jumps[::-1])[::-1]


def survival_before(hazards: Floats) -> Floats:
    return np.append(1.0, np.cumprod(1 - hazards.sum(0))[:-1])


def favourable(jumps: Floats) -> Floats:
    """d(A_2 + A_3 / 2)."""
    return np.asarray(jumps[1] + jumps[2] / 2)


def product_integral_derivative(hazards: Floats, beta: Floats) -> Floats:
    """phi'(beta) at -A, on [0, tau)."""
    remaining = 1 - hazards.sum(0)[:-1]
    return np.cumprod(remaining) * np.cumsum(beta[:-1] / remaining)


def integral_map_derivative(hazards: Floats, alpha: Floats, beta: Floats) -> Floats:
    """psi'(alpha, beta) at (S_-, A_2 + A_3 / 2)."""
    return np.cumsum(survival_before(hazards) * beta) + np.cumsum(alpha * favourable(hazards))


def _ahead(hazards: Floats) -> Floats:
    return ratio(after(survival_before(hazards) * favourable(hazards)), 1 - hazards.sum(0))


def functional_derivative(hazards: Floats, alpha: Floats) -> float:
    """Psi'(alpha_1, alpha_2, alpha_3)."""
    return float(np.sum(survival_before(hazards) * favourable(alpha)) - np.sum(_ahead(hazards) * alpha.sum(0)))


def weights(hazards: Floats) -> Floats:
    """h_1, h_2 and h_3. The paper prints h_1 without its minus sign."""
    survival, ahead = survival_before(hazards), _ahead(hazards)
    return np.stack([-ahead, survival - ahead, survival / 2 - ahead])


class Covariances(NamedTuple):
    """The jumps of sigma_1^2, sigma_2^2, sigma_3^2, sigma_12, sigma_13 and sigma_23."""

    s11: Floats
    s22: Floats
    s33: Floats
    s12: Floats
    s13: Floats
    s23: Floats

    def total(self) -> Floats:
        return self.s11 + self.s22 + self.s33 + 2 * self.s12 + 2 * self.s13 + 2 * self.s23

    def variance_of(self, integrands: Floats) -> float:
        """The variance of the sum over m of the integrals of integrands[m] dU_m."""
        a, b, c = integrands
        squares = a * a * self.s11 + b * b * self.s22 + c * c * self.s33
        return float(np.sum(squares + 2 * (a * b * self.s12 + a * c * self.s13 + b * c * self.s23)))


def covariances(hazards: Floats, at_risk: Floats) -> Covariances:
    own = [(1 - jump) * jump / at_risk for jump in hazards]
    return Covariances(*own, *(-hazards[one] * hazards[other] / at_risk for one, other in ((0, 1), (0, 2), (1, 2))))


def randomization_covariances(hazards: Floats, at_risk: Floats) -> Covariances:
    decided, tied = hazards[0] + hazards[1], hazards[2]
    own, with_ties = (1 - decided / 2) * decided / at_risk / 2, -tied * decided / at_risk / 2
    return Covariances(own, own, (1 - tied) * tied / at_risk, -decided * decided / at_risk / 4, with_ties, with_ties)


def _three_integrals(hazards: Floats, sigma: Covariances, integrator: Floats) -> tuple[float, float, float]:
    """The single, double and triple integral, each in O(n)."""
    survival, remaining = survival_before(hazards), 1 - hazards.sum(0)
    single = np.sum(survival**2 * (sigma.s22 + sigma.s23 + sigma.s33 / 4))
    mixed = sigma.s12 + sigma.s22 + 3 / 2 * sigma.s23 + sigma.s13 / 2 + sigma.s33 / 2
    outer = survival * integrator
    double = np.sum(outer * before(ratio(survival * mixed, remaining)))
    # The terms with u = v, and twice those with u < v.
    triple = np.sum(outer * before(ratio(sigma.total(), remaining**2)) * (outer + 2 * after(outer)))
    return float(single), float(double), float(triple)


def variance(hazards: Floats, at_risk: Floats) -> float:
    """sigma_theta^2."""
    single, double, triple = _three_integrals(hazards, covariances(hazards, at_risk), favourable(hazards))
    return single - 2 * double + triple


def randomization_variance(hazards: Floats, at_risk: Floats) -> float:
    """The limit variance of the randomized estimator."""
    single, double, triple = _three_integrals(hazards, randomization_covariances(hazards, at_risk), hazards.sum(0))
    return single - double + triple / 4
