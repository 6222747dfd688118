"""The RMST's formulas against autodiff, for a sample or a population."""

from collections.abc import Mapping

import numpy as np

from jpaired._support.arrays import Floats, capacity_for, pad
from jpaired.core import RmstGrid
from jpaired.measures import pad_grid
from jpaired.verification import _autodiff
from jpaired.verification import _rmst_formulas as paper
from jpaired.verification._rte_checks import N_DIRECTIONS
from jpaired.verification._verdict import Check, compare


def _kaplan_meier_check(
    sides: list[paper.MarginalLaw], grid: RmstGrid, probability: Floats, generator: np.random.Generator
) -> Check:
    formulas, derivatives = [], []
    for side, rows in zip(sides, grid.rows, strict=True):
        order, last_at_each_time = np.argsort(rows), np.cumsum(np.bincount(side.place)) - 1
        for direction in generator.standard_normal((N_DIRECTIONS, len(rows))) * probability:
            formulas.append(-paper.kaplan_meier_influence(side, direction))
            found = _autodiff.kaplan_meier_derivative(side.event[order], probability[order], direction[order])
            derivatives.append(found[last_at_each_time])
    return compare(
        "Kaplan-Meier: influence function vs jvp", np.concatenate(formulas), np.concatenate(derivatives), 1.0
    )


def rmst_checks(
    grid: RmstGrid, probability: Floats, reported: Mapping[str, float], generator: np.random.Generator
) -> tuple[list[Check], list[str]]:
    """Return checks and notes. Variances are those of sqrt(n) times the estimate."""
    n, tau = len(probability), float(grid.tau)
    sides = [paper.margin(grid.time[rows], grid.event[rows], probability) for rows in grid.rows]
    gradients = _autodiff.rmst_gradients(pad_grid(grid, n), pad(probability, capacity_for(n)))[:, :n]
    means = [paper.restricted_mean(side, tau) for side in sides]
    contrasts = [("rmst_difference", "RMST difference", paper.difference_influence, max(means))]
    if min(means) > 0:
        contrasts.append(("rmst_ratio", "RMST log ratio", paper.log_ratio_influence, 1.0))
    checks = [_kaplan_meier_check(sides, grid, probability, generator)]
    for (measure, name, formula, size), gradient in zip(contrasts, gradients, strict=False):
        influence = formula(sides[0], sides[1], tau)
        variance = paper.variance(influence, probability)
        checks.append(compare(f"{name}: influence values vs grad", -influence, gradient, size))
        checks.append(compare(f"{name}: variance vs jackknife", variance, probability @ gradient**2, size**2))
        if measure in reported:
            checks.append(compare(f"{name}: variance vs reported variance", variance, reported[measure], size**2))
    return checks, [] if min(means) > 0 else ["The RMST log ratio was not checked: a restricted mean is zero."]
