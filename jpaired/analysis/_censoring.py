"""Does censoring before the horizon depend on a group or a covariate?"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats
from jpaired.data import Observations
from jpaired.data.sorting import SortedTimes, sort_margin
from jpaired.options import Parameters

# The level for all the tests of one analysis together.
_LEVEL = 0.01


class _TimeColumn(NamedTuple):
    name: str
    time: Floats
    event: NDArray[np.bool_]
    horizon: float


class _Score(NamedTuple):
    value: Floats
    variance: Floats


def _sums_from_each_row(values: Floats) -> Floats:
    return np.cumsum(values[::-1], axis=0)[::-1]


def _score(side: SortedTimes, covariates: Floats) -> _Score:
    """Cox's score for the hazard of censoring, at no effect. For groups, this is the log-rank test's."""
    rows = covariates[side.row]
    n = len(rows)
    is_censoring = ~side.event & side.before_horizon
    # Censorings at one time share their risk set. Events at that time come before them, and have left it.
    starts_a_run = np.append(True, (side.time[1:] != side.time[:-1]) | (side.event[1:] != side.event[:-1]))
    start = np.maximum.accumulate(np.where(starts_a_run, np.arange(n), 0))[is_censoring]
    at_risk = n - start
    means = _sums_from_each_row(rows)[start] / at_risk[:, None]
    deviations = rows[is_censoring] - means
    exposure = np.cumsum(np.bincount(start, 1 / at_risk, minlength=n))
    expected = (rows * exposure[:, None]).T @ rows - means.T @ means
    # The expected variance alone would let one censoring in a small level reject.
    return _Score(deviations.sum(0), (expected + deviations.T @ deviations) / 2)


def _pvalue(score: _Score) -> float:
    from scipy.special import chdtrc

    variances, directions = np.linalg.eigh(score.variance)
    usable = variances > 1e-6
    if not usable.any():
        return 1.0
    statistic = np.sum((score.value @ directions[:, usable]) ** 2 / variances[usable])
    return float(chdtrc(usable.sum(), statistic))


def _censored_sides(data: Observations, names: tuple[str, str], parameters: Parameters) -> list[_TimeColumn]:
    tau = np.inf if parameters.tau is None else parameters.tau  # a functional need not take one
    tau2 = tau * (parameters.delta or 1.0) if parameters.tau2 is None else parameters.tau2
    sides = [
        _TimeColumn(name=names[0], time=data.time1, event=data.event1, horizon=tau),
        _TimeColumn(name=names[1], time=data.time2, event=data.event2, horizon=tau2),
    ]
    return [side for side in sides if np.any(~side.event & (side.time < side.horizon))]


def dependent_censoring(
    data: Observations,
    names: tuple[str, str],
    parameters: Parameters,
    terms: Mapping[str, Floats],
    strata: Iterable[NDArray[np.bool_]],
) -> dict[str, str]:
    """Return the terms on which censoring clearly depends within the strata, each with the name of that time.

    A term is a matrix with a row for each pair.
    """
    sides = _censored_sides(data, names, parameters)
    members = list(strata)
    found: dict[str, str] = {}
    for name, time, event, horizon in sides:
        in_order = [sort_margin(time[stratum], event[stratum], horizon) for stratum in members]
        for term, columns in terms.items():
            spread = columns.std(0)
            standardized = (columns - columns.mean(0)) / np.where(spread > 0, spread, 1.0)
            scores = [_score(side, standardized[stratum]) for side, stratum in zip(in_order, members, strict=True)]
            values, variances = zip(*scores, strict=True)
            if _pvalue(_Score(np.sum(values, 0), np.sum(variances, 0))) < _LEVEL / (len(sides) * len(terms)):
                found.setdefault(term, name)
    return found
