"""Assumptions that the data can show to be false get a note."""

from dataclasses import replace

import numpy as np
import pytest

import jpaired as jp
from jpaired.data.sorting import sort_margin
from jpaired.estimands import assumptions
from jpaired.options import Parameters
from tests.helpers import kinds, tied_pairs, with_notes

pytestmark = with_notes


def two_groups(first, second, seed=0):
    parts = [first.sample(2 * seed), second.sample(2 * seed + 1)]
    columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in ("time1", "time2", "event2")}
    return jp.Pairs(**columns, covariates={"g": np.repeat(["a", "b"], [first.n, second.n])})


@pytest.fixture
def short_follow_up():
    """Simulated groups with one law. Follow-up in group b ends at 30."""
    scenario = jp.Scenario(n=40, tau=200, scale=(100, 160))
    return two_groups(scenario, replace(scenario, follow_up=30))


def test_the_score_of_censoring_is_the_log_rank_score():
    pairs = tied_pairs(3, 60)
    x = np.random.default_rng(0).normal(size=(60, 2))
    score, expected, observed = np.zeros(2), np.zeros((2, 2)), np.zeros((2, 2))
    for i in np.flatnonzero(~pairs.event2 & (pairs.time2 < 6)):
        at_risk = (pairs.time2 > pairs.time2[i]) | ((pairs.time2 == pairs.time2[i]) & ~pairs.event2)
        gap = x[i] - x[at_risk].mean(0)
        score += gap
        expected += np.cov(x[at_risk].T, bias=True)
        observed += np.outer(gap, gap)
    found = assumptions._score(sort_margin(pairs.time2, pairs.event2, 6), x)
    assert found.value == pytest.approx(score)
    assert found.expected_variance == pytest.approx(expected)
    assert found.observed_variance == pytest.approx(observed)


@pytest.mark.parametrize(("n", "small", "rate"), [(200, 8, 0.03), (60, 30, 1), (300, 20, 0.5)])
def test_equal_censoring_seldom_raises_the_alarm(n, small, rate):
    scenario = jp.Scenario(n=n, tau=1.2, censoring_rate=rate)
    terms = {"g": (np.arange(n) < small)[:, None] * 1.0}
    alarms = 0
    for run in range(500):
        pairs = scenario.sample(run)
        alarms += bool(assumptions.dependent_censoring(pairs, Parameters(tau=1.2), terms, [np.ones(n, bool)]))
    assert alarms <= 10


def test_hazard_ratios_under_unequal_follow_up():
    scenario = jp.Scenario(n=150, tau=12, scale=(6, 6), shape=(1.5, 0.8))
    censored = replace(scenario, censoring_rate=1 / 6)

    def compared(pairs, measure):
        return kinds(jp.compare_groups(pairs, 12, by="g", measure=measure, method="asymptotic"))

    assert "unequal_censoring" in compared(two_groups(scenario, censored), "hazard_ratio")
    assert "unequal_censoring" not in compared(two_groups(censored, censored), "hazard_ratio")
    assert "unequal_censoring" not in compared(two_groups(scenario, censored), "rmst_difference")


@pytest.mark.parametrize("measure", ["rte", "rmst_difference"])
def test_a_regression_notices_short_and_unequal_follow_up(short_follow_up, measure):
    early, unequal = jp.regress(short_follow_up, "g", 200, measure=measure).notes[:2]
    assert (early.kind, unequal.kind) == ("follow_up", "unequal_censoring")
    assert "level b of g" in early
    assert all("strata" in note for note in (early, unequal))
    stratified = jp.regress(short_follow_up, "g", 200, measure=measure, strata="g")
    assert "unequal_censoring" not in kinds(stratified)
    assert [note[:10] for note in stratified.notes if note.kind == "follow_up"] == ["Stratum b:"]


def test_censoring_may_depend_on_a_number(short_follow_up):
    entry = (short_follow_up.covariates["g"] == "b") + np.linspace(0, 0.1, 80)
    pairs = jp.Pairs(
        short_follow_up.time1, short_follow_up.time2, event2=short_follow_up.event2, covariates={"entry": entry}
    )
    [note] = [note for note in jp.regress(pairs, "entry", 200).notes if note.kind == "unequal_censoring"]
    assert "Make a factor of it" in note


def test_a_clean_regression_has_no_note():
    assert jp.regress(jp.datasets.load("retinopathy"), "age + laser + type", 60).notes == ()


