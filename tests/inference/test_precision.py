"""Monte Carlo errors, and p-values far below the floor of plain resamples."""

import numpy as np
import pytest
from scipy import stats

import jpaired as jp
from jpaired._support import checks
from tests.helpers import MEASURES, tied_pairs, with_notes

pytestmark = with_notes
EYES = jp.datasets.load("retinopathy")


def tosses(wins, n):
    times = np.arange(1.0, n + 1)
    return jp.Pairs(times, times + np.where(np.random.default_rng(0).permutation(n) < wins, 0.5, -0.5))


def test_the_error_is_binomial_zero_or_none(bladder):
    result = jp.rte(bladder, 9, rng=1)
    assert result.pvalue_error == pytest.approx(2 * np.sqrt(result.pvalue / 2 * (1 - result.pvalue / 2) / 9999))
    assert "Monte Carlo error 0.0029" in repr(result)
    assert (jp.rte(bladder[:9], 9).pvalue_error, jp.rte(bladder, 9, method="beta").pvalue_error) == (0, None)
    with pytest.raises(jp.InputError, match="no Monte Carlo error"):
        jp.rte(bladder, 9, method="asymptotic", precision=0.02)


def test_the_kernel_methods_error_is_its_spread(bladder):
    runs = [jp.classical.kernel_kaplan_meier(bladder, n_resamples=199, rng=seed) for seed in range(60)]
    assert np.std([own.pvalue for own in runs]) == pytest.approx(np.mean([own.pvalue_error for own in runs]), rel=0.35)


def test_a_floor_reads_as_a_bound_and_a_close_call_is_named(bladder):
    text = repr(jp.rte(EYES, 60, rng=1))
    assert ["<= 0.0002" in text, "precision=0.02" in text] == [True, True]
    assert "could change the decision" in jp.rte(bladder, 9, rng=3).notes[0]


@pytest.mark.parametrize(("wins", "n"), [(35, 45), (40, 40), (140, 200), (850, 1000), (20, 500)])
def test_against_the_exact_sign_test(wins, n):
    side = "greater" if 2 * wins > n else "less"
    result, exact = (
        jp.rte(tosses(wins, n), 1e4, precision=0.02, rng=1, alternative=side),
        stats.binom.cdf(min(wins, n - wins), n, 0.5),
    )
    assert result.pvalue_error <= 0.02 * result.pvalue
    assert abs(result.pvalue - exact) <= 4 * result.pvalue_error


def test_another_null_against_the_binomial():
    result, shares = jp.rte(tosses(100, 200), 1e4, null=0.25, precision=0.02, rng=1), np.arange(1, 200) / 200
    beyond = (shares - 0.5) / np.sqrt(shares * (1 - shares) / 200) >= result.statistic
    assert abs(result.pvalue - 2 * stats.binom.pmf(np.arange(1, 200), 200, 0.5) @ beyond) <= 4 * result.pvalue_error


def shifted(seed, n, censoring):
    pairs = tied_pairs(seed, n, censoring, least=1)
    return jp.Pairs(pairs.time1, pairs.time2 + 3, event1=pairs.event1, event2=pairs.event2)


@pytest.mark.parametrize("measure", MEASURES)
def test_against_enumeration_with_censoring_and_ties(measure):
    # The general path is slower, so its measures get fewer indicators.
    pairs = shifted(3, 22 if measure.startswith("rmst") else 28 if measure == "rte" else 19, 0.2)
    exact, tilted = (
        MEASURES[measure](pairs, 8, rng=1, **own)
        for own in ({"n_resamples": 2**23}, {"precision": 0.02, "n_resamples": 999})
    )
    assert exact.exact
    assert abs(tilted.pvalue - exact.pvalue) <= 4 * tilted.pvalue_error <= 0.08 * tilted.pvalue


def with_outliers():
    time1, time2 = np.random.default_rng(0).exponential((1, 2.5), (80, 2)).T
    return jp.Pairs(np.append(time1, [30, 1]), np.append(time2, [1, 45]))


@pytest.mark.parametrize(
    ("pairs", "tau"), [(shifted(1, 120, 0.7), 8), (with_outliers(), 45)], ids=["censored", "outliers"]
)
@pytest.mark.parametrize("test", [jp.rte, jp.rmst_ratio])
@pytest.mark.slow
def test_the_stated_error_is_the_spread_over_seeds(test, pairs, tau):
    runs = [test(pairs, tau, precision=0.04, n_resamples=999, rng=seed, alternative="greater") for seed in range(40)]
    assert np.std([own.pvalue for own in runs], ddof=1) == pytest.approx(
        np.mean([own.pvalue_error for own in runs]), rel=0.35
    )


def test_a_seed_fixes_the_result_and_intervals_stay_plain():
    plain, one = jp.rte(EYES, 60, rng=1), jp.rte(EYES, 60, rng=1, precision=0.02)
    other = jp.rte(EYES[::-1], 60, rng=1, precision=0.02, batch_size=777)
    assert (one.confidence_interval, one.pvalue) == (plain.confidence_interval, pytest.approx(other.pvalue, rel=1e-9))
    assert "e-07" in repr(one)


def test_a_users_functional_is_tilted_too():
    def gain(pairs, weights):
        return jp.Curve(pairs.time2, pairs.event2, weights).restricted_mean(60) - jp.Curve(
            pairs.time1, pairs.event1, weights
        ).restricted_mean(60)

    own, built_in = jp.infer(gain, EYES, precision=0.02, rng=1), jp.rmst_difference(EYES, 60, precision=0.02, rng=2)
    assert own.pvalue == pytest.approx(built_in.pvalue, rel=0.12)


def test_a_moderate_pvalue_gets_more_plain_resamples(bladder):
    result = jp.rte(bladder, 9, precision=0.01, rng=1)
    assert (result.n_tilted, result.pvalue_error <= 0.01 * result.pvalue) == (0, True)
    assert result.pvalue == jp.rte(bladder, 9, n_resamples=result.n_resamples, rng=1).pvalue


def test_what_cannot_be_reached_is_said(monkeypatch):
    monkeypatch.setattr(checks, "MAX_RESAMPLES", 50_000)
    for options in ({"method": "bootstrap", "precision": 0.02}, {"precision": 0.001}):
        with pytest.warns(jp.AnalysisWarning, match="was not reached.*relative error is"):
            jp.rte(EYES, 60, rng=1, **options)


@with_notes
@pytest.mark.parametrize(("null", "seed"), [(5.1, 3), (5.0, 4)])
def test_a_tilted_pvalue_that_disagrees_with_the_interval_gets_a_note(null, seed):
    eyes = jp.datasets.load("retinopathy")
    result = jp.rmst_difference(eyes, 60, null=null, precision=0.01, confidence_level=0.99, rng=seed)
    assert (result.pvalue > 0.01) != (result.confidence_interval.low <= null)
    assert "pvalue_near_level" in [note.kind for note in result.notes]
