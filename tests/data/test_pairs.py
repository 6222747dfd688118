import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import jpaired as jp

GOOD = {"time1": [1, 2, 3], "time2": [3, 0, 1]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time1": [1, -2, -3]}, r"time1 is negative in row 2 \(index 1\): -2, row 3"),
        ({"time2": [1, np.nan, 3]}, "time2 is missing.* row 2"),
        ({"time2": [None, 1, 3]}, "time2 is missing.* row 1"),
        ({"time2": pd.array([1, 2, None], dtype="Int64")}, "time2 is missing.* row 3"),
        ({"time2": np.ma.array([1, 2, 3], mask=[0, 1, 0])}, "time2 is missing.* row 2"),
        ({"time1": [1, 2, np.inf]}, "time1 is infinite in row 3"),
        ({"time2": [1, 2]}, "time2 has length 2 but time1 has length 3"),
        ({"event2": [0, 1, 2]}, "event2 is not 0 or 1 in row 3"),
        ({"event1": [0, np.nan, 1]}, "event1 is not 0 or 1 in row 2"),
        ({"event1": ["yes", "no", "no"]}, "event1 must hold numbers"),
        ({"time1": [True, False, True]}, "time1 holds booleans"),
        ({"time1": [[1, 2], [3]]}, "time1 must be a flat sequence"),
        ({"time1": 3}, "time1 must be a flat sequence"),
        ({"ids": [1]}, "ids has length 1"),
        ({"time1": [1], "time2": [2]}, "At least two pairs"),
        ({"time1": range(10**7 + 1)}, "limit is 10,000,000"),
    ],
)
def test_bad_data_names_the_argument_and_the_rows(change, message):
    with pytest.raises(jp.InputError, match=message):
        jp.Pairs(**GOOD | change)


def test_pairs_are_a_frozen_copy():
    times = np.array([1.0, 2.0])
    pairs = jp.Pairs(times, times, event2=[True, False], ids=["a", "b"])
    times[0] = 9
    assert pairs.time1.tolist() == [1, 2]
    with pytest.raises(ValueError, match="read-only"):
        pairs.time1[0] = 3
    with pytest.raises(dataclasses.FrozenInstanceError):
        pairs.time1 = times
    assert pickle.loads(pickle.dumps(pairs))[[1, 0]].ids.tolist() == ["b", "a"]


def test_near_ties_are_relative_and_include_single_precision():
    for unit in (1e-12, 1, 1e12):
        pairs = jp.Pairs(np.array([3, 3]) * unit, np.array([3.9, 3.9001]) * unit)
        assert jp.rte_grid(pairs, 9 * unit, delta=1.3).outcome.tolist() == [2, 3]
    assert jp.rte_grid(jp.Pairs(np.float32([3, 3]), np.float32([3.9, 3.9])), 9, delta=1.3).outcome.tolist() == [3, 3]


@pytest.mark.parametrize(("event1", "event2", "outcome"), [(1, 1, 3), (1, 0, 2), (0, 1, 1), (0, 0, 0)])
def test_equal_times_are_decided_by_what_is_known(event1, event2, outcome):
    pairs = jp.Pairs([2, 5], [2, 5], event1=[event1] * 2, event2=[event2] * 2)
    assert jp.rte_grid(pairs, tau=5).outcome.tolist() == [outcome, 3]


def test_every_public_name_loads():
    for module in (jp, jp.core, jp.classical, jp.datasets, jp.report, jp.simulation, jp.verification):
        assert all(getattr(module, name) is not None for name in module.__all__)
