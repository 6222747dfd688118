"""A check passes only on enough evidence. The data are simulated, and of one size, so that programs are shared."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest

from jpaired.verification import assert_variance, check_influence, check_variance
from tests.verification.test_probes import N, X, mean, variance_of_mean


def generated(n_odd, odd, n_datasets=12):
    """Positive data, of which the last `n_odd` sets are changed by `odd`."""
    numbers = itertools.count()

    def generate(rng, n):
        x = rng.lognormal(size=N)
        return odd(x) if next(numbers) >= n_datasets - n_odd else x

    return {"generator": generate, "n_datasets": n_datasets}


def only_if_positive(formula):
    return lambda x: formula(x) * (1.0 if x[0] > 0 else np.nan)


@pytest.mark.parametrize("n_undefined", [1, 7, 12])
@pytest.mark.parametrize(
    ("check", "right"), [(check_variance, variance_of_mean), (check_influence, lambda x: (x - x.mean()) / len(x))]
)
def test_a_formula_must_answer_wherever_there_is_a_variance(check, right, n_undefined):
    found = check(mean, only_if_positive(right), **generated(n_undefined, np.negative))
    assert (found.verdict, len(found.undefined)) == ("cannot be checked", n_undefined)
    assert f"on {n_undefined} of 12" in found.reason
    assert "agree" not in repr(found)


def test_a_formula_may_be_undefined_where_the_variance_is_zero():
    found = assert_variance(mean, only_if_positive(variance_of_mean), **generated(3, lambda x: -0.1 + 0 * x))
    assert (len(found.undefined), "where the variance is 0" in found.notes[0]) == (3, True)


def test_a_slip_shows_beside_undefined_data_sets_and_entries():
    twice = only_if_positive(lambda x: 2 * variance_of_mean(x))
    assert check_variance(mean, twice, **generated(7, np.negative)).kind == "a constant factor 2"
    assert check_influence(mean, lambda x: np.append(np.nan, x[1:]), X).verdict == "mismatch"


@pytest.mark.parametrize(
    "odd",
    [np.ones_like, lambda x: x * np.nan, lambda x: x + 1e13, lambda x: x + 1e17],
    ids=["no variance", "no estimate", "swamped", "rounded away"],
)
def test_a_third_of_the_data_sets_must_give_evidence(odd):
    assert check_variance(mean, variance_of_mean, **generated(8, odd)).verdict == "agree"
    assert "only 3 distinct" in check_variance(mean, variance_of_mean, **generated(9, odd)).reason


def test_the_rounding_of_a_large_estimate_is_not_called_a_slip():
    assert check_variance(mean, variance_of_mean, X + 1e12).verdict == "cannot be checked"
    assert check_variance(mean, lambda x: x.var(ddof=1) / len(x), X + 1e12).verdict == "mismatch"


def test_few_or_repeated_data_sets_are_not_enough():
    assert "only 2 distinct" in check_variance(mean, variance_of_mean, **generated(0, None, 2)).reason
    assert check_variance(mean, variance_of_mean, **generated(0, None, 3)).passed
    assert "only 1 distinct" in check_variance(mean, variance_of_mean, generator=lambda rng, n: X).reason


@pytest.mark.parametrize("x", [np.ones(N), X + 1e16], ids=["constant", "lost in rounding"])
def test_zero_against_zero_is_no_evidence(x):
    with pytest.raises(AssertionError, match="variance is 0"):
        assert_variance(mean, lambda x: 7 * variance_of_mean(x), x)


def test_a_derivative_that_fails_hides_no_slip():
    def rooted(x, weights):
        share = mean((x > 0) * 1.0, weights)
        return mean(x, weights) + jnp.where(share > 0, 0 * jnp.sqrt(share), 0)

    def wrong_if_negative(x):
        return variance_of_mean(x) * (1 if x[0] > 0 else 2)

    found = check_variance(rooted, wrong_if_negative, **generated(2, np.negative))
    assert "derivative is not finite on 2 of 12" in found.reason
    assert check_variance(rooted, only_if_positive(variance_of_mean), **generated(2, np.negative)).passed


def test_an_entry_without_variance_is_named():
    def with_a_constant(x, weights):
        return jnp.stack([mean(x, weights), 1.0])

    [note] = assert_variance(with_a_constant, lambda x: np.diag([variance_of_mean(x), 0]), X).notes
    assert "no variance at index 1" in note


def test_a_tolerance_that_nothing_can_miss_is_no_pass():
    assert check_variance(mean, lambda x: 0.0, X, tolerance=1e10).verdict == "cannot be checked"
    assert check_variance(mean, lambda x: x.var(ddof=1) / N, X, tolerance=0.2).passed


def test_a_verification_is_true_only_if_it_passed():
    formulas = (variance_of_mean, np.var, lambda x: np.nan)
    assert [bool(check_variance(mean, formula, X)) for formula in formulas] == [True, False, False]
