"""Every kernel, in both layouts, against the paper's literal formulas, resample by resample."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit

import jpaired as jp
from jpaired.data.pairs import observations
from jpaired.data.sorting import sort_for_rmst
from jpaired.resampling import engine
from tests import literal
from tests.helpers import rows_of, tied_pairs, with_notes

pytestmark = with_notes
SIZE = 15
# Seed, pairs, chance of censoring, tau. Tiny data give zero errors and means; 64 pairs need no padding.
CASES = [
    (0, 20, 0.35, 5),
    (1, 23, 0.7, 9),
    (2, 64, 0.3, 6),
    (3, 4, 0.3, 2),
    (4, 5, 0.0, 9),
    (5, 7, 0.9, 7),
    (14, 4, 0.0, 1),
]


@pytest.fixture(params=["narrow", "wide"])
def layout(request, monkeypatch):
    monkeypatch.setattr(engine, "takes_wide_layout", lambda platform: request.param == "wide")


def literal_rte(pairs, tau, delta, tau2, method, seed, exact, size):
    data = literal.competing_risks(rows_of(pairs), tau, delta, tau2)
    data.sort(key=lambda row: (row[0], row[1] or 4))
    if method == "bootstrap":
        return [literal.rte([data[i] for i in picks]) for picks in literal.bootstrap_picks(seed, len(data), size)]
    tosses = (
        [[b >> i & 1 for i in range(64)] for b in range(size)] if exact else literal.indicators(seed, len(data), size)
    )
    return [
        literal.rte([(time, 3 - kind if kind in (1, 2) and next(indicators) else kind) for time, kind in data])
        for indicators in map(iter, tosses)
    ]


@pytest.mark.parametrize("method", ["permutation", "bootstrap"])
@pytest.mark.usefixtures("layout")
def test_rte(method):
    for seed, n, censoring, tau in [*CASES, (6, 100, 0.2, 6)][: None if method == "permutation" else -1]:
        pairs, delta, tau2 = tied_pairs(seed, n, censoring), (1, 1.5)[seed % 2], (None, None, 4)[seed % 3]
        result = jp.rte(pairs, tau, delta=delta, tau2=tau2, method=method, n_resamples=SIZE, rng=seed)
        centre = 0.5 if method == "permutation" else result.estimate
        fits = literal_rte(pairs, tau, delta, tau2, method, seed, result.exact, result.n_resamples)
        wanted = [literal.studentized(estimate - centre, error) for estimate, error in fits]
        assert_allclose(result.null_distribution, wanted, rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("method", ["permutation", "bootstrap"])
@pytest.mark.usefixtures("layout")
def test_rmst(method):
    seen = []
    for seed, n, censoring, tau in CASES:
        pairs = tied_pairs(seed, n, censoring)
        report = jp.analyze(pairs, tau, method=method, n_resamples=SIZE, rng=seed, classical=False)
        rows = rows_of(pairs[sort_for_rmst(observations(pairs), tau)[1]])
        if method == "bootstrap":
            samples = [[rows[i] for i in picks] for picks in literal.bootstrap_picks(seed, n, SIZE)]
        else:
            tosses = literal.indicators(seed, n, SIZE)
            samples = [
                [row[2:] + row[:2] if indicator else row for row, indicator in zip(rows, own, strict=True)]
                for own in tosses
            ]
        fits, observed = [literal.rmst(sample, tau) for sample in samples], literal.rmst(rows, tau)
        for result in report.results[1:]:
            centre = 0 if method == "permutation" else observed[result.measure][0]
            wanted = [literal.studentized(fit[result.measure][0] - centre, fit[result.measure][1]) for fit in fits]
            assert_allclose(result.null_distribution, wanted, rtol=1e-9, atol=1e-10)
            seen += wanted
    assert method == "permutation" or np.isinf(seen).any()


def test_a_transform_applies_to_the_resamples():
    pairs = tied_pairs(0, 20)
    result = jp.rte(pairs, 5, transform="logit", n_resamples=SIZE, rng=0)
    estimate, error = np.array(literal_rte(pairs, 5, 1, None, "permutation", 0, False, SIZE)).T
    assert_allclose(result.null_distribution, logit(estimate) / error * estimate * (1 - estimate), atol=1e-10)


@pytest.mark.usefixtures("layout")
def test_the_tail_is_shared_in_resamples():
    # Follow-up ends early, after a run of ties that the permutation kernel takes in one step.
    times = np.arange(1.0, 9)
    pairs = jp.Pairs(
        times + np.array([1, 0, 1, 0, 0, 0, 0, 1]), times + np.array([0, 1, 0, 1, 0, 0, 0, 0]), event2=times < 8
    )
    for tail, value in (("drop", 0), ("tie", 0.5)):
        marks = np.array([[(b >> i & 1) ^ (i % 2) for i in range(4)] + [0.5] * 3 + [value] for b in range(16)])
        wanted = (marks.mean(1) - 0.5) / (marks.std(1) / np.sqrt(8))
        assert_allclose(jp.rte(pairs, 20, tail=tail).null_distribution, wanted, atol=1e-12)


@pytest.mark.usefixtures("layout")
def test_the_tail_is_shared_in_bootstrap_samples():
    # Censoring comes last, so the estimate is a plain mean in which a censored row counts as the tail.
    pairs = jp.Pairs([1, 2, 3, 9, 9], [2, 2.5, 3, 4, 5], event2=[1, 1, 1, 0, 0])
    for tail, value in (("drop", 0), ("tie", 0.5)):
        marks = np.array([1, 1, 0.5, value, value])
        samples = marks[literal.bootstrap_picks(0, 5, 300)]
        wanted = [literal.studentized(own.mean() - marks.mean(), own.std() / np.sqrt(5)) for own in samples]
        result = jp.rte(pairs, 20, tail=tail, method="bootstrap", n_resamples=300, rng=0)
        assert_allclose(result.null_distribution, wanted, atol=1e-12)
        assert np.isinf(wanted).any()


@pytest.mark.parametrize(("n", "rate"), [(60, 0.5), pytest.param(600, 0.1, marks=pytest.mark.slow)])
@pytest.mark.usefixtures("layout", "x64")
def test_the_loops_give_the_plain_vmap_of_the_core(n, rate):
    """Large data have scratch of their own size, and runs of events across words."""
    pairs = jp.Scenario(n=n, tau=1.2, censoring_rate=rate).sample(rng=1)
    swaps = np.array(list(literal.indicators(1, n, SIZE)), bool)
    counts = np.array([np.bincount(picks, minlength=n) for picks in literal.bootstrap_picks(1, n, SIZE)], float)
    outcome = jp.rte_grid(pairs, 1.2).outcome
    grid, _ = sort_for_rmst(observations(pairs), 1.2)
    of_decided = swaps[:, np.cumsum(np.isin(outcome, (1, 2))) - 1]
    definitions = {
        "permutation": lambda swapped, decided, _: (
            jp.core.rte(jp.core.swap_outcomes(outcome, decided)),
            jp.core.paired_rmst(grid, swapped=swapped),
        ),
        "bootstrap": lambda _, __, weights: (jp.core.rte(outcome, weights), jp.core.paired_rmst(grid, weights)),
    }
    for method, definition in definitions.items():
        results = jp.analyze(pairs, 1.2, method=method, n_resamples=SIZE, rng=1, classical=False).results
        rte, means = jax.jit(jax.vmap(definition))(swaps, of_decided, counts)
        centres = [result.null if method == "permutation" else result.estimate for result in results]
        centres[2] = np.log(centres[2])
        for result, fit, centre in zip(results, (rte, means.difference, means.log_ratio), centres, strict=True):
            assert_allclose(result.null_distribution, (fit.estimate - centre) / np.sqrt(fit.variance), atol=1e-10)
