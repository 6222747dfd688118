"""Several data sets of one size. An analysis has one, and a simulation has hundreds."""

from collections.abc import Sequence

import numpy as np

from jpaired.data._pairs import Observations, Pairs, as_one_data_set, observations


class DataSets:
    """`observations` have a leading axis of data sets. `pairs`, if given, are the same with their covariates."""

    def __init__(self, observations: Observations, pairs: Sequence[Pairs] = ()) -> None:
        self.observations = observations
        self.given = tuple(pairs)

    def __len__(self) -> int:
        return len(self.observations.time1)

    def pairs(self, number: int) -> Pairs:
        if self.given:
            return self.given[number]
        time1, event1, time2, event2 = (values[number] for values in self.observations)
        return Pairs(time1, time2, event1=event1, event2=event2)


def data_sets(*pairs: Pairs) -> DataSets:
    if len(pairs) == 1:
        return DataSets(as_one_data_set(pairs[0]), pairs)
    columns = zip(*map(observations, pairs), strict=True)
    return DataSets(Observations._make(np.stack(column) for column in columns), pairs)
