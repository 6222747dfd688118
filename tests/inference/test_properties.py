import dataclasses
import json
import pickle

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jpaired as jp
from jpaired.inference._reference import Resampled
from tests.helpers import MEASURES, tied_pairs, with_notes

pytestmark = with_notes
each_measure = pytest.mark.parametrize("test", MEASURES.values(), ids=MEASURES)
seeds = given(seed=st.integers(0, 10**6))
quick = settings(max_examples=15)


def figures(result):
    return [result.estimate, result.standard_error, *result.confidence_interval, result.pvalue]


@each_measure
@pytest.mark.parametrize("method", ["permutation", "bootstrap"])
@quick
@seeds
def test_row_order_and_time_unit_change_nothing(test, method, seed):
    pairs, rng = tied_pairs(seed, 30), np.random.default_rng(seed)
    order, unit = rng.permutation(30), 10 ** rng.uniform(-9, 9)
    options = {"method": method, "n_resamples": 199, "rng": 5} | ({"delta": 1.5} if test is jp.rte else {})
    result, shuffled = test(pairs, 5, **options), test(pairs[order], 5, **options)
    assert_array_equal(shuffled.null_distribution, result.null_distribution)
    assert_allclose(shuffled.influence, result.influence[order], atol=1e-14)
    scaled = test(
        jp.Pairs(pairs.time1 * unit, pairs.time2 * unit, event1=pairs.event1, event2=pairs.event2), 5 * unit, **options
    )
    factor = unit if test is jp.rmst_difference else 1
    assert_allclose(np.array(figures(scaled)) / [*[factor] * 4, 1], figures(result), rtol=1e-9, atol=1e-12)


@each_measure
@quick
@seeds
def test_doubling_every_row_divides_the_error_by_root_two(test, seed):
    pairs = tied_pairs(seed, 25)
    once, twice = (test(data, 5, method="asymptotic") for data in (pairs, pairs[np.tile(np.arange(25), 2)]))
    assert_allclose(
        [twice.estimate, twice.standard_error * np.sqrt(2)], [once.estimate, once.standard_error], atol=1e-13
    )


@each_measure
@quick
@seeds
def test_swapping_the_sides_mirrors_the_result(test, seed):
    pairs = tied_pairs(seed, 11, least=1)
    swapped = jp.Pairs(pairs.time2, pairs.time1, event1=pairs.event2, event2=pairs.event1)
    options = {"tail": "tie"} if test is jp.rte else {}
    one, other = test(pairs, 5, alternative="greater", **options), test(swapped, 5, alternative="less", **options)
    mirror = {jp.rte: lambda x: 1 - x, jp.rmst_difference: lambda x: -x, jp.rmst_ratio: lambda x: 1 / x}[test]
    assert one.pvalue == other.pvalue
    ends = np.array([one.estimate, one.confidence_interval.low])
    assert_allclose(mirror(np.array([other.estimate, other.confidence_interval.high])), ends, atol=1e-10)


@pytest.mark.parametrize(
    ("measure", "method"),
    [
        *((measure, method) for measure in MEASURES for method in ("permutation", "bootstrap", "asymptotic")),
        ("rte", "score"),
    ],
)
@quick
@given(
    seed=st.integers(0, 10**6),
    n=st.sampled_from([7, 12, 30]),
    side=st.sampled_from(["two-sided", "greater", "less"]),
    level=st.sampled_from([0.8, 0.9, 0.95]),
)
def test_interval_and_pvalue_agree(measure, method, seed, n, side, level):
    pairs = tied_pairs(seed, n, censoring=0.3 * (seed % 2), least=1)
    options = {"method": method, "n_resamples": 199, "rng": seed, "alternative": side, "confidence_level": level}
    first = MEASURES[measure](pairs, 5, **options)
    limits = {"rte": (0, 1), "rmst_difference": (-5, 5), "rmst_ratio": (1e-3, 1e3)}[measure]
    near = [end + step for end in first.confidence_interval for step in (-1e-6, 1e-6)]
    for null in [first.null, *(value for value in near if limits[0] < value < limits[1])]:
        result = MEASURES[measure](pairs, 5, null=null, **options)
        low, high = result.confidence_interval
        if result.standard_error > 0:
            assert (low <= null <= high) == (result.pvalue > round(1 - level, 9))


def test_pvalues_count_the_data_as_a_resample(bladder):
    result = jp.rte(bladder, 9, n_resamples=999, rng=1)
    assert result.pvalue == 2 * (np.sum(result.null_distribution >= result.statistic - 1e-9) + 1) / 1000
    ordered = np.sort(result.null_distribution)
    assert_allclose(
        result.confidence_interval, result.estimate - ordered[[-25, 24]] * result.standard_error, rtol=1e-14
    )
    other = jp.rte(bladder, 9, n_resamples=999, rng=1, confidence_level=0.9, alternative="greater")
    assert result.interval(confidence_level=0.9, alternative="greater") == other.confidence_interval


@pytest.mark.parametrize("kind", ["smooth", "discrete", "constant", "periodic"])
def test_order_statistics_of_long_distributions(kind):
    values = np.random.default_rng(0).standard_normal(2**17)
    values = {"smooth": values, "discrete": values.round(), "constant": 0 * values, "periodic": values}[kind]
    if kind == "periodic":
        values[::16] += 100  # misleads the guessed threshold
    reference, ordered = Resampled(values[None], np.array([2**17]), np.array([False])), np.sort(values)
    for alpha in (1e-5, 0.025, 0.5, 0.999):
        rank = int(alpha * (2**17 + 1))
        assert [reference.critical(alpha, sign).item() for sign in (1, -1)] == [ordered[-rank], ordered[rank - 1]]


def test_every_kind_of_rng_gives_a_seed_that_repeats_the_run(bladder):
    for rng in (None, 3, np.int64(3), 2**70, np.random.default_rng(1), jax.random.key(1), jax.random.PRNGKey(1)):
        result = jp.rte(bladder, 9, n_resamples=99, rng=rng)
        assert_array_equal(
            jp.rte(bladder, 9, n_resamples=99, rng=result.seed).null_distribution, result.null_distribution
        )
    assert (
        len(
            {
                jp.rte(bladder, 9, n_resamples=99, rng=rng).seed
                for rng in (None, None, *jax.random.split(jax.random.key(1)))
            }
        )
        == 4
    )


def test_results_are_frozen_plain_float64_values_and_the_global_flag_stays_off(bladder):
    result = jp.rmst_ratio(bladder, 9, rng=1, alternative="greater")
    assert not jax.config.jax_enable_x64
    assert {type(value) for value in figures(result)} == {float}
    assert result.null_distribution.dtype == result.influence.dtype == np.float64
    assert not result.null_distribution.flags.writeable
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.estimate = 0
    assert pickle.loads(pickle.dumps(result)).interval(0.5) == result.interval(0.5)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["high"] is None
    assert "1.2558" in repr(result)
    assert "1.2558" in result._repr_html_()
