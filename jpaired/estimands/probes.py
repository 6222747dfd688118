"""Is a function's derivative in the weights its influence? Finite changes of the weights and the rows check that.

The function must be smooth, and weights of 0 and 2 must equal dropped and repeated rows. With clusters, whole clusters
take the place of rows. Both are called units here.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jpaired._support.arrays import Floats
from jpaired.estimands.tracing import (
    FEW_ROWS,
    OUT_OF_RANGE,
    DifferentiatedFunction,
    Indices,
    Objection,
    has_index_out_of_range,
)

# Does a weight count its unit?

_IGNORES_WEIGHTS = (
    "a weight of 0 is not the same as dropping the {unit}, or a weight of 2 not the same as repeating it. Let all that "
    "is estimated from the data depend on the weights, take every array from the data argument, and treat tied rows "
    "alike"
)
_NOT_PROBED = "no probe could show that a weight counts its {unit}, since {obstacle}"
_HALF_PROBED = "{unit}s could only be {half}, which is half the evidence that a weight counts them, since {obstacle}"
_ZERO_BY_ZERO = "it is not finite where rows have weight 0. Guard each division with jnp.where, against 0 / 0"
_NOT_FINITE = "it is not finite once rows are dropped or repeated. Try more data"
_CHANGES_LENGTH = "its length changes once rows are dropped or repeated. Return the same entries for any data"
_RAISES = (
    "it raises {error!r} once rows are dropped or repeated. Take every array from the data argument, and accept any "
    "selection of its rows"
)


class RowSource(NamedTuple):
    """How to get the function on other rows.

    Attributes:
        on_rows: takes rows, some columns' names, and the rows from which those columns are to come instead.
        possible_labels: lists the columns that have another value for each unit, and may do no more than name it.
        needs_both: whether probes must both drop and repeat units. Squared weights pass where rows are only dropped.
    """

    on_rows: Callable[[Indices, Sequence[Any], Indices], Callable[[Array], Array]]
    possible_labels: Callable[[], Sequence[Any]]
    needs_both: bool = False


class _WeightedRows(NamedTuple):
    """`named_after` are the rows whose labels these rows take. None leaves them their own."""

    rows: Indices
    weights: Floats
    named_after: Indices | None = None


class _ProbeError(Exception):
    """A probe could not run, for the reason in its message."""


def _padded(sample: _WeightedRows, n_rows: int) -> _WeightedRows:
    """Add copies of the first rows, with no weight."""
    weights = np.pad(sample.weights, (0, n_rows - len(sample.rows)))
    named_after = None if sample.named_after is None else np.resize(sample.named_after, n_rows)
    return _WeightedRows(np.resize(sample.rows, n_rows), weights, named_after)


class _RowProber:
    """Runs probes. Each gives every unit a count, and compares that as a weight with so many copies of the unit."""

    def __init__(self, function: DifferentiatedFunction, source: RowSource) -> None:
        self.function = function
        self.source = source
        self.all_rows = np.arange(function.n)
        self.unit_of_row = function.unit_of_row
        _, self.first_row = np.unique(self.unit_of_row, return_index=True)

    @cached_property
    def labels(self) -> list[Any]:
        """A column only names the units if its values can be permuted without changing the estimate."""
        weights = np.exp(0.1 * self.function.random_direction(np.random.default_rng(3)))
        value, _ = self.function.at(weights)
        named_after = np.roll(self.first_row, 1)[self.unit_of_row]
        labels = []
        for name in self.source.possible_labels():
            try:
                renamed, _ = self._function_on(self.all_rows, [name], named_after).at(weights)
            except Exception:  # then the values matter to it
                continue
            if renamed.shape == value.shape and np.all(np.abs(renamed - value) <= self._allowed(value)):
                labels.append(name)
        return labels

    def _function_on(self, rows: Indices, labels: Sequence[Any], named_after: Indices) -> DifferentiatedFunction:
        return DifferentiatedFunction(self.source.on_rows(rows, labels, named_after), len(rows))

    def _allowed(self, value: Floats) -> Floats:
        estimate, jacobian = self.function.at_unit_weights
        return 1e-6 * (np.linalg.norm(jacobian, axis=-1) + np.abs(value - estimate)) + 10 * self.function.rounding

    def _evaluated(self, sample: _WeightedRows) -> tuple[Floats, DifferentiatedFunction]:
        try:
            if sample.rows is self.all_rows:
                function = self.function
            elif sample.named_after is None:
                function = self._function_on(sample.rows, [], sample.rows)
            else:
                function = self._function_on(sample.rows, self.labels, sample.named_after)
            value, _ = function.at(sample.weights)
        except Exception as error:  # the user's code may refuse such data in any way
            raise _ProbeError(_RAISES.format(error=error.__cause__ or error)) from error
        if value.shape != self.function.size.shape:
            raise _ProbeError(_CHANGES_LENGTH)
        return value, function

    def _agree(self, weighted: _WeightedRows, literal: _WeightedRows) -> bool:
        literal_value, literal_function = self._evaluated(literal)
        value, _ = self._evaluated(weighted)
        gap = np.abs(value - literal_value)
        beyond = np.isfinite(gap) & (gap > self._allowed(value))
        # Terms that cancel exactly in the data as given may leave rounding on other rows.
        if beyond.any() and np.any(beyond & ~(gap <= 10 * literal_function.rounding)):
            return False
        if not np.isfinite(literal_value).all():
            raise _ProbeError(_NOT_FINITE)
        if not np.isfinite(value).all():
            raise _ProbeError(_NOT_FINITE if weighted.weights.all() else _ZERO_BY_ZERO)
        return True

    def _literal(self, counts: Indices, renames: bool) -> _WeightedRows:
        """Each further copy of a unit takes the labels of a dropped one, so they keep their type and their range."""
        row_counts = counts[self.unit_of_row]
        rows = np.repeat(self.all_rows, row_counts)
        copy_number = np.arange(len(rows)) - np.repeat(np.cumsum(row_counts) - row_counts, row_counts)
        units = self.unit_of_row[rows]
        units_lie_together = np.count_nonzero(np.diff(self.unit_of_row)) < self.function.n_units
        if units_lie_together:
            order = np.lexsort((copy_number, self.first_row[units]))
            rows = rows[order]
            units = units[order]
            copy_number = copy_number[order]
        if not renames:
            return _WeightedRows(rows, np.ones(len(rows)))

        n_further_copies = np.maximum(counts - 1, 0)
        copies_before = np.cumsum(n_further_copies) - n_further_copies
        is_further = copy_number > 0
        place_among_copies = copies_before[units[is_further]] + copy_number[is_further] - 1
        named_after = rows.copy()
        named_after[is_further] = self.first_row[counts == 0][place_among_copies]
        return _WeightedRows(rows, np.ones(len(rows)), named_after)

    def _without(self, units: Indices, weights: Floats) -> _WeightedRows:
        rows = np.flatnonzero(~np.isin(self.unit_of_row, units))
        return _WeightedRows(rows, weights[rows])

    def passes(self, counts: Indices, renames: bool) -> bool:
        weighted = _WeightedRows(self.all_rows, counts[self.unit_of_row].astype(float))
        literal = self._literal(counts, renames)
        if self._agree(weighted, literal):
            return True
        if len(literal.rows) == self.function.n:
            return False

        # A sum, or a division by len(data) - 1, rightly changes with the number of rows. So make that the same.
        if counts.max() > 1:
            n_rows = max(len(literal.rows), self.function.n)
            one = _padded(weighted, n_rows)
            other = _padded(literal, n_rows)
        else:
            dropped = np.flatnonzero(counts == 0)
            one = self._without(dropped[::2], weighted.weights)
            other = self._without(dropped[1::2], weighted.weights)
        try:
            return self._agree(one, other)
        except _ProbeError:
            return False


class _ProbeFamily(NamedTuple):
    """Probes of one sort. The `narrow` ones change the two most influential units, and the `wide` ones many."""

    narrow: list[Indices]
    wide: list[Indices]
    renames: bool


def _families(prober: _RowProber) -> Iterator[_ProbeFamily]:
    """The best probes come first. They drop and repeat at once, so that the number of units stays."""
    function = prober.function
    n_units = function.n_units
    has_clusters = n_units < function.n
    _, jacobian = function.at_unit_weights
    total_influence = np.abs(function.by_unit(jacobian)).reshape(-1, n_units).sum(0)
    most_influential = np.argsort(-total_influence)[:2]

    def with_counts(first: int, second: int) -> Indices:
        counts = np.ones(n_units, np.int64)
        counts[most_influential] = [first, second]
        return counts

    generator = np.random.default_rng(0)
    n_resamples = 2 if function.n <= FEW_ROWS else 1
    resamples = [np.bincount(generator.integers(n_units, size=n_units), minlength=n_units) for _ in range(n_resamples)]
    exchanges = [with_counts(0, 2), with_counts(2, 0)]
    yield _ProbeFamily(exchanges, resamples, renames=has_clusters)
    if not has_clusters and prober.labels:
        yield _ProbeFamily(exchanges, resamples, renames=True)

    # An even number, so that they can be dropped in two halves.
    n_chosen = 2 * max(1, n_units // 8)
    chosen = [(generator.permutation(n_units) < n_chosen).astype(np.int64) for _ in range(n_resamples)]
    if n_units > 2:
        yield _ProbeFamily([with_counts(0, 0)], [1 - some for some in chosen], renames=False)
    # With nothing dropped, no label is free for a repeated cluster.
    if not has_clusters or not prober.labels:
        yield _ProbeFamily([with_counts(2, 1)], [1 + some for some in chosen], renames=False)


def _why_weights_are_not_counts(function: DifferentiatedFunction, source: RowSource) -> Objection | None:
    """Go through the families until wide probes have run. No probe may fail, and enough of them must run."""
    if function.n_units < 2:
        return Objection("all rows lie in one cluster. Give at least two", is_proven=False)
    unit = "cluster" if function.n_units < function.n else "row"
    prober = _RowProber(function, source)
    obstacles = []
    n_needed = 2 if source.needs_both else 1
    tested: set[str] = set()
    widely_tested: set[str] = set()
    with warnings.catch_warnings(action="ignore"):  # about data that the user never made
        for family in _families(prober):
            for number, counts in enumerate(family.narrow + family.wide):
                if np.all(counts == 1):
                    continue
                try:
                    if not prober.passes(counts, family.renames):
                        return Objection(_IGNORES_WEIGHTS.format(unit=unit), is_proven=True)
                except _ProbeError as error:
                    obstacles.append(str(error))
                    continue
                halves = {"dropped" if count == 0 else "repeated" for count in np.unique(counts) if count != 1}
                tested |= halves
                if number >= len(family.narrow):
                    widely_tested |= halves
            if len(widely_tested) >= n_needed:
                break
    if len(tested) >= n_needed:
        return None
    obstacle = _ZERO_BY_ZERO if _ZERO_BY_ZERO in obstacles else obstacles[0]
    if tested:
        reason = _HALF_PROBED.format(unit=unit, half=tested.pop(), obstacle=obstacle)
        return Objection(reason, is_proven=False, is_partial=True)
    return Objection(_NOT_PROBED.format(unit=unit, obstacle=obstacle), is_proven=False)


# Is the function smooth in the weights?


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


# Both checks together.


@np.errstate(all="ignore")
def why_not_an_influence(function: DifferentiatedFunction, source: RowSource | None) -> Objection | None:
    """Return the first objection, if any. With no `source`, only the weights are changed, and not the rows."""
    objection = _why_not_smooth(function)
    if objection is None and source is not None:
        objection = _why_weights_are_not_counts(function, source)
    if objection is not None and has_index_out_of_range(function.value_at, function.n):
        return objection._replace(reason=f"{OUT_OF_RANGE}. If that index is meant, then {objection.reason}")
    return objection


def why_not_finite(function: DifferentiatedFunction) -> str | None:
    """Return a cause that lies in the code rather than in the data, if one can be found."""
    return OUT_OF_RANGE if has_index_out_of_range(function.value_at, function.n) else None
