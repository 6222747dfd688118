"""Several data sets of one size. An analysis has one, and a simulation has hundreds."""

from collections.abc import Sequence

import numpy as np

from jpaired._support.errors import InputError
from jpaired.data._design import Design
from jpaired.data._pairs import Observations, Pairs, as_one_data_set, design_of, observations

PLAIN = Design()


class DataSets:
    """`observations` have a leading axis of data sets. `pairs`, if given, are the same with their covariates."""

    def __init__(self, observations: Observations, pairs: Sequence[Pairs] = (), design: Design = PLAIN) -> None:
        self.observations = observations
        self.given = tuple(pairs)
        self.design = design

    def __len__(self) -> int:
        return len(self.observations.time1)

    def pairs(self, number: int) -> Pairs:
        if self.given:
            return self.given[number]
        time1, event1, time2, event2 = (values[number] for values in self.observations)
        successive, scans, cluster = self.design
        clusters = None if cluster is None else cluster[number]
        return Pairs(time1, time2, event1=event1, event2=event2, successive=successive, clusters=clusters, scans=scans)


def _common_design(pairs: Sequence[Pairs]) -> Design:
    designs = [design_of(one) for one in pairs]
    if len({(design.successive, design.scans, design.cluster is None) for design in designs}) > 1:
        raise InputError("The simulated data sets differ in successive, scans or having clusters. Give all one design.")
    numbers = [design.cluster for design in designs if design.cluster is not None]
    return designs[0]._replace(cluster=np.stack(numbers) if numbers else None)


def data_sets(*pairs: Pairs) -> DataSets:
    if len(pairs) == 1:
        stacked = as_one_data_set(pairs[0])
    else:
        columns = zip(*map(observations, pairs), strict=True)
        stacked = Observations._make(np.stack(column) for column in columns)
    return DataSets(stacked, pairs, _common_design(pairs))
