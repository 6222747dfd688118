from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jpaired as jp
from jpaired import classical
from jpaired.resampling import engine
from tests import literal
from tests.helpers import expected, tied_pairs, with_notes

METHODS = {
    "von_hoff": classical.von_hoff,
    "von_hoff_dropping_undecided": partial(classical.von_hoff, drop_undecided=True),
    "kaplan_meier_log-log": classical.kaplan_meier,
    "kaplan_meier_log": partial(classical.kaplan_meier, interval="log"),
    "midrank_binomial": classical.midrank,
    "midrank_wald": partial(classical.midrank, interval="wald"),
    "weibull_frailty": classical.weibull_frailty,
    "kernel_kaplan_meier": partial(classical.kernel_kaplan_meier, rng=0, n_resamples=99),
}
each_method = pytest.mark.parametrize("name", METHODS)


@pytest.mark.parametrize("row", expected("classical"))
def test_figures_equal_those_of_r(row):
    result = METHODS[row["method"]](jp.datasets.load(row["data"]), delta=row["delta"])
    assert (result.measure, result.method) == ("ratio_probability", row["method"])
    assert_allclose(
        [result.estimate, *result.confidence_interval], [row["estimate"], row["low"], row["high"]], atol=1e-9
    )


@pytest.mark.parametrize(("wins", "printed"), [(104, (0.373, 0.503, 0.383)), (112, (0.406, 0.536, 0.416))])
def test_binomial_intervals_of_the_master_tables(wins, printed):
    result = classical.von_hoff(
        jp.Pairs(np.full(238, 2), np.where(np.arange(238) < wins, 3, 1)), null=0.4, alternative="greater"
    )
    assert_allclose([*result.interval(alternative="two-sided"), result.confidence_interval.low], printed, atol=5e-4)
    assert result.pvalue == pytest.approx(stats.binomtest(wins, 238, 0.4, "greater").pvalue)


@each_method
def test_a_bound_is_the_null_value_that_is_just_rejected(bladder, name):
    for side, end in (("greater", 0), ("less", 1), ("two-sided", 0), ("two-sided", 1)):
        bound = METHODS[name](bladder, 1.3, alternative=side, confidence_level=0.9).confidence_interval[end]
        result = METHODS[name](bladder, 1.3, alternative=side, null=bound)
        assert result.pvalue == pytest.approx(0.1)
    assert result.notes[0].startswith("Estimates P(ratio")


@with_notes
def test_near_ties_and_the_ends_of_the_range():
    pairs = jp.Pairs([3, 3, 3], [3.9, 3.9, 3.9])
    assert classical.von_hoff(pairs, 1.3).confidence_interval == pytest.approx((0.025 ** (1 / 3), 1))
    assert classical.midrank(pairs, 1.3).estimate == 1
    assert classical.kaplan_meier(pairs, 1.3).estimate == 0
    assert classical.von_hoff(pairs, 2, alternative="greater").pvalue == 1


@pytest.mark.parametrize("seed", range(5))
def test_midranks_follow_their_definition(seed):
    data = tied_pairs(seed, 25)
    left = np.r_[1.5 * data.time1, data.time2]
    right = np.where(np.r_[np.ones(25, bool), data.event2], left, np.inf)
    middle = np.array([1 + np.sum(right < low) + np.sum(left <= high) for low, high in zip(left, right, strict=True)])
    result = classical.midrank(jp.Pairs(data.time1, data.time2, event2=data.event2), 1.5)
    assert result.estimate == np.mean(middle[25:] >= middle[:25])


def literal_kernel(pairs, delta):
    x, ratio, n = np.log(pairs.time1), pairs.time2 / pairs.time1, len(pairs)
    u = np.abs(x[:, None] - x) / (x.std(ddof=1) * n**-0.4) / np.sqrt(2)
    kernel = np.abs(np.exp(-u) * np.sin(u + np.pi / 4)) / 2
    drops = np.unique(ratio[pairs.event2 & (ratio <= delta)])
    return np.prod([1 - kernel @ (pairs.event2 & (ratio == r)) / (kernel @ (ratio >= r)) for r in drops], 0).mean()


@pytest.mark.parametrize("layout", ["narrow", "wide"])
def test_kernel_estimate_and_bootstrap_follow_their_definition(bladder, layout, monkeypatch):
    monkeypatch.setattr(engine, "takes_wide_layout", lambda platform: layout == "wide")
    result = classical.kernel_kaplan_meier(bladder, 1.3, n_resamples=30, rng=2)
    rows = bladder[np.lexsort((bladder.time1, ~bladder.event2, bladder.time2 / bladder.time1))]
    resamples = [literal_kernel(rows[picks], 1.3) for picks in literal.bootstrap_picks(2, 46, 30)]
    assert_allclose(
        [result.estimate, result.standard_error], [literal_kernel(bladder, 1.3), np.std(resamples, ddof=1)], rtol=1e-10
    )


def test_with_equal_first_times_the_kernel_method_is_kaplan_meier(bladder):
    pairs = jp.Pairs(np.full(46, 7), bladder.time2, event2=bladder.event2)
    assert METHODS["kernel_kaplan_meier"](pairs).estimate == pytest.approx(classical.kaplan_meier(pairs).estimate)


@each_method
def test_a_censored_first_time_is_refused(name):
    with pytest.raises(jp.InputError, match="time1 is censored in row 2"):
        METHODS[name](jp.Pairs([1, 2, 3], [3, 2, 1], event1=[1, 0, 1]))


@pytest.mark.parametrize(
    ("name", "time1", "time2", "event2", "message"),
    [
        ("kaplan_meier_log", [0, 2], [1, 2], [1, 1], "time1 is zero in row 1"),
        ("kernel_kaplan_meier", [1, 0], [1, 2], [1, 1], "time1 is zero in row 2"),
        ("weibull_frailty", [1, 2], [0, 2], [1, 1], "time2 is zero in row 1"),
        ("weibull_frailty", [1, 2], [3, 2], [0, 0], "does not converge"),
        ("weibull_frailty", [1, 2, 3], [2, 4, 1], [1, 1, 0], "does not converge"),
        ("von_hoff_dropping_undecided", [4, 5], [1, 2], [0, 0], "none is left"),
    ],
)
def test_data_that_a_method_cannot_use(name, time1, time2, event2, message):
    with pytest.raises(jp.InputError, match=message):
        METHODS[name](jp.Pairs(time1, time2, event2=event2))
