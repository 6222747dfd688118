import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jpaired as jp
from tests.helpers import MEASURES, expected, tied_pairs, with_notes

pytestmark = with_notes


@pytest.mark.parametrize("row", expected("estimates"))
def test_estimates_equal_those_of_r(row):
    pairs = jp.datasets.load(row["data"])
    rte = jp.rte(pairs, row["tau"], delta=row["delta"], tau2=row["tau2"], method="asymptotic")
    difference, ratio = (test(pairs, row["tau"], method="asymptotic") for test in (jp.rmst_difference, jp.rmst_ratio))
    found = [
        rte.estimate,
        rte.standard_error,
        ratio.rmst1,
        ratio.rmst2,
        difference.standard_error,
        ratio.standard_error,
    ]
    names = ("rte", "rte_se", "rmst1", "rmst2", "difference_se", "log_ratio_se")
    assert_allclose(found, [row[name] for name in names], rtol=1e-10)
    assert_allclose(
        [difference.estimate, ratio.estimate], [row["rmst2"] - row["rmst1"], row["rmst2"] / row["rmst1"]], rtol=1e-10
    )


@pytest.mark.parametrize("row", expected("exact"))
@pytest.mark.parametrize("side", ["greater", "less"])
def test_enumerated_pvalues(row, side):
    pairs = jp.datasets.load(row["data"])[: int(row["first_rows"])]
    options = {"delta": row["delta"]} if row["measure"] == "rte" else {}
    result = MEASURES[row["measure"]](pairs, row["tau"], n_resamples=2**14, alternative=side, **options)
    assert result.exact
    assert result.pvalue == row[f"p_{side}"]


def test_subgroups_equal_the_figures_of_dobler_and_moellenhoff():
    pairs = jp.datasets.load("retinopathy", by="age")
    young = pairs.groups.astype(float) < 20
    found = [jp.rte(pairs[chosen], 60, method="asymptotic") for chosen in (young, ~young)]
    assert_allclose(
        [(r.estimate, r.standard_error) for r in found], [(0.5979508, 0.04063392), (0.7308513, 0.03818949)], atol=5e-8
    )


def test_without_censoring_the_measures_are_plain_means():
    pairs = tied_pairs(1, 40, censoring=0)
    first, second = np.minimum(pairs.time1, 5), np.minimum(pairs.time2, 5)
    for test, values in ((jp.rte, (np.sign(second - first) + 1) / 2), (jp.rmst_difference, second - first)):
        result = test(pairs, 5, method="asymptotic", null=0.3)
        error = values.std() / np.sqrt(40)
        assert_allclose([result.estimate, result.standard_error], [values.mean(), error], rtol=1e-13)
        assert_allclose(result.influence, (values - values.mean()) / 40, atol=1e-15)
        assert_allclose(result.confidence_interval, stats.norm.interval(0.95, values.mean(), error), rtol=1e-12)
        assert_allclose(result.pvalue, 2 * stats.norm.sf(abs(values.mean() - 0.3) / error), rtol=1e-11)


def test_transformed_intervals_follow_the_delta_method(bladder):
    theta, error, z = 0.59410981268259, 0.070797011545532, np.array([-1, 1]) * stats.norm.ppf(0.975)
    odds = theta / (1 - theta) * np.exp(z * error / (theta * (1 - theta)))
    wanted = {"logit": odds / (1 + odds), "loglog": theta ** np.exp(z * error / (theta * np.log(theta)))}
    for transform, interval in wanted.items():
        result = jp.rte(bladder, 9, delta=1.3, method="asymptotic", transform=transform)
        assert_allclose([*result.confidence_interval, result.standard_error], [*interval, error], rtol=1e-10)


@pytest.mark.parametrize("wins", [0, 7, 20])
def test_without_censoring_or_ties_the_score_interval_is_wilsons(wins):
    result = jp.rte(
        jp.Pairs(np.arange(1, 21), np.arange(1, 21) + np.where(np.arange(20) < wins, 0.5, -0.5)), 99, method="score"
    )
    same_quantile = 2 * stats.norm.cdf(stats.t.ppf(0.975, 20)) - 1
    assert_allclose(
        result.confidence_interval, stats.binomtest(wins, 20).proportion_ci(same_quantile, "wilson"), atol=1e-12
    )


def test_score_interval_under_censoring():
    # Masses 1/4, 3/8 and 3/8 left over: the estimate is 9/16, and Kish's size is 32/11.
    result = jp.rte(jp.Pairs([5, 5, 3, 5], [1, 2, 9, 4], event2=[1, 0, 1, 0]), 9, method="score")
    variance = (3 / 4) ** 2 * (1 / 4) * (3 / 4) / 4 + (3 / 4) ** 2 * (1 / 2) ** 2 * (1 / 4) / 2
    statistic = (9 / 16 - 1 / 2) / np.sqrt(1 / 4 * variance / (9 / 16 * 7 / 16))
    assert_allclose([result.estimate, result.pvalue], [9 / 16, 2 * stats.t.sf(statistic, 32 / 11)], rtol=1e-12)
    assert result.tail == "tie"
