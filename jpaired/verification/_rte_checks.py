"""The RTE's formulas against autodiff, for a sample or a population."""

from typing import Any, NamedTuple

import numpy as np

from jpaired._support.arrays import Floats
from jpaired.verification import _autodiff
from jpaired.verification import _rte_formulas as paper
from jpaired.verification._verdict import Check, Comparisons, compare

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
    events = cells[:3]  # losses, wins and ties
    hazards = events / at_risk
    estimate, jackknife = _autodiff.rte_jackknife(cells)
    return _CellLaw(
        cells=cells,
        hazards=hazards,
        at_risk=at_risk,
        sigma=paper.covariances(hazards, at_risk),
        estimate=estimate,
        jackknife=jackknife,
    )


def _derivative_checks(law: _CellLaw, generator: np.random.Generator) -> list[Check]:
    hazards = law.hazards
    n_times = law.cells.shape[1]
    directions = generator.standard_normal((N_DIRECTIONS, *hazards.shape))
    jvps = [_autodiff.hazard_derivatives(hazards, direction) for direction in directions]
    # These two are the same for every direction.
    value = jvps[0].value
    gradient = jvps[0].gradient[:, :n_times]
    return [
        compare("RTE: functional Psi vs the estimator", value, law.estimate, 1.0),
        compare(
            "RTE: derivative of the product integral vs jvp",
            # The function starts at 1, where its derivative is 0.
            [np.append(0.0, paper.product_integral_derivative(hazards, beta)) for beta, _, _ in directions],
            [np.append(0.0, jvp.product_integral[: n_times - 1]) for jvp in jvps],
            1.0,
        ),
        compare(
            "RTE: derivative of the integral map vs jvp",
            [paper.integral_map_derivative(hazards, alpha, beta) for alpha, beta, _ in directions],
            [jvp.integral_map[:n_times] for jvp in jvps],
            1.0,
        ),
        compare(
            "RTE: derivative of Psi vs jvp",
            [paper.functional_derivative(hazards, direction) for direction in directions],
            [jvp.functional for jvp in jvps],
            1.0,
        ),
        compare("RTE: weights h_m vs grad", paper.weights(hazards), gradient, 1.0),
        compare(
            "RTE: Nelson-Aalen covariances vs jackknife",
            [law.sigma.variance_of(direction) for direction in directions],
            [_autodiff.nelson_aalen_variance(law.cells, direction) for direction in directions],
            1.0,
        ),
    ]


def _by_autodiff(law: _CellLaw) -> dict[str, Any]:
    """The variance, in two ways."""
    n_times = law.cells.shape[1]
    any_direction = law.hazards
    gradient = _autodiff.hazard_derivatives(law.hazards, any_direction).gradient[:, :n_times]
    return {"grad' cov grad": law.sigma.variance_of(gradient), "jackknife": law.jackknife}


def compare_rte(found: Comparisons, cells: Floats, reported: float | None, generator: np.random.Generator) -> None:
    """Add the RTE's checks to `found`.

    `cells` has shape (4, times): the probabilities of observing a loss, a win, a tie and a censoring.
    Variances are those of sqrt(n) times the estimate.
    """
    law = _law_of(cells)
    hazards = law.hazards
    at_risk = law.at_risk
    terms = max(1.0, float(np.sum(paper.survival_before(hazards) ** 2 * hazards.sum(0) / at_risk)))
    found.checks += _derivative_checks(law, generator)
    references = _by_autodiff(law)
    if reported is not None:
        references["reported variance"] = reported
    found.add_variance("RTE", "triple integral", paper.variance(hazards, at_risk), references, terms)

    # Swapping at random makes a loss as likely as a win.
    loss, win, tie, censored = cells
    loss_or_win = (loss + win) / 2
    symmetrised = np.stack([loss_or_win, loss_or_win, tie, censored])
    randomization = paper.randomization_variance(hazards, at_risk)
    found.add_variance("RTE", "randomization variance", randomization, _by_autodiff(_law_of(symmetrised)), terms)
