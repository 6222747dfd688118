import itertools
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jpaired as jp
from jpaired.cli import main
from jpaired.verification import _rmst_formulas, _rte_formulas, verify_population
from tests.helpers import tied_pairs


def failed(verification):
    agree = all(check.relative_error <= 1e-10 for check in verification.checks)
    varies = any(check.autodiff > 1e-9 for check in verification.checks if "variance vs jackknife" in check.name)
    assert verification.passed == (agree and varies)
    return [check.name for check in verification.checks if not check.passed]


def value(verification, name):
    return next(check.formula for check in verification.checks if name in check.name)


def test_the_triple_integral_is_rs_variance(bladder):
    verification = jp.verify_variance(bladder, tau=9, delta=1.3)
    assert (failed(verification), len(verification.checks)) == ([], 20)
    found = [value(verification, name) for name in ("triple integral", "difference: variance", "log ratio: variance")]
    assert_allclose(found, 46 * np.array([0.070797011545532, 0.7262992714806, 0.11909292464337]) ** 2, rtol=1e-10)


@pytest.mark.parametrize("seed", range(30))
def test_formulas_hold_with_ties_atoms_and_curves_that_reach_zero(seed):
    pairs = tied_pairs(seed, (3, 15, 60)[seed % 3], censoring=(0, 0.4, 0.8, 0, 0.2)[seed % 5])
    tau, delta, tau2 = [(5, 1, None), (9, 1.5, None), (4, 1, 6), (6, 1, 4), (np.inf, 1, 5), (3, 2, np.inf), (5, 1, 5)][
        seed % 7
    ]
    assert failed(jp.verify_variance(pairs, tau, delta=delta, tau2=tau2)) == []


@pytest.mark.parametrize(
    "second", [np.arange(1, 50) / 7, np.arange(2, 51) / 7, np.zeros(49)], ids=["ties", "wins", "zeros"]
)
def test_a_true_variance_of_zero_is_no_failure(second):
    verification = jp.verify_variance(jp.Pairs(np.arange(1, 50) / 7, second), 20)
    assert failed(verification) == []
    assert value(verification, "triple integral") == pytest.approx(0, abs=1e-13)


@pytest.mark.parametrize(
    "verify",
    [
        lambda: jp.verify_variance(jp.Pairs([1, 2, 3], [2, 4, 1]), 0.5),
        lambda: jp.verify_variance(jp.Pairs([1, 2, 3], [2, 4, 1], event1=[0] * 3, event2=[0] * 3), 9),
        lambda: verify_population([[0, 0, 1]]),
        lambda: verify_population([[1e-15, 1e-15, 0]]),
    ],
    ids=["no event before tau", "all censored", "only ties", "hardly an event"],
)
def test_variances_that_are_all_zero_make_no_pass(verify, monkeypatch):
    assert (verify().verdict, "agree." in repr(verify())) == ("cannot be checked", False)
    monkeypatch.setattr(_rte_formulas, "variance", lambda *_: 0.25)
    assert verify().verdict == "mismatch"


def test_a_variance_too_small_to_show_a_slip_is_named(bladder):
    assert jp.verify_variance(bladder, 9).notes == ()
    far = jp.Pairs(1e7 + bladder.time1, 1e7 + bladder.time2, event2=bladder.event2)
    [note] = jp.verify_variance(far, 1e7 + 9).notes
    assert ("RMST difference's variance" in note, "RTE" in note, note.kind) == (True, False, "not_checked")


def test_the_command_and_the_report_do_not_pass_on_variances_of_zero(capsys, monkeypatch):
    for form in ("table", "csv", "json"):
        with pytest.raises(SystemExit) as stop:
            main(["verify", "--example", "retinopathy", "--tau", "0.01", "--format", form])
        assert (stop.value.code, "cannot be checked" in "".join(capsys.readouterr())) == (1, True)
    monkeypatch.setattr("jpaired.report._page.pictures_of_page", lambda findings: {})
    with warnings.catch_warnings(action="ignore"):
        report = jp.analyze(jp.Pairs([1, 2, 3], [2, 4, 1]), 0.5, measures="rte", method="asymptotic", classical=False)
    page = report.to_html()
    assert ("cannot be checked" in page, "checks agree" in page, "FAILED" in page) == (True, False, False)


