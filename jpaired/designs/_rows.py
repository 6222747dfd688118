"""The rows on which a measure runs under a design."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired.data import DataSets, Observations, Pairs, changed
from jpaired.data.sorting import SortedTimes, sort_margin
from jpaired.designs._scans import N_COPIES, spread
from jpaired.designs._successive import completed, second_horizon, total_times
from jpaired.options import Parameters


class DesignRows(NamedTuple):
    """`sets` are the rows, as plain data sets.

    Attributes:
        source: each row's pair. The pairs that take what is left over are numbered after the real ones.
        totals: for successive times, the pairs in the order of their total times.
    """

    sets: DataSets
    source: NDArray[np.int64]
    totals: SortedTimes | None = None


def _sources(n_pairs: int, scans: tuple[float, float] | None) -> NDArray[np.int64]:
    return np.repeat(np.arange(n_pairs), 1 if scans is None else N_COPIES)


def _as_pairs(rows: Observations, likes: Iterable[Pairs]) -> list[Pairs]:
    """Give each data set's rows the labels and covariates of its `like`."""
    pairs = []
    for number, like in enumerate(likes):
        columns = {name: values[number] for name, values in rows._asdict().items()}
        pairs.append(changed(like, **columns, scans=None))
    return pairs


def rows_of_scans(sets: DataSets) -> DesignRows:
    """Without scans, the rows are the pairs."""
    scans = sets.design.scans
    source = _sources(sets.observations.time1.shape[-1], scans)
    if scans is None:
        return DesignRows(DataSets(sets.observations, sets.given), source)
    rows = spread(sets.observations, scans)
    return DesignRows(DataSets(rows, _as_pairs(rows, [pairs[source] for pairs in sets.given])), source)


def rows_of_successive(
    sets: DataSets, parameters: Parameters, complete: Callable[..., Observations] = completed
) -> DesignRows:
    """The rows have no labels or covariates, since those of the mass that is left over are unknown."""
    scans = sets.design.scans
    horizon = second_horizon(parameters, scans)
    pairs = complete(sets.observations, parameters, horizon)
    rows = spread(pairs, scans)
    likes = [Pairs(rows.time1[0], rows.time2[0], names=given.names, unit=given.unit) for given in sets.given]
    return DesignRows(
        sets=DataSets(rows, _as_pairs(rows, likes)),
        source=_sources(pairs.time1.shape[-1], scans),
        totals=sort_margin(*total_times(sets.observations, horizon)),
    )


class RowsOfDesign:
    """Makes the rows of some data sets once for each setting."""

    def __init__(self, sets: DataSets) -> None:
        self._sets = sets
        self._made: dict[Parameters | None, DesignRows] = {}

    def at(self, parameters: Parameters) -> DesignRows:
        if not self._sets.design.successive:
            if None not in self._made:
                self._made[None] = rows_of_scans(self._sets)
            return self._made[None]
        if parameters not in self._made:
            self._made[parameters] = rows_of_successive(self._sets, parameters)
        return self._made[parameters]


def without_design(sets: DataSets) -> DataSets:
    """Return the data as a naive analysis sees them.

    Of successive times it drops the pairs whose first is censored. Here they become censorings at 0, which count for
    nothing and keep the data sets one size.
    """
    data = sets.observations
    if sets.design.successive:
        data = data._replace(time1=np.where(data.event1, data.time1, 0.0))
    given = [
        changed(pairs, time1=time1, successive=False, clusters=None, scans=None)
        for pairs, time1 in zip(sets.given, data.time1, strict=False)
    ]
    return DataSets(data, given)
