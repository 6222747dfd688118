"""The RTE's formulas against autodiff, for a sample or a population."""

from typing import NamedTuple

import numpy as np

from jpaired._support.arrays import Floats
from jpaired.verification import _autodiff
from jpaired.verification import _rte_formulas as paper
from jpaired.verification._verdict import Check, compare

N_DIRECTIONS = 3


class _CellLaw(NamedTuple):
    """What several checks need of one distribution. `estimate` and `jackknife` come from autodiff."""

    cells: Floats
    hazards: Floats
    at_risk: Floats
    sigma: paper.Covariances
    estimate: Floats
    jackknife: Floats


def _law_of(cells: Floats) -> _CellLaw:
    at_risk = cells.sum(0) + paper.after(cells.sum(0))
    hazards = cells[:3] / at_risk
    return _CellLaw(cells, hazards, at_risk, paper.covariances(hazards, at_risk), *_autodiff.rte_jackknife(cells))


def _derivative_checks(law: _CellLaw, generator: np.random.Generator) -> list[Check]:
    hazards, size = law.hazards, law.cells.shape[1]
    directions = generator.standard_normal((N_DIRECTIONS, *hazards.shape))
    found = [_autodiff.hazard_derivatives(hazards, direction) for direction in directions]
    return [
        compare("RTE: functional Psi vs the estimator", found[0].value, law.estimate, 1.0),
        compare(
            "RTE: derivative of the product integral vs jvp",
            # The function starts at 1, where its derivative is 0.
            [np.append(0.0, paper.product_integral_derivative(hazards, one[0])) for one in directions],
            [np.append(0.0, one.product_integral[: size - 1]) for one in found],
            1.0,
        ),
        compare(
            "RTE: derivative of the integral map vs jvp",
            [paper.integral_map_derivative(hazards, one[0], one[1]) for one in directions],
            [one.integral_map[:size] for one in found],
            1.0,
        ),
        compare(
            "RTE: derivative of Psi vs jvp",
            [paper.functional_derivative(hazards, one) for one in directions],
            [one.functional for one in found],
            1.0,
        ),
        compare("RTE: weights h_m vs grad", paper.weights(hazards), found[0].gradient[:, :size], 1.0),
        compare(
            "RTE: Nelson-Aalen covariances vs jackknife",
            [law.sigma.variance_of(one) for one in directions],
            [_autodiff.nelson_aalen_variance(law.cells, one) for one in directions],
            1.0,
        ),
    ]


def _variance_checks(name: str, formula: float, law: _CellLaw, terms: float) -> list[Check]:
    gradient = _autodiff.hazard_derivatives(law.hazards, law.hazards).gradient[:, : law.cells.shape[1]]
    sandwich = law.sigma.variance_of(gradient)
    return [
        compare(f"RTE: {name} vs grad' cov grad", formula, sandwich, terms),
        compare(f"RTE: {name} vs jackknife", formula, law.jackknife, terms),
    ]


def rte_checks(cells: Floats, reported: float | None, generator: np.random.Generator) -> list[Check]:
    """`cells` has shape (4, times): the probabilities of observing a loss, a win, a tie and a censoring.

    Variances are those of sqrt(n) times the estimate.
    """
    law = _law_of(cells)
    hazards, at_risk = law.hazards, law.at_risk
    terms = max(1.0, float(np.sum(paper.survival_before(hazards) ** 2 * hazards.sum(0) / at_risk)))
    variance = paper.variance(hazards, at_risk)
    checks = _derivative_checks(law, generator) + _variance_checks("triple integral", variance, law, terms)
    if reported is not None:
        checks.append(compare("RTE: triple integral vs reported variance", variance, reported, terms))
    symmetrised = np.stack([(cells[0] + cells[1]) / 2] * 2 + [*cells[2:]])
    randomization = paper.randomization_variance(hazards, at_risk)
    return checks + _variance_checks("randomization variance", randomization, _law_of(symmetrised), terms)