def randomization_variances(verification):
    return [value(verification, name) for name in RANDOMIZATION]


def test_the_rmsts_randomization_variance_is_exact_without_censoring():
    pairs = tied_pairs(3, 8, censoring=0)
    times = np.minimum([pairs.time1, pairs.time2], 5)
    swapped = np.array(list(itertools.product([-1, 1], repeat=8))) @ (times[1] - times[0]) / 8
    assert value(jp.verify_variance(pairs, 5), RANDOMIZATION[0]) == pytest.approx(8 * swapped.var(), rel=1e-13)


def test_the_rmsts_randomization_variance_by_hand():
    # Pooled: events at 1 (of 4 at risk) and 3 (of 2), a censoring at 2, so the mean to 4 is 1 + 2 * 3/4 + 3/8 = 23/8.
    # The influence values of 1, 2+, 3 and 4 are -15/8, 5/8, -1/8 and 11/8. The sides' own means are 2 and 4.
    verification = jp.verify_variance(jp.Pairs([1, 3], [2, 4], event2=[0, 1]), 4)
    second_moment = ((5 / 8 + 15 / 8) ** 2 + (11 / 8 + 1 / 8) ** 2) / 2
    assert_allclose(randomization_variances(verification), [second_moment, second_moment / (23 / 8) ** 2], rtol=1e-13)


def test_the_rmsts_randomization_variance_is_that_of_real_swaps():
    """Simulated tied times with an effect, and with censoring on the second side alone."""
    rng, n, n_swaps, tau = np.random.default_rng(0), 2000, 20000, 6
    first, second, follow_up = np.ceil(rng.exponential([[2], [8], [2.5]], (3, n)))
    pairs = jp.Pairs(first, np.minimum(second, follow_up), event2=second <= follow_up)
    # Pairs of one kind are alike, so a swap need only count how many of each kind change sides.
    rows = np.c_[np.minimum(pairs.time1, tau), pairs.event1, np.minimum(pairs.time2, tau), pairs.event2]
    kinds, counts = np.unique(rows, axis=0, return_counts=True)
    moved = rng.binomial(counts, 0.5, (n_swaps, len(counts)))
    time, event = np.r_[kinds[:, :2], kinds[:, 2:]].T[:, :, None]
    steps = np.arange(1, tau)
    mean1, mean2 = (
        1 + np.cumprod(1 - side @ (event * (time == steps)) / (side @ (time >= steps)), 1).sum(1)
        for side in (np.c_[counts - moved, moved], np.c_[moved, counts - moved])
    )
    verification = jp.verify_variance(jp.Pairs(*kinds[:, ::2].T, event2=kinds[:, 3]), tau, probabilities=counts)
    assert failed(verification) == []
    by_swaps = n * np.var([mean2 - mean1, np.log(mean2 / mean1)], 1)
    assert_allclose(randomization_variances(verification), by_swaps, rtol=3 * np.sqrt(2 / n_swaps))


@pytest.mark.parametrize(
    "hazards", [[[0, 0.5, 0], [0, 0, 1]], [[0.5, 0, 0], [0, 0, 1]]], ids=["Example 1", "Example 2"]
)
def test_the_papers_examples_give_one_sixteenth(hazards):
    verification = verify_population(hazards)
    assert failed(verification) == []
    assert value(verification, "triple integral") == pytest.approx(1 / 16, rel=1e-14)
    assert value(verification, "randomization") == pytest.approx(1 / 8, rel=1e-14)


