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


def _before(jumps: Floats) -> Floats:
    """The integral over [0, u)."""
    return np.append(0.0, np.cumsum(jumps)[:-1])


def after(jumps: Floats) -> Floats:
    """The integral over (u, tau]."""
    return _before(jumps[::-1])[::-1]


def survival_before(hazards: Floats) -> Floats:
    return np.append(1.0, np.cumprod(1 - hazards.sum(0))[:-1])


def _favourable(jumps: Floats) -> Floats:
    """d(A_2 + A_3 / 2)."""
    _, win, tie = jumps
    return np.asarray(win + tie / 2)


def product_integral_derivative(hazards: Floats, beta: Floats) -> Floats:
    """phi'(beta) at -A, on [0, tau)."""
    remaining = 1 - hazards.sum(0)[:-1]
    return np.cumprod(remaining) * np.cumsum(beta[:-1] / remaining)


def integral_map_derivative(hazards: Floats, alpha: Floats, beta: Floats) -> Floats:
    """psi'(alpha, beta) at (S_-, A_2 + A_3 / 2)."""
    return np.cumsum(survival_before(hazards) * beta) + np.cumsum(alpha * _favourable(hazards))


def _ahead(hazards: Floats) -> Floats:
    return ratio(after(survival_before(hazards) * _favourable(hazards)), 1 - hazards.sum(0))


def functional_derivative(hazards: Floats, alpha: Floats) -> float:
    """Psi'(alpha_1, alpha_2, alpha_3)."""
    return float(np.sum(survival_before(hazards) * _favourable(alpha)) - np.sum(_ahead(hazards) * alpha.sum(0)))


def weights(hazards: Floats) -> Floats:
    """h_1, h_2 and h_3. The paper prints h_1 without its minus sign."""
    survival = survival_before(hazards)
    ahead = _ahead(hazards)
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
        h1, h2, h3 = integrands
        squares = h1 * h1 * self.s11 + h2 * h2 * self.s22 + h3 * h3 * self.s33
        products = h1 * h2 * self.s12 + h1 * h3 * self.s13 + h2 * h3 * self.s23
        return float(np.sum(squares + 2 * products))


def covariances(hazards: Floats, at_risk: Floats) -> Covariances:
    loss, win, tie = hazards
    return Covariances(
        s11=(1 - loss) * loss / at_risk,
        s22=(1 - win) * win / at_risk,
        s33=(1 - tie) * tie / at_risk,
        s12=-loss * win / at_risk,
        s13=-loss * tie / at_risk,
        s23=-win * tie / at_risk,
    )


def randomization_covariances(hazards: Floats, at_risk: Floats) -> Covariances:
    loss, win, tie = hazards
    decided = loss + win
    of_loss_or_win = (1 - decided / 2) * decided / at_risk / 2
    with_ties = -tie * decided / at_risk / 2
    return Covariances(
        s11=of_loss_or_win,
        s22=of_loss_or_win,
        s33=(1 - tie) * tie / at_risk,
        s12=-decided * decided / at_risk / 4,
        s13=with_ties,
        s23=with_ties,
    )


def _three_integrals(hazards: Floats, sigma: Covariances, integrator: Floats) -> tuple[float, float, float]:
    """The single, double and triple integral, each in O(n)."""
    survival = survival_before(hazards)
    remaining = 1 - hazards.sum(0)
    single = np.sum(survival**2 * (sigma.s22 + sigma.s23 + sigma.s33 / 4))
    mixed = sigma.s12 + sigma.s22 + 3 / 2 * sigma.s23 + sigma.s13 / 2 + sigma.s33 / 2
    outer = survival * integrator
    double = np.sum(outer * _before(ratio(survival * mixed, remaining)))
    # The terms with u = v, and twice those with u < v.
    triple = np.sum(outer * _before(ratio(sigma.total(), remaining**2)) * (outer + 2 * after(outer)))
    return float(single), float(double), float(triple)


def variance(hazards: Floats, at_risk: Floats) -> float:
    """sigma_theta^2."""
    single, double, triple = _three_integrals(hazards, covariances(hazards, at_risk), _favourable(hazards))
    return single - 2 * double + triple


def randomization_variance(hazards: Floats, at_risk: Floats) -> float:
    """The limit variance of the randomized estimator."""
    single, double, triple = _three_integrals(hazards, randomization_covariances(hazards, at_risk), hazards.sum(0))
    return single - double + triple / 4
