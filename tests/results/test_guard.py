"""One guard, from the influence values, speaks for every kind of result."""

import math

import numpy as np
import pytest
from scipy import stats

import jpaired as jp
from jpaired.results.guard import GuardLimits, shape_of, why_unreliable
from tests.helpers import MEASURES, kinds, with_notes

pytestmark = with_notes


def wins(*counts):
    """Take (wins, pairs) for each level of the factor g."""
    won = np.concatenate([np.arange(n) < k for k, n in counts])
    levels = np.repeat(list("abc")[: len(counts)], [n for _, n in counts])
    return jp.Pairs(np.ones(len(won)), 0.5 + won, covariates={"g": levels})


def survival_gain(pairs, weights):
    first = jp.Curve(pairs.time1, pairs.event1, weights)
    second = jp.Curve(pairs.time2, pairs.event2, weights)
    return second.survival(20.5) - first.survival(20.5)


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_the_shape_of_a_binomial_share(unit):
    n, p = 150, 8 / 150
    shape = shape_of(unit * ((np.arange(n) < 8) - p))
    variance, skewness, excess = stats.bernoulli.stats(p, moments="vsk")
    assert shape == pytest.approx((4 * n * variance, n / (excess + 3), skewness / math.sqrt(n)))


def test_a_count_at_its_limit_passes():
    assert why_unreliable(shape_of(np.tile([0.1, -0.1], 9)), GuardLimits()) is None
    assert "about 16 pairs" in why_unreliable(shape_of(np.tile([0.1, -0.1], 8)), GuardLimits())


@pytest.mark.parametrize("name", MEASURES)
def test_every_measure_is_guarded(name, bladder):
    assert "thin_data" in kinds(MEASURES[name](bladder[:14], 9, method="asymptotic"))
    assert kinds(MEASURES[name](bladder, 9, method="asymptotic")) == ["maybe_successive"]


def test_one_discordant_pair_gets_a_note():
    first = np.arange(1.0, 41)
    second = first + 0.1
    second[19] = 21
    margin = {"null": -0.05, "alternative": "greater", "rng": 1}
    pairs = jp.Pairs(first, second)
    for result in (jp.survival_difference(pairs, 20.5, **margin), jp.infer(survival_gain, pairs, **margin)):
        assert result.notes[0].kind == "thin_data"
        assert "rests on only about 1 pair" in result.notes[0]


@pytest.mark.parametrize("n", range(30, 62, 4))
def test_no_discordant_pair_gives_no_standard_error(n):
    # The sides pass 20.5 in different orders, so their sums round differently.
    first = np.arange(1.0, n + 1)
    second = np.concatenate([first[:20][::-1], first[20:][::-1]])
    pairs = jp.Pairs(first, second)
    results = [jp.survival_difference(pairs, 20.5, null=-0.05, alternative="greater", n_resamples=99, rng=1)]
    if n == 42:
        results.append(jp.infer(survival_gain, pairs, null=-0.05, method="asymptotic"))
    for result in results:
        assert (result.estimate, result.standard_error, kinds(result)) == (0, 0, ["no_standard_error"])
        assert math.isnan(result.pvalue)
        assert not result.influence.any()
    assert jp.survival_difference(pairs, 20.5, n_resamples=99, rng=1).pvalue == 1


def test_a_tiny_unit_is_no_rounding(bladder):
    def mean_gain(pairs, weights):
        return 1e-20 * weights @ (pairs.time2 - pairs.time1) / weights.sum()

    gains = bladder.time2 - bladder.time1
    result = jp.infer(mean_gain, bladder, null=0, method="asymptotic")
    assert result.statistic == pytest.approx(gains.mean() / gains.std() * math.sqrt(46))


def test_strong_dependence_rarely_misses_in_silence():
    scenario = jp.Scenario.from_medians(n=50, tau=6, median1=6, ratio=0.85, kendall_tau=0.85)
    truth = scenario.truth().survival_difference
    results = [jp.survival_difference(scenario.sample(run), 6, n_resamples=199, rng=run) for run in range(300)]
    missed = [result for result in results if result.confidence_interval.low > truth]
    assert len(missed) > 0.08 * 300
    assert sum(not result.notes for result in missed) <= 0.02 * 300


def test_a_precise_pvalue_at_another_null_is_doubted():
    result = jp.rte(wins((8, 150)), 5, null=0.15, precision=0.02, rng=1)
    assert kinds(result) == ["thin_data", "precision_missed"]
    assert f"a p-value of {2 * stats.binom.cdf(8, 150, 0.15):.4f}" in result.notes[0]


def test_far_tails_get_a_note_unless_the_test_is_exact():
    pairs = wins((48, 600))
    exact = 2 * stats.binom.cdf(48, 600, 0.15)
    approximate = jp.rte(pairs, 5, null=0.15, method="asymptotic")
    assert approximate.pvalue < exact / 100
    assert kinds(approximate) == ["far_tail"]
    assert f"a p-value of {exact:.1e}" in approximate.notes[0]
    assert kinds(jp.rte(pairs, 5, null=0.15, precision=0.1, rng=1)) == ["precision_missed"]
    assert kinds(jp.rte(pairs, 5, null=0.1, method="asymptotic")) == []
    assert kinds(jp.rte(wins((200, 600)), 5, precision=0.1, rng=1)) == []


