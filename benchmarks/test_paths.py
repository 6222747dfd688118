"""Users' functionals, the general path, shuffles, tilted swaps and regression."""

from functools import partial

import jax.numpy as jnp
import numpy as np
import pytest

import jpaired as jp
from benchmarks.workload import METHODS, TAU, TESTS, endpoints, rmst_gain, trial
from jpaired.inference.driver import FittedPairs
from jpaired.inference.group_statistics import shuffle_job
from jpaired.inference.resamples import references
from jpaired.inference.tests import the_test
from jpaired.measures.catalogue import MEASURES
from jpaired.options import Options

pytestmark = pytest.mark.filterwarnings("ignore::jpaired.AnalysisWarning")
N, SIZE = 238, 200_000
FURTHER = ("survival_difference", "win_ratio", "hazard_ratio")


def rmst_gain_by_curves(pairs, weights):
    def area(time, event):
        order = np.lexsort((~event, time))
        cut = np.minimum(time[order], TAU)
        return cut[0] + jp.core.kaplan_meier(event[order], weights[order]) @ np.diff(cut, append=TAU)

    return area(pairs.time2, pairs.event2) - area(pairs.time1, pairs.event1)


def rmst_gain_by_sums(pairs, weights):
    def area(time, event):
        order = np.lexsort((~event, time))
        cut = np.minimum(time[order], TAU)
        at_risk = jnp.cumsum(weights[order][::-1])[::-1]
        survival = jnp.cumprod(1 - event[order] * weights[order] / jnp.maximum(at_risk, 1e-9))
        return cut[0] + survival @ np.diff(cut, append=TAU)

    return area(pairs.time2, pairs.event2) - area(pairs.time1, pairs.event1)


def log_rank(pairs, weights):
    times = np.concatenate([pairs.time1, pairs.time2])
    first = jp.Curve(pairs.time1, pairs.event1, weights).at_risk(times)
    second = jp.Curve(pairs.time2, pairs.event2, weights).at_risk(times)
    expected1, expected2 = jnp.split(second / jnp.maximum(first + second, 1e-9), 2)
    return weights @ (pairs.event2 * (1 - expected2) - pairs.event1 * expected1) / weights.sum()


PERMUTED = {
    "rmst_difference": partial(jp.rmst_difference, tau=TAU),
    "infer, the same by Curve": partial(jp.infer, rmst_gain),
    "infer, the same by core.kaplan_meier": partial(jp.infer, rmst_gain_by_curves),
    "infer, the same by raw cumsum and cumprod": partial(jp.infer, rmst_gain_by_sums),
    "infer, a paired log-rank test by Curve": partial(jp.infer, log_rank),
    **{name: partial(getattr(jp, name), tau=TAU) for name in FURTHER},
}


@pytest.mark.parametrize("name", PERMUTED)
def test_permutations(timed, name):
    call = partial(PERMUTED[name], trial(N), n_resamples=SIZE, rng=0)
    result = timed(
        call,
        rounds=1 if "raw" in name else 5,
        table="other paths",
        name=name,
        against="rmst_difference",
    )
    assert result.n_resamples == SIZE


@pytest.mark.parametrize("measure", FURTHER)
def test_bootstraps(timed, measure):
    call = partial(getattr(jp, measure), trial(N), TAU, method="bootstrap", n_resamples=SIZE, rng=0)
    result = timed(
        call, rounds=5, table="other paths", name=f"{measure}, bootstrap", against="rmst_difference, bootstrap"
    )
    assert result.n_resamples == SIZE


@pytest.mark.parametrize("members", [1, 5, 20, 50, 200])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("measure", TESTS)
def test_families(timed, measure, method, members):
    """One member stands for the single test. Each round has new pairs, since their checks are remembered."""
    options = {"method": method, "n_resamples": 2_000_000 // members, "rng": 0}

    def call(data):
        if members == 1:
            return TESTS[measure](data[0], TAU, **options)
        return jp.joint_test(data, TAU, measure=measure, **options)

    labels = {"table": "families", "measure": measure, "method": method, "members": members}
    assert timed(call, setup=lambda: ((endpoints(members),), {}), **labels).n_resamples == options["n_resamples"]


COVERED = {"coverage of rmst_difference": "rmst_difference", "coverage of the same by Curve": rmst_gain}


@pytest.mark.parametrize("name", COVERED)
def test_coverage(timed, name):
    """The functional's time includes its true value, from a large sample."""
    scenario = jp.Scenario(n=50, tau=TAU, censoring_rate=0.5)
    call = partial(jp.coverage, scenario, 2000, 999, measures=[COVERED[name]], rng=0)
    rows = timed(call, rounds=3, table="other paths", name=name, against="coverage of rmst_difference")
    assert rows[0].coverage == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize("n_groups", [1, 2, 3])
@pytest.mark.parametrize("measure", TESTS)
def test_shuffles(timed, measure, n_groups):
    """compare_groups also tests each group, so the shuffles are timed apart from it."""
    options = Options(tau=TAU, n_resamples=SIZE)
    test = the_test(MEASURES[measure], options)
    base = f"{measure}, bootstrap"
    sizes = list(map(len, np.array_split(range(N), n_groups)))

    def shuffle():
        return references(shuffle_job(FittedPairs(trial(N)), test, sizes), options, "shuffles")

    call = (
        partial(TESTS[measure], trial(N), TAU, method="bootstrap", n_resamples=SIZE, rng=0)
        if n_groups == 1
        else shuffle
    )
    assert timed(
        call,
        rounds=5,
        table="other paths",
        name=base if n_groups == 1 else f"{measure}, shuffles of {n_groups} groups",
        against=base,
    )


@pytest.mark.parametrize("measure", TESTS)
def test_a_very_small_pvalue(timed, measure):
    name, eyes = f"{measure}, p near 1e-7 to 2%", jp.datasets.load("retinopathy")
    result = timed(
        partial(TESTS[measure], eyes, 60, precision=0.02, rng=0), table="other paths", name=name, against=name
    )
    assert result.pvalue_error <= 0.02 * result.pvalue < 0.02 * 1e-6


def test_a_very_small_pvalue_of_two_groups(timed):
    name = "85 wins in 100 against 30 in 100, p near 1e-15 to 2%"
    times = np.random.default_rng(0).permutation(200) + 1.0
    wins = np.concatenate([np.arange(100) < 30, np.arange(100) < 85])
    pairs = jp.Pairs(times, times + wins - 0.5, groups=np.repeat([0, 1], 100))
    call = partial(jp.compare_groups, pairs, 1000, precision=0.02, rng=0)
    found = timed(call, table="other paths", name=name, against=name)
    assert found.pvalue_error <= 0.02 * found.pvalue < 0.02 * 1e-14


def test_regression(timed):
    pairs, rng, name = trial(10**5), np.random.default_rng(0), "regress, 100,000 pairs, 11 coefficients"
    covariates = {"age": rng.normal(60, 9, 10**5), "site": rng.choice(list("ABCDEFGHIJ"), 10**5)}
    pairs = jp.Pairs(pairs.time1, pairs.time2, event2=pairs.event2, covariates=covariates)
    assert timed(
        partial(jp.regress, pairs, "age + site", TAU, link="logit"), table="other paths", name=name, against=name
    ).terms
