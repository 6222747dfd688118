"""Successive times: against R, and against a literal weighting of the complete pairs."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jpaired as jp
from jpaired.data.pairs import changed
from tests.helpers import MEASURES, bootstrap_counts, expected, kinds, rows_of, with_notes

pytestmark = with_notes
COHORT = jp.datasets.load("bladder_cohort")
Z = stats.norm.ppf(0.975)
FAR = 1e9


def masses(pairs, horizon, weights):
    """Return each pair's mass, what is left over, and the first time of the best pair."""
    total = pairs.time1 + np.minimum(pairs.time2, horizon)
    complete = pairs.event1 & (pairs.event2 | (pairs.time2 >= horizon))
    mass = np.zeros(len(pairs))
    left = 1.0
    for time in np.unique(total[complete & (weights > 0)]):
        ending = complete & (total == time)
        mass[ending] = left * weights[ending] / weights[total >= time].sum()
        left -= mass[ending].sum()
    return mass, left, max(total.max() - horizon, 0)


def literal(name, pairs, worst_share, weights=None, tau=9):
    mass, left, start = masses(pairs, tau, np.ones(len(pairs)) if weights is None else weights)
    mass = np.append(mass, [worst_share * left, (1 - worst_share) * left])
    first = np.append(pairs.time1, [FAR, start])
    second = np.append(np.where(pairs.event2, pairs.time2, FAR), [0, FAR])
    cut1, cut2 = np.minimum(first, tau), np.minimum(second, tau)
    return {
        "rte": mass @ ((cut2 > cut1) + (cut2 == cut1) / 2),
        "rmst_difference": mass @ (cut2 - cut1),
        "rmst_ratio": (mass @ cut2) / (mass @ cut1),
        "survival_difference": mass @ (second > tau) - mass @ (first > tau),
        "win_ratio": (mass @ (cut2 > cut1)) / (mass @ (cut2 < cut1)),
    }[name]


def literal_error(pairs, worst_share, weights):
    drawn = np.flatnonzero(weights)
    steps = 1e-6 * np.eye(len(pairs))[drawn]
    slopes = [
        literal("rte", pairs, worst_share, weights + h) - literal("rte", pairs, worst_share, weights - h) for h in steps
    ]
    return math.sqrt(weights[drawn] @ (np.array(slopes) / 2e-6) ** 2)


@pytest.mark.parametrize("row", expected("successive"), ids=lambda row: row["measure"])
def test_the_cases_are_those_of_r(row):
    delta = {"delta": row["delta"]} if row["delta"] else {}
    result = MEASURES[row["measure"]](COHORT, row["tau"], method="asymptotic", **delta)
    for name in ("left_over", "worst", "worst_error", "best", "best_error"):
        assert getattr(result, name) == pytest.approx(row[name], abs=1e-11)
    assert result.estimate == pytest.approx((row["worst"] + row["best"]) / 2)
    wanted = (row["worst"] - Z * row["worst_error"], row["best"] + Z * row["best_error"])
    assert result.confidence_interval == pytest.approx(wanted)
    assert (result.n, result.statistic, result.pvalue, kinds(result)) == (85, 0, 1, ["unreached"])


@pytest.mark.parametrize("name", ["rmst_ratio", "survival_difference", "win_ratio"])
def test_the_other_measures_are_the_literal_ones(name):
    result = MEASURES[name](COHORT, 9, method="asymptotic")
    assert [result.worst, result.estimate, result.best] == pytest.approx(
        [literal(name, COHORT, s) for s in (1, 0.5, 0)]
    )


def test_a_falling_measure_takes_its_lower_bound_from_the_best_case():
    result = jp.hazard_ratio(COHORT, 9, method="asymptotic", null=4, alternative="greater")
    assert result.best < result.estimate < result.worst
    assert result.interval(alternative="two-sided").low == pytest.approx(result.best * math.exp(-Z * result.best_error))
    assert result.pvalue == pytest.approx(stats.norm.cdf(math.log(result.worst / 4) / result.worst_error))