def test_a_report_gives_the_comparison_with_the_other_tail(short_follow_up):
    options = {"by": "g", "n_resamples": 999, "rng": 1}
    report = jp.analyze(short_follow_up, 200, measures="rte", classical=False, **options)
    [note] = [note for note in report.notes if note.kind == "tail_matters"]
    with_ties = jp.compare_groups(short_follow_up, 200, **options)
    [dropping], [tied] = report.comparisons[0].contrasts.values(), with_ties.contrasts.values()
    assert f"p = {dropping.pvalue:.4f} with tail='drop', but p = {tied.pvalue:.4f} with" in note
    assert "tail_matters" not in kinds(with_ties)
    assert "tail_matters" not in kinds(jp.compare_groups(short_follow_up, 25, tail="drop", **options))


def test_an_estimate_outside_its_interval_has_its_reason(short_follow_up):
    short = short_follow_up[40:]
    result = jp.rte(short, 200, rng=1)
    assert result.estimate < result.confidence_interval.low
    [note] = [note for note in result.notes if note.kind == "outside_interval"]
    assert "tail='tie'" in note
    assert note in repr(jp.sensitivity(short, [200], method="permutation", rng=1))
    assert note in repr(jp.compare_groups(short_follow_up, 200, by="g", tail="drop", rng=1))
    assert "outside_interval" not in kinds(jp.rte(short, 200, tail="tie", rng=1))
    low_level = jp.rte(short, 25, method="asymptotic", alternative="greater", confidence_level=0.3)
    assert "below 50%" in low_level.notes[-1]


def test_the_median_ratio_says_what_it_is():
    pairs = jp.Pairs(np.repeat([2, 4, 10, 12, 20], 40), np.repeat([2, 2, 30, 36, 60], 40))
    cut = jp.median_ratio(pairs, 5)
    assert "tie, on neither side, if time1 reaches 5" in cut.description
    assert kinds(cut) == ["ties_at_horizon"]
    assert "60% of the pairs" in cut.notes[0]
    whole = jp.median_ratio(pairs, 21)
    assert (whole.estimate, kinds(whole)) == (3, [])


@pytest.fixture
def made_from_first_time():
    pairs = jp.Scenario(n=200, tau=2).sample(1)
    covariates = {
        "months": np.round(12 * pairs.time1),
        "is_short": pairs.time1 < 0.7,
        "band": np.array(["short", "middle", "long"])[np.digitize(pairs.time1, [0.4, 1])],
        "other": np.arange(200) % 2,
    }
    return jp.Pairs(pairs.time1, pairs.time2, covariates=covariates)


@pytest.mark.parametrize("formula", ["time1", "log(time1)", "I(time1 > 1)", "months", "is_short", "band", "other"])
def test_a_term_in_the_first_time_is_regression_to_the_mean(made_from_first_time, formula):
    found = kinds(jp.regress(made_from_first_time, formula, 2))
    assert ("regression_to_the_mean" in found) == (formula != "other")


@pytest.mark.parametrize("by", ["is_short", "band", "other"])
def test_so_is_a_difference_between_groups_formed_by_it(made_from_first_time, by):
    found = kinds(jp.compare_groups(made_from_first_time, 2, by=by, method="asymptotic"))
    assert ("regression_to_the_mean" in found) == (by != "other")


def test_strata_that_drop_their_tails_get_a_note(short_follow_up):
    assert "tail_matters" in kinds(jp.regress(short_follow_up, "g", 200, strata="g"))
    assert "tail_matters" not in kinds(jp.regress(short_follow_up, "g", 200, strata="g", tail="tie"))


def test_rows_and_predictions_carry_the_doubts_about_the_fit(short_follow_up):
    fit = jp.regress(short_follow_up, "g", 200)
    assert all("depends on g" in row["regression_notes"] for row in fit.to_records())
    assert "unequal_censoring" in kinds(fit.predict({"g": "a"})[0])


def test_a_prediction_outside_the_range_carries_its_note():
    fit = jp.regress(jp.datasets.load("retinopathy"), "age", 60)
    with pytest.warns(jp.AnalysisWarning, match="In 2 rows") as caught:
        inside, outside, _ = fit.predict({"age": [20, 100, 120]})
    assert (len(caught), kinds(inside), outside.to_dict()["note_kinds"]) == (1, [], ["out_of_range"])
    assert list(outside) == ["estimate", "low", "high"]


def test_repeated_ids_get_one_note():
    with pytest.warns(jp.AnalysisWarning, match="repeats '7'") as caught:
        pairs = jp.Pairs([1, 2, 3, 4, 5], [2, 3, 4, 5, 6], ids=[7, 7.0, 8, None, None])
    assert (len(caught), kinds(pairs)) == (1, ["repeated_ids"])
    assert (kinds(pairs[:3]), kinds(pairs[1:])) == (["repeated_ids"], [])
    assert kinds(jp.analyze(pairs, 9, method="beta", classical=False)).count("repeated_ids") == 1
