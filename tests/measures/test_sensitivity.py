"""Bands, and the median ratio."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jpaired as jp
from tests.helpers import with_notes

pytestmark = with_notes


@pytest.mark.parametrize(
    "options", [{"tau": 1.2, "delta": [0.5, 1, 2]}, {"tau": [0.3, 0.8, 1.5], "measure": "rmst_difference"}]
)
def test_a_band_has_the_critical_value_of_the_correlated_normal(options):
    pairs = jp.Scenario(n=500, tau=1, censoring_rate=0.3).sample(rng=0)
    curve = jp.sensitivity(pairs, simultaneous=True, rng=1, alternative="greater", **options)
    law = stats.multivariate_normal(cov=np.corrcoef([own.influence for own in curve.pointwise]), seed=0)
    for joint, alone in zip(curve.results, curve.pointwise, strict=True):
        critical = (joint.estimate - joint.confidence_interval.low) / joint.standard_error
        assert law.cdf([critical] * 3) == pytest.approx(0.95, abs=0.01)
        assert joint.pvalue == pytest.approx(1 - law.cdf([alone.statistic] * 3), abs=0.025)
    turned = jp.sensitivity(pairs[::-1], simultaneous=True, rng=1, alternative="greater", **options)
    assert_allclose(turned.results[0].confidence_interval, curve.results[0].confidence_interval)


@pytest.mark.parametrize("seed", range(6))
def test_a_band_is_never_narrower_than_the_pointwise_intervals(seed):
    pairs = jp.Scenario(n=15, tau=1, censoring_rate=0.5).sample(rng=seed)
    curve = jp.sensitivity(pairs, 1, delta=[1, 1.01], method="permutation", simultaneous=True, n_resamples=99, rng=seed)
    for joint, alone in zip(curve.results, curve.pointwise, strict=True):
        assert joint.confidence_interval.low <= alone.confidence_interval.low
        assert joint.confidence_interval.high >= alone.confidence_interval.high
        assert joint.pvalue >= alone.pvalue


def test_a_setting_without_information_does_not_spoil_the_band(bladder):
    first, last = jp.sensitivity(bladder, [0.1, 9], simultaneous=True, rng=1).results
    assert np.isnan(first.confidence_interval).all()
    assert 0.45 < last.confidence_interval.low < 0.55


@pytest.mark.parametrize("n", [5, 10, 31, 400])
def test_without_censoring_the_median_and_its_interval_are_order_statistics(n):
    time1, time2 = np.random.default_rng(n).exponential(size=(2, n))
    result, ratios = jp.median_ratio(jp.Pairs(time1, time2), 99), np.r_[0, np.sort(time2 / time1), np.inf]
    rank = int(stats.binom.ppf(0.025, n, 0.5))
    assert_allclose(
        [result.estimate, *result.confidence_interval],
        [np.median(time2 / time1), *ratios[[rank, n + 1 - rank]]],
        rtol=1e-12,
    )
    assert result.pvalue == pytest.approx(stats.binomtest(int(np.sum(time2 > time1)), n).pvalue)


@pytest.mark.parametrize("method", ["beta", "permutation"])
def test_the_medians_interval_inverts_the_test_of_one_half(bladder, method):
    options = {"method": method, "n_resamples": 999, "rng": 1}
    result = jp.median_ratio(bladder, 9, **options)
    low, high = result.confidence_interval
    rejected = [
        jp.rte(bladder, 9, delta=end * step, tail="tie", **options).pvalue <= 0.05
        for end in (low, high)
        for step in (0.9999, 1.0001)
    ]
    assert rejected == [True, False, False, True]
    before, after = (
        jp.rte(bladder, 9, delta=result.estimate * step, method="beta").estimate for step in (0.999, 1.001)
    )
    assert before > 0.5 > after


def test_a_median_that_is_not_reached():
    result = jp.median_ratio(jp.Pairs(np.arange(1, 13), np.arange(3, 15), event2=np.zeros(12)), 20)
    assert (np.isnan(result.estimate), result.confidence_interval.high) == (True, np.inf)
    assert "not reached" in result.notes[0]
