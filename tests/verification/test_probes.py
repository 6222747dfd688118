"""Verdicts at any scale and precision, with clusters, and where probes cannot run."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jpaired as jp
from jpaired.verification import check_variance, influence
from jpaired.verification._influence import as_code

# One size throughout, so that programs are shared.
N = 6
X, Y = np.random.default_rng(0).lognormal(size=(2, N))
PAIRS = jp.Pairs(X, Y, ids=list("abcdef"))
SITES = {"x": X, "site": np.array(list("abbccc"))}


def mean(x, weights):
    return weights @ x / weights.sum()


def variance_of_mean(x):
    return x.var() / len(x)


def verdicts(functional, formulas, data, **options):
    return [check_variance(functional, formula, data, **options).verdict for formula in formulas]


def assert_refused_everywhere(functional, advice):
    assert advice in check_variance(functional, lambda pairs: 1.0, PAIRS).reason
    with pytest.warns(jp.AnalysisWarning, match=advice):
        influence(functional, PAIRS)
    with pytest.raises(jp.InputError, match=advice):
        jp.infer(functional, PAIRS, method="asymptotic", null=0)


@pytest.mark.parametrize(("unit", "power"), [(1e13, -1), (1e-13, 2)])
def test_verdicts_do_not_depend_on_the_unit(unit, power):
    def right(x):
        return (power * x.mean() ** (power - 1)) ** 2 * variance_of_mean(x)

    def stopped(x, weights):
        return jax.lax.stop_gradient(mean(x, weights) ** power)

    x = unit * X[:2]
    formulas = [right, lambda x: 1.001 * right(x), lambda x: 1.0, lambda x: 0.0]
    assert verdicts(lambda x, w: mean(x, w) ** power, formulas, x) == ["agree", *["mismatch"] * 3]
    assert verdicts(stopped, [lambda x: 0.0], x) == ["cannot be checked"]


@pytest.mark.parametrize(
    ("unit", "functional"),
    [(1e13, lambda x, w: mean(3 * x, w) / 3 - mean(x, w)), (1e-13, lambda x, w: mean(x - x, w))],
)
def test_a_variance_of_zero_allows_for_rounding_alone(unit, functional):
    def rounding(x):
        return np.mean(x**2) - x.mean() ** 2 - x.var()

    formulas = [lambda x: 0.0, rounding, lambda x: 1e-6 * variance_of_mean(x)]
    assert verdicts(functional, formulas, unit * X[:2]) == ["cannot be checked", "cannot be checked", "mismatch"]


@pytest.mark.parametrize(
    ("column", "verdict"),
    [("ids", "agree"), ("time1", "cannot be checked")],
    ids=["with fresh ids", "by dropping only"],
)
def test_other_probes_stand_in_where_rows_cannot_be_repeated(column, verdict):
    def adjusted(pairs, weights, slope):
        assert len(set(getattr(pairs, column))) == len(pairs)
        return weights @ (pairs.time2 - slope * pairs.time1) / (len(pairs) - 1)

    def right(pairs):
        return N * np.var(pairs.time2 - pairs.time1) / (N - 1) ** 2

    assert check_variance(lambda p, w: adjusted(p, w, 1.0), right, PAIRS).verdict == verdict
    with pytest.raises(jp.InputError, match="not the same as"):
        jp.infer(lambda p, w: adjusted(p, w, np.polyfit(p.time1, p.time2, 1)[0]), PAIRS)


def test_dropping_rows_alone_is_no_pass():
    def with_squared_weights(x, weights):
        assert len(set(x)) == len(x)
        return mean(x, weights**2)

    # Autodiff agrees with this formula, which is four times the mean's variance.
    assert "could only be dropped" in check_variance(with_squared_weights, lambda x: 4 * variance_of_mean(x), X).reason
    mismatch = check_variance(with_squared_weights, variance_of_mean, X)
    assert (mismatch.verdict, "could only be dropped" in mismatch.notes[-1]) == ("mismatch", True)
    with pytest.warns(jp.AnalysisWarning, match="could only be dropped"):
        influence(with_squared_weights, X)


def test_probes_that_cannot_run_are_no_pass():
    def only_these_data(pairs, weights):
        if not np.array_equal(pairs.time1, X):
            raise RuntimeError("other data")
        return mean(pairs.time1, weights)

    assert_refused_everywhere(only_these_data, "other data")
    with pytest.warns(jp.AnalysisWarning, match="differ from 1"):
        influence(lambda x, w: mean(x, w) + jnp.where(w[0] == 1, 0, jnp.nan), X)


def test_zero_by_zero_is_named():
    def fragile(pairs, weights):
        return mean(pairs.time1, weights * weights / weights)

    def fragile_with_one_size(pairs, weights):
        assert len(pairs) <= N
        return fragile(pairs, weights)

    reason = check_variance(fragile, lambda pairs: variance_of_mean(X), PAIRS).reason
    assert ("could only be repeated" in reason, "against 0 / 0" in reason) == (True, True)
    assert_refused_everywhere(fragile_with_one_size, "against 0 / 0")


def test_an_index_out_of_range_is_named():
    assert_refused_everywhere(lambda p, w: mean(p.time1, w[np.arange(len(p)) + 1]), "out of range")
    with pytest.raises(jp.InputError, match="counts from 1"):
        influence(lambda x, w: mean(x, w) * x[N], X)


def test_a_random_key_may_be_closed_over():
    key = jax.random.key(0)

    def shifted(pairs, weights):
        return mean(pairs.time1, weights) + jax.random.bernoulli(key)

    assert check_variance(shifted, lambda pairs: variance_of_mean(X), PAIRS).passed


def test_a_rule_that_reads_a_global_is_read_again():
    slope = [1.0]
    same = jax.custom_jvp(lambda x: x)
    same.defjvp(lambda primals, tangents: (primals[0], slope[0] * tangents[0]))
    assert verdicts(lambda x, w: same(mean(x, w)), [variance_of_mean], X) == ["agree"]
    slope[0] = 2.0
    assert verdicts(lambda x, w: same(mean(x, w)), [variance_of_mean], X) == ["cannot be checked"]


def test_clusters_are_probed_and_shrunk_whole():
    def mean_of_means(data, weights):
        _, site, sizes = np.unique(data["site"], return_inverse=True, return_counts=True)
        return mean(np.asarray(data["x"]), weights / sizes[site])

    def right(data):
        return variance_of_mean(pd.DataFrame(data).groupby("site")["x"].mean().to_numpy())

    assert check_variance(mean_of_means, right, pd.DataFrame(SITES), clusters="site").passed
    assert "dropping the cluster" in check_variance(lambda d, w: d["x"].mean(), right, SITES, clusters="site").reason
    wrong = check_variance(mean_of_means, lambda data: 2 * right(data), SITES, clusters=SITES["site"])
    assert wrong.counterexample["site"].tolist() == list("bbccc")
    assert "clusters=['b', 'b', 'c', 'c', 'c']" in repr(wrong)


@pytest.mark.parametrize(
    ("functional", "formula", "dtype"),
    [
        (mean, variance_of_mean, np.float32),
        (mean, lambda x: float(x.astype(np.float32).var()) / 3 * 3 / len(x), np.float64),
        (lambda x, w: mean(x.astype(np.float32), w.astype(np.float32)), variance_of_mean, np.float64),
    ],
    ids=["data", "formula", "functional"],
)
def test_float32_is_allowed_for_with_a_note(functional, formula, dtype):
    x = X[:2].astype(dtype)
    verification = check_variance(functional, formula, x)
    assert verification.passed
    assert "float32" in verification.notes[0]
    assert verdicts(functional, [lambda x: 1.0001 * formula(x)], x) == ["mismatch"]


def test_float64_keeps_its_tolerance():
    assert verdicts(mean, [lambda x: (1 + 1e-8) * variance_of_mean(x)], X[:2]) == ["mismatch"]


def test_data_that_are_not_finite_can_be_pasted():
    data = {"x": np.array([np.nan, np.inf, -np.inf]), "name": np.array(["nan", "a", "b"])}
    np.testing.assert_equal(eval(as_code(data)), {name: column.tolist() for name, column in data.items()})


@pytest.mark.parametrize(("offset", "verdict"), [(1.7e9, "agree"), (1e12, "cannot be checked")])
def test_data_far_from_zero_neither_fail_a_right_formula_nor_pass_a_wrong_one(offset, verdict):
    def mean(x, weights):
        return weights @ x / weights.sum()

    x = np.random.default_rng(0).normal(size=30) + offset
    assert check_variance(mean, lambda x: x.var() / len(x), x).verdict == verdict
    for wrong in (lambda x: 0.0, lambda x: x.var(ddof=1) / len(x)):
        assert check_variance(mean, wrong, x).verdict == "mismatch"
