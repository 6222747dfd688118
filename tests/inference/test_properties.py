import dataclasses
import json
import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jpaired as jp
from jpaired.results.references import ResampledReference
from tests.helpers import with_notes

pytestmark = with_notes


def figures(result):
    return [result.estimate, result.standard_error, *result.confidence_interval, result.pvalue]


def test_pvalues_count_the_data_as_a_resample(bladder):
    result = jp.rte(bladder, 9, n_resamples=999, rng=1)
    assert result.pvalue == 2 * (np.sum(result.null_distribution >= result.statistic - 1e-9) + 1) / 1000
    ordered = np.sort(result.null_distribution)
    assert_allclose(
        result.confidence_interval, result.estimate - ordered[[-25, 24]] * result.standard_error, rtol=1e-14
    )
    other = jp.rte(bladder, 9, n_resamples=999, rng=1, confidence_level=0.9, alternative="greater")
    assert result.interval(confidence_level=0.9, alternative="greater") == other.confidence_interval


@pytest.mark.parametrize("kind", ["smooth", "discrete", "constant", "periodic", "infinite"])
def test_order_statistics_of_long_distributions(kind):
    values = np.random.default_rng(0).standard_normal(2**17)
    infinite = np.where(abs(values) > 1.9, values * np.inf, values)
    values = {"discrete": values.round(), "constant": 0 * values, "infinite": infinite}.get(kind, values)
    if kind == "periodic":
        values[::16] += 100  # misleads the guessed threshold
    reference, ordered = ResampledReference(values[None], np.array([2**17]), np.array([False])), np.sort(values)
    for alpha in (1e-5, 0.025, 0.03, 0.5, 0.999):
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


def test_order_statistics_of_many_short_distributions():
    values = np.random.default_rng(0).standard_normal((5, 999)) * np.array([[1], [0.1], [0], [9], [1]])
    values[4, 64:], sizes, exact = np.nan, np.array([999] * 4 + [64]), np.arange(5) == 4
    reference, ordered = ResampledReference(values, sizes, exact), np.sort(values)
    for alpha, ranks in ((0.025, [25] * 4 + [2]), (0.1, [100] * 4 + [7])):
        assert_array_equal(reference.critical(alpha, -1), ordered[range(5), np.subtract(ranks, 1)])
        assert_array_equal(reference.critical(alpha, +1), ordered[range(5), sizes - ranks])
