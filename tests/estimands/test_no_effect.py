"""What a functional does at no effect decides its default null, and whether it has an interval."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jpaired as jp
from tests.helpers import kinds, with_notes

pytestmark = with_notes
EYES = jp.datasets.load("retinopathy")
FEW = EYES[:40]


def curves(pairs, weights):
    times = np.array([6, 12, 24, 48])
    first, second = jp.Curve(pairs.time1, pairs.event1, weights), jp.Curve(pairs.time2, pairs.event2, weights)
    return first.survival(times), second.survival(times)


def largest_gap(pairs, weights):
    first, second = curves(pairs, weights)
    return jnp.abs(second - first).max()


def test_the_largest_gap_keeps_its_test_and_has_no_interval():
    """The figures are those of release 0.3.0."""
    result = jp.infer(largest_gap, EYES, n_resamples=999, rng=1)
    assert (result.estimate, result.null, result.pvalue) == pytest.approx((0.236520409064633, 0, 0.002))
    assert np.isnan([*result.confidence_interval, *result.interval(0.9, "greater")]).all()
    [note] = [note for note in result.notes if note.bears_on_validity]
    assert (note.kind, "bootstrap" in note) == ("kink", True)
    for options in ({"null": 0.1, "n_resamples": 999}, {"method": "asymptotic"}):
        other = jp.infer(largest_gap, EYES, **options)
        assert np.isnan([other.pvalue, *other.confidence_interval]).all()
        assert kinds(other) == ["kink"]


def of_means(contrast):
    def functional(pairs, weights):
        cut = np.minimum([pairs.time1, pairs.time2], 48)
        return contrast(*(cut @ weights / weights.sum()))

    return functional


@pytest.mark.parametrize(
    ("contrast", "has_kink"),
    [
        (lambda first, second: jnp.maximum(second - first, 0), True),
        (lambda first, second: (second - first) ** 2, True),
        (lambda first, second: jnp.sqrt((second - first) ** 2), True),
        (lambda first, second: (second - first) ** 3, True),
        (lambda first, second: jnp.maximum(second / first, first / second), True),
        (lambda first, second: jnp.maximum(jnp.abs(second - first) - 1, 0), True),
        (lambda first, second: second / first, False),
        (lambda first, second: (second - first) / first, False),
        (lambda first, second: (second - first) / jnp.maximum(first, second), False),
        (lambda first, second: jnp.exp(second - first), False),
    ],
    ids=["positive", "square", "norm", "cube", "fold", "flat", "ratio", "relative", "kinked factor", "steep"],
)
def test_only_a_kink_or_a_flat_turn_costs_the_interval(contrast, has_kink):
    result = jp.infer(of_means(contrast), FEW, method="asymptotic")
    assert (np.isnan(result.confidence_interval.low), "kink" in kinds(result)) == (has_kink, has_kink)
    assert {"doubtful_null", "no_null"}.isdisjoint(kinds(result))


def test_a_kink_is_found_where_permutations_are_refused():
    result = jp.infer(of_means(jnp.minimum), FEW, null=20, method="asymptotic")
    assert (np.isnan(result.confidence_interval.low), kinds(result)) == (True, ["kink"])


def test_single_precision_is_no_fault_and_no_kink():
    def ratio(pairs, weights):
        first, second = np.float32([pairs.time1, pairs.time2]) @ weights.astype(np.float32)
        return second / first

    result = jp.infer(ratio, EYES, method="asymptotic")
    assert result.null == pytest.approx(1)
    assert {"kink", "doubtful_null", "no_null"}.isdisjoint(kinds(result))


def test_a_kink_is_noted_wherever_a_functional_goes():
    distance = jp.Functional(of_means(lambda first, second: jnp.abs(second - first)), name="distance")
    options = {"measure": distance, "method": "asymptotic"}
    assert "kink" in kinds(jp.compare_groups(FEW, 48, by=["a", "b"] * 20, **options))
    assert "kink" in kinds(jp.regress(FEW, "age", 48, measure=distance))
    report = jp.analyze(FEW, 48, measures=distance, method="asymptotic", classical=False)
    assert "(no interval)" in jp.Report.from_json(report.to_json()).to_html()
    options = {"measures": distance, "methods": "asymptotic", "truth": {"distance": 0.5}, "rng": 1}
    row = jp.coverage(jp.Scenario(n=40, tau=48), 8, **options)[0]
    assert (row.no_interval, kinds(row)) == (8, ["kink"])


def adjusted(pairs, weights):
    gains = np.log(pairs.time2 / pairs.time1) - pairs.covariates["b"] + pairs.covariates["a"]
    return weights @ gains / weights.sum()


def shifted_by(shift, rng, n):
    a = rng.normal(size=n)
    return jp.Pairs(*rng.exponential(size=(2, n)), covariates={"a": a, "b": a + shift})


@pytest.mark.parametrize("shift", [0.5, 0.3, -0.5, -1])
def test_covariates_that_differ_by_a_constant_give_a_doubted_null(shift):
    pairs = shifted_by(shift, np.random.default_rng(0), 30)
    doubted = jp.infer(adjusted, pairs, method="asymptotic")
    assert (doubted.null, "doubtful_null" in kinds(doubted)) == (pytest.approx(-shift), True)

    result = jp.infer(adjusted, pairs, sides={"a": "b"}, method="asymptotic")
    gains = np.log(pairs.time2 / pairs.time1) - shift
    assert (result.null, "doubtful_null" in kinds(result)) == (0, False)
    assert result.pvalue == pytest.approx(2 * stats.norm.sf(abs(gains.mean()) / gains.std() * np.sqrt(30)))


def test_a_probability_that_reads_a_patients_covariate_has_a_plain_null():
    def wins_by_age(pairs, weights):
        weights = weights * pairs.covariates["age"]
        return weights @ (1 + np.sign(pairs.time2 - pairs.time1)) / 2 / weights.sum()

    result = jp.infer(wins_by_age, FEW, method="asymptotic")
    assert (result.null, "doubtful_null" in kinds(result)) == (0.5, False)


def test_a_plan_doubts_such_a_null_too():
    scenario = jp.Scenario.from_sampler(lambda rng, n: shifted_by(0.5, rng, n), n=30, tau=1, truth={"adjusted": -0.5})
    options = {"measures": adjusted, "methods": "asymptotic", "rng": 1}
    assert "doubtful_null" in kinds(jp.power(scenario, 8, **options)[0])
    assert "doubtful_null" not in kinds(jp.power(scenario, 8, nulls={"adjusted": 0}, **options)[0])
