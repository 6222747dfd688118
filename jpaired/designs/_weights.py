"""From a function of the rows' weights to one of the units' weights."""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jpaired import core
from jpaired._support.arrays import capacity_for, pad, sums_by, take, unsort
from jpaired.data import DataSets
from jpaired.data.sorting import SortedTimes
from jpaired.designs._rows import DesignRows
from jpaired.designs._successive import Case, masses_in_case
from jpaired.estimands import BoundFunction, Differentiated, Estimand
from jpaired.options import Parameters


class _Cohort(NamedTuple):
    """Successive pairs, padded, in the order of their total times, and the case's shares of what is left over."""

    unit: Any
    real: Any
    is_complete: Any
    shares: Any


class _WeightMap(NamedTuple):
    """The rows' weights come from sources: the units, or with a `cohort` its masses. Padding takes a last source, 0.

    Attributes:
        source: each row's source.
        n_rows: each source's number of rows.
    """

    source: Any
    n_rows: Any
    cohort: _Cohort | None


def _source_weights(weight_map: _WeightMap, unit_weights: Array) -> Array:
    """They are scaled so that the rows' weights have mean 1."""
    cohort = weight_map.cohort
    sources = unit_weights
    if cohort is not None:
        of_pairs = jnp.where(cohort.real, core.weights_at(unit_weights, cohort.unit), 0.0)
        sources = masses_in_case(cohort.is_complete, of_pairs, cohort.shares)
    return jnp.append(sources * weight_map.n_rows.sum() / jnp.sum(sources * weight_map.n_rows), 0.0)


@lru_cache(maxsize=256)
def _of_units(of_rows: Differentiated) -> Differentiated:
    def function(arrays: tuple[Any, _WeightMap], unit_weights: Array) -> tuple[Array, Array]:
        row_arrays, weight_map = arrays
        sources, back_to_units = jax.vjp(partial(_source_weights, weight_map), unit_weights)
        weights, back_to_sources = jax.vjp(partial(core.weights_at, index=weight_map.source), sources)
        estimate, gradient = of_rows(row_arrays, weights)
        [of_sources] = back_to_sources(gradient)
        # A row of weight 0 plays no part, even with an infinite derivative.
        [of_units] = back_to_units(jnp.where(sources > 0, of_sources, 0.0))
        return estimate, of_units

    return function


def _cohort(totals: SortedTimes, unit: NDArray[np.int64], case: Case) -> _Cohort:
    capacity = capacity_for(unit.shape[-1])
    return _Cohort(
        unit=pad(take(unit, totals.row), capacity),
        real=pad(np.ones(unit.shape, bool), capacity),
        is_complete=pad(totals.event, capacity),
        shares=np.tile(case, (len(unit), 1)),
    )


def _places_among_masses(totals: SortedTimes, case: Case) -> NDArray[np.int64]:
    n_sets, n = totals.row.shape
    of_left_over = np.tile(capacity_for(n) + np.arange(len(case)), (n_sets, 1))
    return np.concatenate([unsort(np.arange(n), totals.row), of_left_over], -1)


def _weight_map(
    source: NDArray[np.int64], real: NDArray[np.bool_], n_sources: int, cohort: _Cohort | None, mirrored: bool
) -> _WeightMap:
    if mirrored:  # the images of the rows follow the images of the units
        source = np.concatenate([source, source + n_sources], -1)
        real = np.tile(real, 2)
        n_sources *= 2
    n_rows = sums_by(real.astype(float), source, n_sources)
    return _WeightMap(source=np.where(real, source, n_sources), n_rows=n_rows, cohort=cohort)


def bound_to_units(
    of_rows: BoundFunction,
    rows: DesignRows,
    unit: NDArray[np.int64],
    numbers: NDArray[np.int64],
    case: Case,
    mirrored: bool,
) -> BoundFunction:
    """`unit` is each pair's unit, and `numbers` are the units' draws. A swap turns over all the rows of a unit."""
    n_sets, n_units = numbers.shape
    capacity = capacity_for(n_units)
    pair_of_row = pad(rows.source[of_rows.order], of_rows.real.shape[-1])
    if rows.totals is None:
        source = take(unit, pair_of_row)
        weight_map = _weight_map(source, of_rows.real, capacity, None, mirrored)
        moves = sums_by(of_rows.moves.astype(int), source, capacity) > 0
    else:
        source = take(_places_among_masses(rows.totals, case), pair_of_row)
        n_masses = capacity_for(unit.shape[-1]) + len(case)
        weight_map = _weight_map(source, of_rows.real, n_masses, _cohort(rows.totals, unit, case), mirrored)
        moves = np.zeros((n_sets, capacity), bool)

    def for_cpu() -> tuple[Differentiated, Any]:
        assert of_rows.for_cpu is not None
        function, arrays = of_rows.for_cpu()
        return _of_units(function), (arrays, weight_map)

    positions = np.broadcast_to(np.arange(capacity), moves.shape)
    return BoundFunction(
        function=_of_units(of_rows.function),
        arrays=(of_rows.arrays, weight_map),
        order=positions[:, :n_units],
        number=np.concatenate([numbers, positions[:, n_units:]], -1),
        real=positions < n_units,
        moves=moves,
        memory=max(of_rows.memory, weight_map.source.shape[-1]),
        for_cpu=None if of_rows.for_cpu is None else for_cpu,
    )


def bound_to_pairs(
    measure: Estimand, sets: DataSets, parameters: Parameters, rows: DesignRows, case: Case
) -> BoundFunction:
    """Take each pair as a unit, whatever the clusters."""
    shape = sets.observations.time1.shape
    each_pair = np.broadcast_to(np.arange(shape[-1]), shape)
    of_rows = measure.bind(rows.sets, parameters, False)
    return bound_to_units(of_rows, rows, unit=each_pair, numbers=each_pair, case=case, mirrored=False)
