import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jpaired as jp
from jpaired.verification import _rte_formulas as paper
from jpaired.verification import check_variance, influence
from tests import literal
from tests.helpers import rows_of

_rte = jax.jit(lambda outcome, weights: jp.core.rte(outcome, weights).estimate)


def rte(pairs, weights):
    grid = jp.rte_grid(pairs, 4)
    # Rows of no weight give all sizes one compiled shape.
    return _rte(np.pad(grid.outcome, (0, 30 - len(pairs))), jnp.pad(weights[grid.pair], (0, 30 - len(pairs))))


def gain(pairs, weights):
    return weights @ (np.minimum(pairs.time2, 4) - np.minimum(pairs.time1, 4)) / len(pairs)


def gain_variance(pairs):
    return np.var(np.minimum(pairs.time2, 4) - np.minimum(pairs.time1, 4)) / len(pairs)


def unpaired_variance(pairs):
    return (np.var(np.minimum(pairs.time2, 4)) + np.var(np.minimum(pairs.time1, 4))) / len(pairs)


def by_weights(sign_of_h1=1, last=None):
    def variance(pairs):
        data = literal.competing_risks(rows_of(pairs), 4)
        times = sorted({time for time, _ in data})[:last] or [0]
        at_risk = np.array([sum(time >= t for time, _ in data) for t in times])
        hazards = np.array([[data.count((t, kind)) for t in times] for kind in (1, 2, 3)]) / at_risk
        return paper.covariances(hazards, at_risk).variance_of(paper.weights(hazards) * [[sign_of_h1], [1], [1]])

    return variance


def test_influence_values_of_a_mean(bladder):
    found, values = influence(gain, bladder), np.minimum(bladder.time2, 4) - np.minimum(bladder.time1, 4)
    assert_allclose(found.values, (values - values.mean()) / 46, atol=1e-16)
    assert_allclose(found[:2], [values.mean(), values.std() / np.sqrt(46)])


@pytest.mark.parametrize(("functional", "variance"), [(gain, gain_variance), (rte, by_weights())])
def test_a_right_formula_passes(functional, variance):
    verification = check_variance(functional, variance, tau=4)
    assert verification.passed
    assert verification.counterexample is None


@pytest.mark.parametrize(
    ("functional", "wrong", "right"),
    [
        (rte, by_weights(last=-1), by_weights()),
        (rte, lambda pairs: 4 * by_weights()(pairs), by_weights()),
        (rte, by_weights(sign_of_h1=-1), by_weights()),
        (gain, unpaired_variance, gain_variance),
    ],
    ids=["no atom at the horizon", "no factor 1/4", "h_1 as printed", "pairing ignored"],
)
@pytest.mark.slow
def test_a_wrong_formula_gets_a_small_counterexample(functional, wrong, right):
    verification = check_variance(functional, wrong, tau=4)
    small, [check] = verification.counterexample, verification.checks
    assert not verification.passed
    assert len(small) <= 4
    assert_allclose([check.formula, check.autodiff], [wrong(small), right(small)], atol=1e-15)
    assert "Counterexample: Pairs(time1=" in repr(verification)


def test_own_data_are_shrunk(bladder):
    small = check_variance(gain, unpaired_variance, bladder[:10]).counterexample
    assert len(small) == 2
    assert set(small.ids) <= set(bladder.ids)


@pytest.mark.parametrize(
    ("functional", "message"),
    [
        (lambda pairs, weights: weights, "one real number"),
        (lambda pairs, weights: np.asarray(weights).sum(), "jax.numpy"),
        (lambda pairs, weights: weights.sum() * jnp.nan, "nothing was checked"),
    ],
)
def test_a_bad_functional_is_explained(bladder, functional, message):
    with pytest.raises(jp.InputError, match=message):
        check_variance(functional, gain_variance, bladder[:4])
