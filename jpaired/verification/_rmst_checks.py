"""The RMST's formulas against autodiff, for a sample or a population."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jpaired._support.arrays import Floats, capacity_for, pad
from jpaired._support.notes import Note
from jpaired.core import RmstGrid
from jpaired.measures.kernels.rmst import pad_grid
from jpaired.verification import _autodiff
from jpaired.verification import _rmst_formulas as paper
from jpaired.verification._rte_checks import N_DIRECTIONS
from jpaired.verification._verdict import Check, Comparisons, compare


class _RmstContrast(NamedTuple):
    """`influence` and `randomization_variance` come from formulas, and the gradients from autodiff.

    `size` is that of the terms of the contrast.
    """

    measure: str
    name: str
    influence: Floats
    randomization_variance: float
    gradient: Floats
    swapped_gradient: Floats
    size: float


def _gradients(grid: RmstGrid, probability: Floats) -> Floats:
    """Return the gradients of the difference and of the log ratio in the pair weights."""
    n = len(probability)
    return np.asarray(_autodiff.rmst_gradients(pad_grid(grid, n), pad(probability, capacity_for(n)))[:, :n])


def _with_mirror_images(grid: RmstGrid) -> RmstGrid:
    """Pair n + i is pair i, swapped. At half weight each, these pairs have the distribution of a random swap."""
    n = grid.rows.shape[1]
    return RmstGrid(
        time=np.repeat(grid.time, 2),
        event=np.repeat(grid.event, 2),
        pair=np.column_stack([grid.pair, grid.pair + n]).ravel(),
        second=np.column_stack([grid.second, ~grid.second]).ravel(),
        rows=np.hstack([2 * grid.rows, 2 * grid.rows[::-1] + 1]),
        tau=grid.tau,
    )


def _kaplan_meier_check(
    laws: list[paper.MarginalLaw], grid: RmstGrid, probability: Floats, generator: np.random.Generator
) -> Check:
    formulas = []
    derivatives = []
    for law, rows in zip(laws, grid.rows, strict=True):
        order = np.argsort(rows)
        last_at_each_time = np.cumsum(np.bincount(law.place)) - 1
        directions = generator.standard_normal((N_DIRECTIONS, len(rows))) * probability
        for direction in directions:
            formulas.append(-paper.kaplan_meier_influence(law, direction))
            derivative = _autodiff.kaplan_meier_derivative(law.event[order], probability[order], direction[order])
            derivatives.append(derivative[last_at_each_time])
    name = "Kaplan-Meier: influence function vs jvp"
    return compare(name, np.concatenate(formulas), np.concatenate(derivatives), 1.0)


def _compare_contrast(
    found: Comparisons, contrast: _RmstContrast, probability: Floats, reported: Mapping[str, float]
) -> None:
    name = contrast.name
    found.checks.append(
        compare(f"{name}: influence values vs grad", -contrast.influence, contrast.gradient, contrast.size)
    )
    terms = contrast.size**2
    references = {"jackknife": float(probability @ contrast.gradient**2)}
    if contrast.measure in reported:
        references["reported variance"] = reported[contrast.measure]
    found.add_variance(name, "variance", paper.variance(contrast.influence, probability), references, terms)
    swapped = {"jackknife": np.tile(probability / 2, 2) @ contrast.swapped_gradient**2}
    found.add_variance(name, "randomization variance", contrast.randomization_variance, swapped, terms)


def compare_rmst(
    found: Comparisons,
    grid: RmstGrid,
    probability: Floats,
    reported: Mapping[str, float],
    generator: np.random.Generator,
) -> None:
    """Add the RMST's checks to `found`. Variances are those of sqrt(n) times the estimate."""
    tau = float(grid.tau)
    laws = [paper.margin(grid.time[rows], grid.event[rows], probability) for rows in grid.rows]
    first, second = laws
    swapped = paper.pooled(first, second, probability)
    means = [paper.restricted_mean(law, tau) for law in laws]
    gradients = _gradients(grid, probability)
    swapped_gradients = _gradients(_with_mirror_images(grid), np.tile(probability / 2, 2))

    found.checks.append(_kaplan_meier_check(laws, grid, probability, generator))
    difference = _RmstContrast(
        measure="rmst_difference",
        name="RMST difference",
        influence=paper.difference_influence(first, second, tau),
        randomization_variance=paper.randomization_variance(swapped, probability, tau),
        gradient=gradients[0],
        swapped_gradient=swapped_gradients[0],
        size=max(means),
    )
    _compare_contrast(found, difference, probability, reported)

    if min(means) == 0:
        found.notes.append(Note("The RMST log ratio was not checked: a restricted mean is zero.", "not_checked"))
        return
    log_ratio = _RmstContrast(
        measure="rmst_ratio",
        name="RMST log ratio",
        influence=paper.log_ratio_influence(first, second, tau),
        randomization_variance=paper.log_ratio_randomization_variance(swapped, probability, tau),
        gradient=gradients[1],
        swapped_gradient=swapped_gradients[1],
        size=1.0,
    )
    _compare_contrast(found, log_ratio, probability, reported)
