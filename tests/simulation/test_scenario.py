from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import jpaired as jp

N = 200_000


def test_independent_exponentials_have_closed_forms():
    truth, both = jp.Scenario(n=5, tau=1.2, delta=1.3).truth(), np.exp(-2.3 * 1.2)
    assert tuple(truth.values()) == pytest.approx(((1 - both) / 2.3 + both / 2, 1 / 2.3, 0, 1), abs=1e-11)


@pytest.mark.parametrize("nu", [1, 0.4, 0.02])
def test_equal_shapes_give_a_log_logistic_ratio(nu):
    scenario = jp.Scenario(n=5, tau=1.2, scale=(1.5, 2), shape=(0.7, 0.7), dependence=nu, delta=1.3)
    assert scenario.truth().ratio_probability == pytest.approx(1 / (1 + (1.3 * 1.5 / 2) ** (0.7 / nu)), abs=1e-10)


@pytest.mark.parametrize(("nu", "delta", "shape"), [(1, 1, (1.3, 1.3)), (0.4, 1.3, (1.2, 1.5)), (0.05, 0.8, (3, 0.6))])
def test_true_values_match_a_large_sample(nu, delta, shape):
    scenario = jp.Scenario(n=N, tau=1.2, scale=(1.5, 1.1), shape=shape, dependence=nu, delta=delta)
    pairs, truth = scenario.sample(rng=0), scenario.truth()
    first, second = np.minimum(pairs.time1, 1.2), np.minimum(pairs.time2, 1.2)
    for values, true_value in (
        ((np.sign(np.minimum(pairs.time2, delta * 1.2) - delta * first) + 1) / 2, truth.rte),
        (pairs.time2 > delta * pairs.time1, truth.ratio_probability),
        (second - first, truth.rmst_difference),
        (second - truth.rmst_ratio * first, 0),
    ):
        assert abs(values.mean() - true_value) < 4 * values.std() / np.sqrt(N)


def test_a_planners_scenario_has_the_medians_dependence_and_censoring():
    scenario = jp.Scenario.from_medians(n=N, tau=9, median1=4, ratio=1.5, kendall_tau=0.3, shape=1.4)
    pairs = scenario.sample(rng=1)
    assert [np.median(pairs.time1), np.median(pairs.time2)] == pytest.approx([4, 6], rel=0.01)
    assert stats.kendalltau(pairs.time1, pairs.time2).statistic == pytest.approx(0.3, abs=0.006)
    endless = replace(scenario, scale=(1, 1e9))
    assert (
        stats.kstest(replace(endless, accrual=12, follow_up=6).sample(rng=1).time2, stats.uniform(6, 12).cdf).pvalue
        > 0.001
    )
    assert stats.kstest(replace(endless, censoring_rate=0.5).sample(rng=1).time2, stats.expon(0, 2).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    "change",
    [
        {"n": 1},
        {"dependence": 1.2},
        {"scale": 1},
        {"shape": (1, 0)},
        {"censoring_rate": -1},
        {"accrual": 3},
        {"follow_up": 0},
    ],
)
def test_bad_scenarios(change):
    with pytest.raises(jp.InputError, match=next(iter(change))):
        jp.Scenario(**{"n": 20, "tau": 1} | change)
