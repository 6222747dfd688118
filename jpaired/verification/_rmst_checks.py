"""The RMST's formulas against autodiff, for a sample or a population."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jpaired._support.arrays import Floats, capacity_for, pad
from jpaired._support.notes import Note
from jpaired.core import RmstGrid
from jpaired.measures import pad_grid
from jpaired.verification import _autodiff
from jpaired.verification import _rmst_formulas as paper
from jpaired.verification._rte_checks import N_DIRECTIONS
from jpaired.verification._verdict import Check, compare


class _RmstContrast(NamedTuple):
    """`influence` comes from the paper and `gradient` from autodiff. `size` is that of the terms of the contrast."""

    measure: str
    name: str
    influence: Floats
    gradient: Floats
    size: float


def _kaplan_meier_check(
    sides: list[paper.MarginalLaw], grid: RmstGrid, probability: Floats, generator: np.random.Generator
) -> Check:
    formulas = []
    derivatives = []
    for side, rows in zip(sides, grid.rows, strict=True):
        order = np.argsort(rows)
        last_at_each_time = np.cumsum(np.bincount(side.place)) - 1
        directions = generator.standard_normal((N_DIRECTIONS, len(rows))) * probability
        for direction in directions:
            formulas.append(-paper.kaplan_meier_influence(side, direction))
            derivative = _autodiff.kaplan_meier_derivative(side.event[order], probability[order], direction[order])
            derivatives.append(derivative[last_at_each_time])
    name = "Kaplan-Meier: influence function vs jvp"
    return compare(name, np.concatenate(formulas), np.concatenate(derivatives), 1.0)


def _contrast_checks(contrast: _RmstContrast, probability: Floats, reported: Mapping[str, float]) -> list[Check]:
    name = contrast.name
    variance = paper.variance(contrast.influence, probability)
    jackknife = probability @ contrast.gradient**2
    terms = contrast.size**2
    checks = [
        compare(f"{name}: influence values vs grad", -contrast.influence, contrast.gradient, contrast.size),
        compare(f"{name}: variance vs jackknife", variance, jackknife, terms),
    ]
    if contrast.measure in reported:
        checks.append(compare(f"{name}: variance vs reported variance", variance, reported[contrast.measure], terms))
    return checks


def rmst_checks(
    grid: RmstGrid, probability: Floats, reported: Mapping[str, float], generator: np.random.Generator
) -> tuple[list[Check], list[Note]]:
    """Return checks and notes. Variances are those of sqrt(n) times the estimate."""
    n = len(probability)
    tau = float(grid.tau)
    sides = [paper.margin(grid.time[rows], grid.event[rows], probability) for rows in grid.rows]
    first, second = sides
    means = [paper.restricted_mean(side, tau) for side in sides]
    padded_gradients = _autodiff.rmst_gradients(pad_grid(grid, n), pad(probability, capacity_for(n)))
    difference_gradient, log_ratio_gradient = padded_gradients[:, :n]

    checks = [_kaplan_meier_check(sides, grid, probability, generator)]
    difference = _RmstContrast(
        measure="rmst_difference",
        name="RMST difference",
        influence=paper.difference_influence(first, second, tau),
        gradient=difference_gradient,
        size=max(means),
    )
    checks += _contrast_checks(difference, probability, reported)

    notes = []
    if min(means) > 0:
        log_ratio = _RmstContrast(
            measure="rmst_ratio",
            name="RMST log ratio",
            influence=paper.log_ratio_influence(first, second, tau),
            gradient=log_ratio_gradient,
            size=1.0,
        )
        checks += _contrast_checks(log_ratio, probability, reported)
    else:
        notes.append(Note("The RMST log ratio was not checked: a restricted mean is zero.", "not_checked"))
    return checks, notes
