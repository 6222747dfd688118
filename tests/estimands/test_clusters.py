"""Clusters: against R, SciPy and literal loops over the clusters."""

import itertools

import numpy as np
import pytest
from scipy import stats

import jpaired as jp
from jpaired.data.pairs import changed
from tests.helpers import bootstrap_counts, kinds, tied_pairs, with_notes

pytestmark = with_notes
EYES = jp.datasets.load("retinopathy")
BY_AGE = changed(EYES, clusters=EYES.covariates["age"] // 5)


def centres(count, size, seed=0):
    """Simulated and uncensored, with an effect for each centre."""
    rng = np.random.default_rng(seed)
    centre = np.repeat(np.arange(count), size)
    time1, time2 = rng.exponential(size=(2, len(centre)))
    return jp.Pairs(time1, time2 * rng.lognormal(size=count)[centre], clusters=centre)


def means(pairs, tau=2):
    gains = np.minimum(pairs.time2, tau) - np.minimum(pairs.time1, tau)
    return np.array([gains[pairs.clusters == label].mean() for label in np.unique(pairs.clusters)])


def statistic(pairs, labels, centre=0.0):
    plain = jp.rmst_difference(pairs, 6, method="asymptotic")
    return (plain.estimate - centre) / np.linalg.norm(np.bincount(labels, plain.influence))


def test_the_standard_error_is_that_of_coxph_with_a_cluster():
    # R's survival 3.5-3: coxph(Surv(time, event) ~ side, ties = "breslow", cluster = age %/% 5)
    assert jp.hazard_ratio(BY_AGE, np.inf, method="asymptotic").standard_error == pytest.approx(
        0.163716132565, rel=1e-8
    )


def test_the_asymptotic_test_of_equal_clusters_is_students():
    pairs = centres(10, 5)
    result = jp.rmst_difference(pairs, 2, method="asymptotic")
    wanted = stats.ttest_1samp(means(pairs), 0)
    assert (result.pvalue, *result.confidence_interval) == pytest.approx((wanted.pvalue, *wanted.confidence_interval()))


def test_swaps_turn_over_whole_clusters():
    labels = np.arange(23) % 5
    pairs = tied_pairs(1, 23, least=1)
    wanted = []
    for indicators in itertools.product([False, True], repeat=5):
        turned = np.array(indicators)[labels]
        time1, time2 = np.where(turned, [pairs.time2, pairs.time1], [pairs.time1, pairs.time2])
        event1, event2 = np.where(turned, [pairs.event2, pairs.event1], [pairs.event1, pairs.event2])
        wanted.append(statistic(jp.Pairs(time1, time2, event1=event1, event2=event2), labels))
    result = jp.rmst_difference(changed(pairs, clusters=labels), 6)
    assert result.exact
    assert np.sort(result.null_distribution) == pytest.approx(np.sort(wanted))
    assert "only 5 clusters" in result.notes[-2]


def test_the_bootstrap_draws_whole_clusters():
    pairs = changed(tied_pairs(2, 40, least=1), clusters=np.arange(40) % 11)
    result = jp.rmst_difference(pairs, 6, method="bootstrap", n_resamples=99, rng=3)
    for found, counts in zip(result.null_distribution, bootstrap_counts(pairs, 3, 4), strict=False):
        drawn = [np.flatnonzero(pairs.clusters == label) for label in range(11) for _ in range(int(counts[label]))]
        labels = np.repeat(np.arange(11), [len(rows) for rows in drawn])
        assert found == pytest.approx(
            statistic(changed(pairs[np.concatenate(drawn)], clusters=None), labels, result.estimate)
        )


@pytest.mark.parametrize("seed", range(4))
def test_a_centre_with_two_fifths_of_the_pairs_gets_a_note(seed):
    pairs = changed(centres(10, 12, seed), clusters=np.repeat(np.arange(10), [48] + [8] * 9))
    assert "thin_data" in kinds(jp.rte(pairs, 2, method="bootstrap", n_resamples=199, rng=seed))


def test_copies_of_a_pair_count_once():
    pairs = tied_pairs(4, 14, least=1)
    copies = changed(pairs[np.tile(np.arange(14), 3)], clusters=np.tile(np.arange(14), 3))
    found, wanted = jp.rte(copies, 6, delta=1.3), jp.rte(pairs, 6, delta=1.3)
    assert (found.n_resamples, found.pvalue) == (wanted.n_resamples, wanted.pvalue)
    assert found.standard_error == pytest.approx(wanted.standard_error)


def test_row_order_and_labels_change_no_draw():
    pairs = changed(tied_pairs(2, 60), clusters=np.arange(60) % 23)
    shuffled = pairs[np.random.default_rng(0).permutation(60)]
    renamed = changed(shuffled, clusters=[f"site {99 - label}" for label in shuffled.clusters])
    first, second = (jp.rmst_difference(one, 6, n_resamples=99, rng=1) for one in (pairs, renamed))
    assert first.null_distribution == pytest.approx(second.null_distribution)


def test_tilted_swaps_of_clusters_give_the_sign_test():
    first = np.arange(1.0, 31)
    pairs = jp.Pairs(np.tile(first, 2), np.tile(first + np.where(first > 2, 0.5, -0.5), 2), clusters=np.tile(first, 2))
    result = jp.rte(pairs, 99, precision=0.05, rng=1)
    assert result.pvalue == pytest.approx(stats.binomtest(28, 30).pvalue, rel=0.2)


def test_groups_of_clusters_get_welchs_test_and_whole_shuffles():
    pairs = centres(6, 5)
    arm = pairs.clusters < 2
    options = {"by": arm, "measure": "rmst_difference"}
    wanted = stats.ttest_ind(means(pairs[arm]), means(pairs[~arm]), equal_var=False).pvalue
    found = jp.compare_groups(pairs, 2, method="asymptotic", **options)
    assert [found.pvalue, found.contrasts["True"].pvalue] == pytest.approx([wanted, wanted])
    shuffles = jp.compare_groups(pairs, 2, n_resamples=499, rng=1, **options).contrasts["True"].null_distribution
    splits = [np.isin(np.arange(6), chosen) for chosen in itertools.combinations(range(6), 2)]
    parts = [(means(pairs)[split], means(pairs)[~split]) for split in splits]
    possible = [(one.mean() - other.mean()) / np.sqrt(one.var() / 2 + other.var() / 4) for one, other in parts]
    assert np.unique(shuffles.round(8)) == pytest.approx(np.sort(possible), abs=1e-7)
    with pytest.raises(jp.InputError, match="Use regress"):
        jp.compare_groups(pairs, 2, by=np.arange(30) % 2)


def test_a_regression_leaves_out_one_cluster_at_a_time():
    whole = jp.rte(EYES, 60, method="asymptotic")
    outcome = whole.estimate + 197 * whole.influence
    matrix = np.c_[np.ones(197), EYES.covariates["laser"] == "xenon"]
    fits = [np.linalg.lstsq(matrix[rows], outcome[rows], rcond=None)[0] for rows in (BY_AGE.clusters != np.c_[-1:12])]
    changes = np.array(fits[1:]) - fits[0]
    fit = jp.regress(BY_AGE, "laser", 60)
    assert fit.covariance == pytest.approx(changes.T @ changes)
    term = fit.terms["laserxenon"]
    assert [term.pvalue, fit.tests["laser"].pvalue] == pytest.approx([2 * stats.t.sf(abs(term.statistic), 11)] * 2)
    with pytest.raises(jp.InputError, match="One cluster alone"):
        jp.regress(changed(BY_AGE, covariates={"site": BY_AGE.clusters.astype(str)}), "site", 60)


def test_the_median_ratio_and_a_check_use_the_clusters():
    pairs = centres(12, 5)
    result = jp.median_ratio(pairs, 99, method="asymptotic")
    inside, outside = (
        jp.rte(pairs, 99, delta=result.confidence_interval.high * f, method="asymptotic") for f in (0.9999, 1.0001)
    )
    assert outside.pvalue <= 0.05 < inside.pvalue
    found = jp.verification.influence(lambda data, weights: weights @ data.time2 / weights.sum(), pairs)
    assert found.standard_error == pytest.approx(pairs.time2.reshape(12, 5).mean(1).std() / np.sqrt(12))


def test_repeated_ids_point_to_clusters():
    times = {"time1": [1, 2, 3, 4], "time2": [2, 1, 4, 3], "ids": list("aabc")}
    assert "--clusters" in jp.Pairs(**times).notes[0]
    assert jp.Pairs(**times, clusters=[1, 1, 2, 2]).notes == ()
    assert kinds(jp.Pairs(**times, clusters=[1, 2, 1, 2])) == ["repeated_ids"]


def test_clusters_must_be_known_and_several():
    with pytest.raises(jp.InputError, match="clusters is missing in row 2"):
        jp.Pairs([1, 2], [2, 1], clusters=["a", None])
    with pytest.raises(jp.InputError, match="one cluster"):
        jp.rte(jp.Pairs([1, 2], [2, 1], clusters=["a", "a"]), 9)


@with_notes
@pytest.mark.parametrize(("n_levels", "has_test"), [(4, True), (5, False), (6, False)])
def test_a_joint_test_needs_more_clusters_than_terms(bladder, n_levels, has_test):
    rows = np.arange(46)
    site = [f"site {row // 4 % n_levels}" for row in rows]
    pairs = jp.Pairs(bladder.time1, bladder.time2, clusters=rows % 4, covariates={"site": site})
    fit = jp.regress(pairs, "site", 9)
    assert np.isfinite([fit.tests["site"].statistic, fit.tests["site"].pvalue]).tolist() == [has_test] * 2
    assert any(f"{n_levels - 1} terms need more than 4 clusters" in note for note in fit.notes) != has_test
