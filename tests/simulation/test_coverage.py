import threading
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jpaired as jp
from jpaired import defaults
from jpaired.inference import resamples
from jpaired.inference.resamples import references
from jpaired.resampling import engine
from jpaired.results.rules import interval
from jpaired.simulation import _runs
from jpaired.simulation._scenario import draw
from tests.helpers import with_notes

SCENARIO = jp.Scenario(n=60, scale=(1.5, 1), shape=(1.3, 1.3), dependence=0.6, censoring_rate=0.5, tau=1.2, delta=1.3)


@pytest.fixture(autouse=True)
def one_chunk_shape(monkeypatch):
    monkeypatch.setattr(_runs, "_PAIRS_IN_A_CHUNK", 64 * 64)


def simulate(scenario, n_runs, n_resamples, methods, keep):
    options = _runs.simulation_options(
        n_runs=n_runs, n_resamples=n_resamples, rng=7, measures=defaults.COVERAGE_MEASURES, methods=methods
    )
    return _runs.simulate(scenario, options, scenario.truth(), lambda _, rule: keep(rule), "test")


def from_stretch(run, *arguments, label, first_set, device):
    return references(*arguments, label, first_set=run, device=device)


@with_notes
def test_a_simulated_run_gets_the_intervals_of_analyze(monkeypatch):
    scenario, methods = replace(SCENARIO, n=12), ["permutation", "bootstrap", "asymptotic", "score"]
    found = simulate(
        scenario, 70, 200, methods, lambda rule: np.stack([rule.estimate, *interval(rule, 0.95, "two-sided")])
    )
    data = draw(scenario, 7, 0, 70)
    kinds = set()
    for run in (0, 1, 2, 3, 4, 63, 64, 69):
        # Run r takes the r-th stretch of the stream.
        monkeypatch.setattr(resamples, "references", partial(from_stretch, run))
        pairs = jp.Pairs(data.time1[run], data.time2[run], event2=data.event2[run])
        report = jp.analyze(pairs, 1.2, delta=1.3, method=methods, n_resamples=200, rng=_runs.resampling_seed(7))
        results = {(result.measure, result.method): result for result in report.results}
        kinds.add(results["rte", "permutation"].exact)
        for test, runs in found.items():
            assert_allclose(runs[:, run], [results[test].estimate, *results[test].confidence_interval], atol=1e-10)
    assert (len(found), kinds) == (13, {True, False})


def test_variances_match_the_spread_of_the_estimates():
    found = simulate(SCENARIO, 6000, 1, ["asymptotic"], lambda rule: np.stack([rule.estimate, rule.error]))
    for measure in defaults.MEASURES:
        estimate, error = found[measure, "asymptotic"]
        spread = np.var(np.log(estimate) if measure == "rmst_ratio" else estimate)
        # Three Monte Carlo errors of a variance, and a plug-in bias of the order 1 / n.
        assert np.mean(error**2) / spread == pytest.approx(1, abs=3 * np.sqrt(2 / 6000) + 2 / 60)


def test_coverage_equals_the_binomial_value_and_counts_runs_without_an_interval():
    scenario = jp.Scenario(n=6, tau=1e3, scale=(1, 3))  # six tosses of a coin that wins 3 times in 4
    records = jp.coverage(scenario, 3000, rng=0, measures=["rte"], methods=["asymptotic"])
    share, chance = np.arange(7) / 6, stats.binom.pmf(range(7), 6, 0.75)
    error = np.sqrt(share * (1 - share) / 6)
    covers = {
        "two-sided": abs(share - 0.75) <= 1.96 * error,
        "greater": share - 0.75 <= 1.645 * error,
        "less": 0.75 - share <= 1.645 * error,
    }
    for record in records:
        assert record.coverage == pytest.approx(
            chance @ (covers[record["alternative"]] & (error > 0)), abs=4 * record.coverage_se
        )
        assert record.no_interval / 3000 == pytest.approx(chance[0] + chance[6], abs=0.03)
        assert abs(record.bias) < 4 * record.bias_se
        assert record.bias_se == pytest.approx(np.sqrt(0.75 * 0.25 / 6 / 3000), rel=0.1)


def test_the_score_interval_covers_where_the_papers_does_not():
    scenario = jp.Scenario(n=20, tau=1.2, delta=1.3, scale=(1.5, 1), shape=(1.3, 1.3), dependence=0.4, censoring_rate=1)
    normal, score = jp.coverage(scenario, 2000, rng=3, measures=["rte"], methods=["asymptotic", "score"])[::3]
    assert normal.coverage < 0.85 < 0.93 < score.coverage


def test_power_is_that_of_the_sign_test():
    # Without censoring or ties the permutation test is the sign test, which rejects at 9 of 10 wins.
    scenario = jp.Scenario(n=10, tau=1e3, scale=(1, 4))
    [found] = jp.power(scenario, 1500, 1024, rng=0, measures=["rte"], methods=["permutation"], alternative="greater")
    assert found.power == pytest.approx(stats.binom.sf(8, 10, 0.8), abs=4 * found.power_se)


def test_sample_size_is_near_the_normal_approximation():
    scenario = jp.Scenario(n=20, tau=1, scale=(1, 1.9))
    large = replace(scenario, n=100_000).sample(rng=0)
    gain = np.minimum(large.time2, 1) - np.minimum(large.time1, 1)
    size = jp.sample_size(scenario, 0.6, measure="rmst_difference", method="asymptotic", n_runs=1000, rng=0)
    assert size.n == pytest.approx((1.96 + 0.2533) ** 2 * gain.var() / gain.mean() ** 2, abs=3 + 4 * size.n_se)
    assert size.power == pytest.approx(0.6, abs=0.08)
    assert size.curve[0].power < 0.6 < size.curve[-1].power


@with_notes
def test_a_hopeless_sample_size_is_refused():
    with pytest.raises(jp.InputError, match="no sample size gives power"):
        jp.sample_size(SCENARIO, alternative="greater")
    with pytest.raises(jp.InputError, match="raise max_n"):
        jp.sample_size(jp.Scenario(n=20, tau=1, scale=(1, 1.05)), n_runs=200, max_n=40, rng=0)


def test_the_threads_of_a_simulation_resample_side_by_side(monkeypatch):
    both_inside = threading.Barrier(2, timeout=20)

    def meeting(*arguments, **keywords):
        both_inside.wait()
        return references(*arguments, **keywords)

    monkeypatch.setattr(resamples, "references", meeting)
    monkeypatch.setattr(engine, "core_count", lambda: 2)
    [row, *_] = jp.coverage(SCENARIO, 128, 99, rng=1, measures="rte", methods="permutation")
    assert (row.n_runs, both_inside.broken) == (128, False)