@pytest.mark.parametrize(("null", "worst_share"), [(0.3, 1), (0.64, 0)])
def test_the_default_is_the_bootstrap_of_the_case_that_decides(null, worst_share):
    result = jp.rte(COHORT, 9, null=null, n_resamples=199, rng=5)
    assert (result.method, "no_swaps" in kinds(result)) == ("bootstrap", True)
    centre = literal("rte", COHORT, worst_share)
    for found, weights in zip(result.null_distribution, bootstrap_counts(COHORT, 5, 2), strict=False):
        wanted = (literal("rte", COHORT, worst_share, weights) - centre) / literal_error(COHORT, worst_share, weights)
        assert found == pytest.approx(wanted, rel=1e-6)
    sign = 1 if worst_share else -1
    assert result.pvalue == 2 * (1 + np.sum(sign * result.null_distribution >= sign * result.statistic)) / 200


def test_precision_sharpens_the_case_that_decides():
    result = jp.rte(COHORT, 9, null=0.64, n_resamples=199, precision=0.1, rng=5)
    assert result.pvalue_error <= 0.1 * result.pvalue
    assert jp.rte(COHORT, 9, n_resamples=199, precision=0.1, rng=5).n_resamples < 999


def test_with_nothing_censored_the_design_changes_nothing():
    plain = jp.Scenario(n=85, tau=1.2).sample(3)
    found, wanted = (jp.rte(pairs, 1.2, method="asymptotic") for pairs in (changed(plain, successive=True), plain))
    assert (found.left_over, found.notes) == (0, ())
    assert (*found.confidence_interval, found.pvalue) == pytest.approx((*wanted.confidence_interval, wanted.pvalue))


def test_a_last_complete_pair_that_stands_for_many_gets_a_note():
    last = np.argmax(COHORT.time1 + np.minimum(COHORT.time2, 9))
    event = np.arange(85) == last
    pairs = changed(COHORT, time1=COHORT.time1 + event, event1=COHORT.event1 | event, event2=COHORT.event2 | event)
    assert "follow_up" in kinds(jp.rte(pairs, 9, method="asymptotic"))


def test_a_second_time_that_never_began_may_be_empty_but_not_positive():
    pairs = jp.Pairs([3, 4, 5], [None, 2, math.nan], event1=[0, 1, 0], event2=[None, 1, 0], successive=True)
    assert rows_of(pairs) == [(3, False, 0, False), (4, True, 2, True), (5, False, 0, False)]
    with pytest.raises(jp.InputError, match="follows a censored first time in row 1"):
        jp.Pairs([3, 4], [1, 2], event1=[0, 1], successive=True)
    with pytest.raises(jp.InputError, match="event after a censored first time"):
        jp.Pairs([3, 4], [0, 2], event1=[0, 1], event2=[1, 1], successive=True)
    with pytest.raises(jp.InputError, match="time2 is missing"):
        jp.Pairs([3, 4], [None, 2], successive=True)
    with pytest.raises(jp.InputError, match="True or False"):
        jp.Pairs([3, 4], [1, 2], successive="no")


def gain(pairs, weights, tau):
    return weights @ (np.minimum(pairs.time2, tau) - np.minimum(pairs.time1, tau)) / weights.sum()


def test_a_functional_gets_the_cases():
    [row] = [row for row in expected("successive") if row["measure"] == "rmst_difference"]
    result = jp.infer(gain, COHORT, tau=9, method="asymptotic")
    assert (result.worst, result.best_error, result.null) == pytest.approx((row["worst"], row["best_error"], 0))


@pytest.mark.parametrize(
    ("functional", "reason"),
    [
        (lambda pairs, weights, tau: gain(pairs, weights, 2 * tau), "horizon"),
        (
            lambda pairs, weights, tau: jnp.mean(weights * ((pairs.time2 > 0) * (pairs.time2 <= 1))),
            "bound",
        ),
        (lambda pairs, weights, tau: gain(pairs, weights * pairs.covariates["x"], tau), "covariate 'x'"),
    ],
)
def test_a_functional_that_the_cases_do_not_bound_is_refused(functional, reason):
    with pytest.raises(jp.InputError, match=reason):
        jp.infer(functional, changed(COHORT, covariates={"x": np.ones(85)}), tau=9, method="asymptotic")


