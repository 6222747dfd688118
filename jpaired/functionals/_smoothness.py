"""Cross-check autodiff by finite changes: a derivative in the weights is not always an influence."""

from typing import NamedTuple

import numpy as np

from jpaired._support.arrays import Floats
from jpaired.functionals._differentiated import FEW_ROWS, DifferentiatedFunction, Objection
from jpaired.functionals._row_probes import RowSource, why_weights_are_not_counts
from jpaired.functionals._tracing import OUT_OF_RANGE, has_index_out_of_range


class _WeightPath(NamedTuple):
    """How far a path moves the log weights, its points, and the share of the change that may stay unexplained."""

    reach: float
    n_points: int
    allowed_share: float


_PATHS = (
    _WeightPath(reach=1.2, n_points=32, allowed_share=1e-2),  # long paths cross jumps
    _WeightPath(reach=0.01, n_points=8, allowed_share=1e-3),  # short ones show a derivative that is slightly off
)
# A path that leaves the functional's domain at once is tried again at these shares of its reach.
_SHORTENINGS = (1, 0.1, 0.01)
_NOT_SMOOTH = (
    "its derivative does not account for how it changes with the weights, as with a median, a trimmed mean, a search "
    "by bisection or a stopped gradient. For the root of a smooth equation, use jpaired.core.solve"
)
_ONLY_AT_EQUAL_WEIGHTS = (
    "it fails or is not finite once the weights differ from 1, so its derivative could not be cross-checked. Let it "
    "take any positive weights, whole or not"
)


def _number_of_paths(function: DifferentiatedFunction) -> int:
    if function.n > FEW_ROWS:
        return 1
    if function.traced is None:
        return 2  # each point is a call without compilation
    return 6


def _steps_along(function: DifferentiatedFunction, direction: Floats, n_points: int) -> tuple[Floats, Floats]:
    """Return each step's change, and how far that lies outside what the slopes at its ends predict. Kinks pass."""
    values = []
    slopes = []
    for value, jacobian in function.batches(1 + point * direction for point in range(n_points)):
        values.append(value)
        slopes.append(jacobian @ direction)
    steps = np.diff(np.array(values, float), axis=0)
    ends = np.array([slopes[:-1], slopes[1:]])
    # Twice the distance from the middle leaves room for a slope that turns within the step.
    excess = np.abs(steps - ends.mean(0)) - np.ptp(ends, axis=0) - function.rounding
    return np.abs(steps), np.maximum(excess, 0)


def _objection_on(path: _WeightPath, function: DifferentiatedFunction, rng: np.random.Generator) -> Objection | None:
    reason = _ONLY_AT_EQUAL_WEIGHTS
    for shortening in _SHORTENINGS:
        walks = []
        for _ in range(_number_of_paths(function)):
            direction = np.expm1(shortening * path.reach * function.random_direction(rng)) / (path.n_points - 1)
            try:
                walks.append(_steps_along(function, direction, path.n_points))
            except Exception as error:  # a functional that is not traced sees the weights, and may refuse them
                reason = f"{_ONLY_AT_EQUAL_WEIGHTS} (it raised {error!r})"
        if not walks:
            continue
        changes, unexplained = np.concatenate(walks, axis=1)
        known = np.isfinite(unexplained)
        if np.any(unexplained.sum(0, where=known) > path.allowed_share * changes.sum(0, where=known)):
            return Objection(_NOT_SMOOTH, is_proven=True)
        if known.any(0).all():
            return None
    return Objection(reason, is_proven=False)


def _why_not_smooth(function: DifferentiatedFunction) -> Objection | None:
    generator = np.random.default_rng(1)
    for path in _PATHS:
        objection = _objection_on(path, function, generator)
        if objection:
            return objection
    return None


@np.errstate(all="ignore")
def why_not_an_influence(function: DifferentiatedFunction, source: RowSource | None) -> Objection | None:
    """With no `source`, only the weights are changed, and not the rows."""
    objection = _why_not_smooth(function)
    if objection is None and source is not None:
        objection = why_weights_are_not_counts(function, source)
    if objection is not None and has_index_out_of_range(function.value_at, function.n):
        return objection._replace(reason=f"{OUT_OF_RANGE}. If that index is meant, then {objection.reason}")
    return objection


def why_not_finite(function: DifferentiatedFunction) -> str | None:
    """Return a cause that lies in the code rather than in the data, if one can be found."""
    return OUT_OF_RANGE if has_index_out_of_range(function.value_at, function.n) else None
