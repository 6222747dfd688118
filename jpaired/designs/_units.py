"""The independent units: the clusters, or else the pairs."""

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats, sums_by, unsort
from jpaired.data import DataSets, Design
from jpaired.data.sorting import kish_count, pair_keys
from jpaired.rules.references import NormalReference, Reference, StudentReference

# An odd number whose bits look random.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def count_units(sets: DataSets) -> int:
    return sets.design.n_clusters or sets.observations.time1.shape[-1]


def have_equal_units(sets: DataSets) -> bool:
    cluster = sets.design.cluster
    return cluster is None or bool(np.ptp(cluster.max(-1)) == 0)


def by_unit(values: Floats, design: Design) -> Floats:
    """Add up the pairs' values within each unit, along the last axis."""
    if design.cluster is None:
        return values
    cluster = np.broadcast_to(design.cluster, values.shape)
    return sums_by(values, cluster, int(design.cluster.max()) + 1)


def draw_numbers(sets: DataSets) -> NDArray[np.int64]:
    """Number the units by their values alone, so that neither row order nor labels change a draw."""
    keys = pair_keys(sets.observations)
    if sets.design.cluster is not None:
        mixed = (keys.astype(np.uint64) + np.uint64(1)) * _MIXER
        keys = sums_by((mixed ^ (mixed >> np.uint64(32))) * _MIXER, sets.design.cluster, count_units(sets))
    return unsort(np.arange(keys.shape[-1]), np.argsort(keys, -1))


def cluster_shares(design: Design) -> Floats:
    """Return each cluster's share of the pairs."""
    assert design.cluster is not None
    return by_unit(np.full(design.cluster.shape, 1 / design.cluster.shape[-1]), design)


def large_sample_reference(design: Design) -> Reference:
    """For clusters of one size this gives Student's test on their means. Unequal ones are worth fewer."""
    if design.cluster is None:
        return NormalReference()
    effective = kish_count(cluster_shares(design))
    return StudentReference(effective - 1, widening=np.sqrt(effective / (effective - 1)))
