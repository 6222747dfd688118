import numpy as np
import pytest
from numpy.testing import assert_allclose

import jpaired as jp
from jpaired.verification import _rmst_formulas, _rte_formulas, verify_population
from tests.helpers import tied_pairs


def failed(verification):
    assert verification.passed == all(check.relative_error <= 1e-10 for check in verification.checks)
    return [check.name for check in verification.checks if not check.passed]


def value(verification, name):
    return next(check.formula for check in verification.checks if name in check.name)


def test_the_triple_integral_is_rs_variance(bladder):
    verification = jp.verify_variance(bladder, tau=9, delta=1.3)
    assert (failed(verification), len(verification.checks)) == ([], 18)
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


def ignoring_the_pairing(first, second, tau):
    return _rmst_formulas.rmst_influence(second, tau) - np.roll(_rmst_formulas.rmst_influence(first, tau), 1)


@pytest.mark.parametrize(
    ("module", "name", "wrong", "caught_by"),
    [
        (_rte_formulas, "variance", without_the_atom_at_the_horizon, "RTE: triple integral"),
        (_rte_formulas, "randomization_variance", without_the_quarter, "RTE: randomization variance"),
        (_rte_formulas, "weights", with_h1_as_printed, "RTE: weights h_m"),
        (_rmst_formulas, "difference_influence", ignoring_the_pairing, "RMST difference"),
        (_rte_formulas, "variance", lambda *_: np.nan, "RTE: triple integral"),
        (_rte_formulas, "variance", lambda *data: RIGHT["variance"](*data) * (1 + 1e-9), "RTE: triple integral"),
    ],
)
def test_a_wrong_formula_fails_its_own_checks(bladder, monkeypatch, module, name, wrong, caught_by):
    monkeypatch.setattr(module, name, wrong)
    verification = jp.verify_variance(bladder, tau=9, delta=1.3)
    assert set(failed(verification)) == {c.name for c in verification.checks if c.name.startswith(caught_by)}
    assert "MISMATCH" in repr(verification)
