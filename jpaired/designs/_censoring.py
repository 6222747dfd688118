"""Does censoring depend on a group, a covariate or the first time?"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats
from jpaired.data import Observations, Pairs, observations
from jpaired.data.sorting import SortedTimes, sort_margin
from jpaired.designs._successive import second_horizon, total_times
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
    expected_variance: Floats
    observed_variance: Floats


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
    return _Score(deviations.sum(0), expected, deviations.T @ deviations)


def _pvalue(score: _Score) -> float:
    from scipy.special import chdtrc

    # The expected variance alone would let one censoring in a small level reject.
    variances, directions = np.linalg.eigh((score.expected_variance + score.observed_variance) / 2)
    usable = variances > 1e-6
    if not usable.any():
        return 1.0
    statistic = np.sum((score.value @ directions[:, usable]) ** 2 / variances[usable])
    return float(chdtrc(usable.sum(), statistic))


def _censored_sides(pairs: Pairs, parameters: Parameters) -> list[_TimeColumn]:
    tau = np.inf if parameters.tau is None else parameters.tau  # a functional need not take one
    tau2 = tau * (parameters.delta or 1.0) if parameters.tau2 is None else parameters.tau2
    sides = [
        _TimeColumn(name=pairs.names[0], time=pairs.time1, event=pairs.event1, horizon=tau),
        _TimeColumn(name=pairs.names[1], time=pairs.time2, event=pairs.event2, horizon=tau2),
    ]
    if pairs.successive:
        total, is_complete = total_times(observations(pairs), second_horizon(parameters, pairs.scans))
        sides = [_TimeColumn(name="the total time", time=total, event=is_complete, horizon=np.inf)]
    return [side for side in sides if np.any(~side.event & (side.time < side.horizon))]


def dependent_censoring(
    pairs: Pairs,
    parameters: Parameters,
    terms: Mapping[str, Floats],
    strata: Iterable[NDArray[np.bool_]],
) -> dict[str, str]:
    """Return the terms on which censoring clearly depends within the strata, each with the name of that time.

    A term is a matrix with a row for each pair.
    """
    sides = _censored_sides(pairs, parameters)
    members = list(strata)
    found: dict[str, str] = {}
    for name, time, event, horizon in sides:
        in_order = [sort_margin(time[stratum], event[stratum], horizon) for stratum in members]
        for term, columns in terms.items():
            spread = columns.std(0)
            standardized = (columns - columns.mean(0)) / np.where(spread > 0, spread, 1.0)
            scores = [_score(side, standardized[stratum]) for side, stratum in zip(in_order, members, strict=True)]
            total = _Score._make(np.sum(parts, 0) for parts in zip(*scores, strict=True))
            if _pvalue(total) < _LEVEL / (len(sides) * len(terms)):
                found.setdefault(term, name)
    return found


def censoring_on_first_time(data: Observations) -> float:
    """Return the log-rank z for the hazard of censoring of the second time, on the rank of the first."""
    _, place, counts = np.unique(data.time1, return_inverse=True, return_counts=True)
    midranks = (np.cumsum(counts) - counts / 2)[place] / len(place)
    score = _score(sort_margin(data.time2, data.event2), midranks[:, None] - 0.5)
    variance = score.expected_variance.item()
    return score.value.item() / math.sqrt(variance) if variance > 1e-9 else 0.0