def test_a_population_with_censoring_and_every_atom_at_the_horizon():
    verification = verify_population([[0.1, 0.3, 0.1], [0.25, 0.5, 0.25]], censoring=[0.5, 0])
    assert failed(verification) == []
    # At time 1 the marks are 0, 1, 1/2 and 5/8; at time 2 only half of the remaining half is seen.
    first = 0.3 + 0.1 / 4 + 0.5 * (5 / 8) ** 2 - (0.35 + 0.5 * 5 / 8) ** 2
    assert value(verification, "triple integral") == pytest.approx(first + 0.5**2 * (9 / 16 - (5 / 8) ** 2) / 0.25)


def test_a_joint_distribution_equals_a_sample_with_its_frequencies():
    pairs, counts = tied_pairs(2, 9, least=1), np.arange(1, 10)
    population = jp.verify_variance(pairs, 5, probabilities=counts / 45)
    sample = jp.verify_variance(pairs[np.repeat(np.arange(9), counts)], 5)
    assert failed(population) == []
    for name in ("triple integral", "difference: variance"):
        assert value(population, name) == pytest.approx(value(sample, name))


@pytest.mark.parametrize(
    ("hazards", "censoring"),
    [([[0.5, 0.6, 0]], None), ([[0.5, 0.5]], None), ([[-0.1, 0, 0]], None), ([[0, 0, 1]], [0, 0])],
)
def test_a_bad_distribution_is_refused(hazards, censoring):
    with pytest.raises(jp.InputError, match="hazard"):
        verify_population(hazards, censoring)


RIGHT = {name: getattr(_rte_formulas, name) for name in ("variance", "weights", "_three_integrals")}


def without_the_atom_at_the_horizon(hazards, at_risk):
    return RIGHT["variance"](hazards[:, :-1], at_risk[:-1])


def without_the_quarter(hazards, at_risk):
    single, double, triple = RIGHT["_three_integrals"](
        hazards, _rte_formulas.randomization_covariances(hazards, at_risk), hazards.sum(0)
    )
    return single - double + triple


def with_h1_as_printed(hazards):
    return RIGHT["weights"](hazards) * np.array([[-1], [1], [1]])


RIGHT_POOLED = _rmst_formulas.pooled
RANDOMIZATION = ("RMST difference: randomization", "RMST log ratio: randomization")


def centred_as_printed(swapped, probability, tau):
    first, second = _rmst_formulas.rmst_influence(swapped, tau).reshape(2, -1)
    return _rmst_formulas.variance(second - first, probability)


def ignoring_the_pairing(first, second, tau):
    return _rmst_formulas.rmst_influence(second, tau) - np.roll(_rmst_formulas.rmst_influence(first, tau), 1)


@pytest.mark.parametrize(
    ("module", "name", "wrong", "caught_by"),
    [
        (_rte_formulas, "variance", without_the_atom_at_the_horizon, "RTE: triple integral"),
        (_rte_formulas, "randomization_variance", without_the_quarter, "RTE: randomization variance"),
        (_rte_formulas, "weights", with_h1_as_printed, "RTE: weights h_m"),
        (_rmst_formulas, "difference_influence", ignoring_the_pairing, ("RMST difference: i", "RMST difference: v")),
        (_rmst_formulas, "randomization_variance", centred_as_printed, RANDOMIZATION),
        (
            _rmst_formulas,
            "pooled",
            lambda first, second, probability: RIGHT_POOLED(first, first, probability),
            RANDOMIZATION,
        ),
        (_rte_formulas, "variance", lambda *_: np.nan, "RTE: triple integral"),
        (_rte_formulas, "variance", lambda *data: RIGHT["variance"](*data) * (1 + 1e-9), "RTE: triple integral"),
    ],
)
def test_a_wrong_formula_fails_its_own_checks(bladder, monkeypatch, module, name, wrong, caught_by):
    monkeypatch.setattr(module, name, wrong)
    verification = jp.verify_variance(bladder, tau=9, delta=1.3)
    assert set(failed(verification)) == {c.name for c in verification.checks if c.name.startswith(caught_by)}
    assert "MISMATCH" in repr(verification)