@pytest.mark.parametrize(("measure", "null", "n_ties"), [("win_ratio", 4, 0), ("win_ratio", 4, 600), ("rte", 0.8, 0)])
def test_a_far_tail_gets_a_note_where_the_data_have_no_skewness(measure, null, n_ties):
    time1 = np.arange(1.0, 61 + n_ties)
    pairs = jp.Pairs(time1, time1 + np.r_[np.tile([0.5, -0.5], 30), np.zeros(n_ties)])
    result = getattr(jp, measure)(pairs, 1000, null=null, alternative="less", precision=0.1, rng=1)
    assert not 0.1 < result.pvalue / stats.binom.cdf(30, 60, 0.8) < 10
    assert "precision_missed" in kinds(result)


@pytest.mark.parametrize("counts", [((33, 50), (10, 10)), ((20, 50), (10, 10)), ((250, 500), (30, 30))])
def test_a_level_whose_pairs_all_agree_gets_a_note(counts):
    fit = jp.regress(wins(*counts), "g", 5)
    assert kinds(fit.terms["gb"]) == kinds(fit) == ["thin_data"]
    assert f"level b of g, which has {counts[1][1]} pairs" in fit.notes[0]
    assert [kinds(row) for row in fit.predict({"g": ["a", "b"]})] == [[], ["no_standard_error"]]


def test_a_small_level_is_guarded_with_any_link():
    pairs = wins((25, 50), (30, 50), (7, 8))
    fit = jp.regress(pairs, "g", 5, link="logit")
    assert [kinds(term) for term in fit.ratios.values()] == [[], [], ["thin_data"]]
    assert "level c of g" in fit.to_records()[2]["notes"]
    assert "thin_data" in kinds(jp.regress(pairs, "g", 5, measure="rmst_ratio").terms["gc"])


def test_the_quick_look_at_many_predictions_misses_no_thin_one():
    pairs = jp.Scenario(n=600, tau=1).sample(1)
    covariates = {"x": np.random.default_rng(0).lognormal(0, 2, 600)}
    fit = jp.regress(jp.Pairs(pairs.time1, pairs.time2, covariates=covariates), "x", 1)
    rows = fit._design.matrix
    one_by_one = [fit._guard.of_combination(row).cause is not None for row in rows]
    assert ["thin_data" in kinds(row) for row in fit.predict()] == one_by_one
    assert 0 < sum(one_by_one) <= fit._guard.may_be_unreliable(rows).sum() < 600


@pytest.mark.parametrize("method", ["permutation", "bootstrap", "asymptotic"])
def test_contrasts_are_guarded(method):
    found = jp.compare_groups(wins((50, 100), (55, 100), (9, 10)), 5, by="g", method=method, n_resamples=999, rng=1)
    for part in (found.contrasts, found.simultaneous):
        assert ["thin_data" in kinds(result) for result in part.values()] == [False, True]
    assert any(note.startswith("Contrast c") and "Group c has 10 pairs" in note for note in found.notes)


def test_a_band_is_guarded_and_shows_its_notes(bladder):
    band = jp.sensitivity(bladder, [1.5, 9], measure="rmst_difference", simultaneous=True, n_resamples=999, rng=1)
    assert ["thin_data" in kinds(result) for result in band.results] == [True, False]
    assert "Note: At tau 1.5: The asymptotic interval and p-value are unreliable" in repr(band)


def test_a_win_ratio_from_few_decided_pairs_gets_a_note():
    assert kinds(jp.win_ratio(wins((22, 30)), 5, method="asymptotic")) == ["thin_data"]
    assert "thin_data" not in kinds(jp.win_ratio(wins((180, 200)), 5, method="asymptotic"))


def test_an_exact_pvalue_is_not_called_unreliable():
    thin, no_error = jp.rte(wins((10, 10)), 5).notes
    assert "unreliable for an interval" in thin
    assert "p-value stands" in no_error


def test_a_level_of_16_with_one_loss_gets_a_note():
    assert "thin_data" in kinds(jp.regress(wins((27, 40), (15, 16)), "g", 5))


def test_a_prediction_of_no_width_gets_a_note():
    first, second = jp.regress(wins((200, 400), (400, 400)), "g", 5).predict({"g": ["a", "b"]})
    assert (kinds(first), kinds(second)) == ([], ["no_standard_error"])


def test_a_median_ratio_does_not_quote_the_figures_of_the_rte():
    pairs = jp.Scenario(n=200, tau=5, scale=(1, 3)).sample(1)
    [far] = jp.median_ratio(pairs, 5, method="asymptotic").notes
    assert far.endswith("Use method 'beta', which is the default.")
    [thin] = jp.median_ratio(pairs[:60], 5, null=0.3, method="asymptotic").notes
    assert thin.startswith("For the RTE at delta 0.3: The asymptotic interval and p-value are unreliable")