@pytest.fixture(scope="module")
def arms():
    scenarios = [
        jp.Scenario.from_medians(n=100, tau=9, median1=4, ratio=ratio, accrual=16, follow_up=4, successive=True)
        for ratio in (0.5, 3)
    ]
    columns = np.array([row for scenario in scenarios for row in rows_of(scenario.sample(2))]).T
    time1, event1, time2, event2 = columns
    return jp.Pairs(
        time1, time2, event1=event1, event2=event2, successive=True, covariates={"arm": ["a"] * 100 + ["b"] * 100}
    )


def test_a_contrast_sets_the_worst_of_one_group_against_the_best_of_the_other(arms):
    found = jp.compare_groups(arms, 9, by="arm", method="asymptotic")
    a, b = found.groups.values()
    error = math.hypot(b.worst_error, a.best_error)
    assert a.left_over > 0
    assert found.contrasts["b"].confidence_interval.low == pytest.approx(b.worst - a.best - Z * error)
    assert [found.pvalue, found.contrasts["b"].pvalue] == pytest.approx(
        [2 * stats.norm.sf((b.worst - a.best) / error)] * 2
    )
    resampled = jp.compare_groups(arms, 9, by="arm", n_resamples=499, rng=1)
    assert resampled.method == "bootstrap"
    assert resampled.contrasts["b"].confidence_interval == pytest.approx(
        found.contrasts["b"].confidence_interval, abs=0.04
    )


def test_a_regression_on_its_strata_gives_the_contrast(arms):
    wanted = jp.compare_groups(arms, 9, by="arm", method="asymptotic").contrasts["b"]
    fit = jp.regress(arms, "arm", 9, strata="arm", variance="HC0")
    for name in ("estimate", "worst", "worst_error", "best", "best_error"):
        assert getattr(fit.terms["armb"], name) == pytest.approx(getattr(wanted, name))
    assert fit.tests["arm"].pvalue == fit.terms["armb"].pvalue
    assert repr(jp.Regression.from_json(fit.to_json())) == repr(fit)
    with pytest.raises(jp.InputError, match="successive"):
        fit.predict()


def test_the_report_gives_the_cases_and_a_wider_band():
    report = jp.analyze(COHORT, 9, delta=[1, 1.3], measures="rte", simultaneous=True, n_resamples=199, rng=1)
    for alone, joint in zip(report.results, report.simultaneous, strict=True):
        assert joint.worst == alone.worst
        assert joint.confidence_interval.low <= alone.confidence_interval.low < alone.worst
        assert joint.confidence_interval.high >= alone.confidence_interval.high > alone.best
    stored = jp.Report.from_json(report.to_json())
    assert stored.to_json() == report.to_json()
    assert (stored.classical, stored.medians) == ((), None)
    assert "leaves 0.40 in the worst case and 0.57 in the best" in stored.to_html()


def test_clusters_of_one_change_no_standard_error_and_share_no_program():
    options = {"method": "bootstrap", "n_resamples": 199, "rng": 5}
    alone = changed(COHORT, clusters=np.arange(85))
    assert jp.rte(alone, 9, **options).worst_error == pytest.approx(jp.rte(COHORT, 9, **options).worst_error)
    assert jp.rte(changed(alone, successive=False), 9, **options).worst is None


@with_notes
def test_row_order_does_not_choose_the_case_of_a_pair_without_weight():
    """With x from 0 to 4 in equal numbers, the pairs at x = 3 have no weight in the intercept."""
    pairs = changed(jp.datasets.load("bladder_cohort")[:60], covariates={"x": np.arange(60) % 5})
    orders = [np.random.default_rng(seed).permutation(60) for seed in range(8)]
    found = [jp.regress(pairs[order], "x", 9).terms["(Intercept)"].worst_error for order in orders]
    assert found == pytest.approx([found[0]] * 8, rel=1e-9)
