import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jpaired as jp
from jpaired.resampling import engine
from jpaired.resampling.draws import shuffled_labels
from tests.helpers import MEASURES, expected, tied_pairs, with_notes

pytestmark = with_notes
EYES = jp.datasets.load("retinopathy")
BANDS = np.array(["0-11", "12-19", "20+"])[np.digitize(EYES.covariates["age"], [12, 20])]


@pytest.mark.parametrize("row", expected("groups"), ids=lambda row: f"{row['measure']} {row['group']}")
def test_against_r(row):
    options = {"measure": row["measure"], "delta": row["delta"] or 1, "reference": row["reference"]}
    found = jp.compare_groups(
        EYES, row["tau"], by="type" if row["by"] == "type" else BANDS, method="asymptotic", **options
    )
    own = found.contrasts[row["group"]]
    assert (own.estimate, own.standard_error, found.statistic) == pytest.approx(
        (row["estimate"], row["standard_error"], row["wald"]), rel=1e-9
    )
    assert found.pvalue == pytest.approx(stats.chi2.sf(row["wald"], len(found.groups) - 1))


def test_shuffles_are_uniform(x64):
    labels = np.asarray(shuffled_labels(np.random.PCG64DXSM(0).random_raw(60_000), np.array([2, 1, 2]), 64))
    patterns, counts = np.unique(labels[:5].T, axis=0, return_counts=True)
    assert (set(map(tuple, patterns)), set(labels[5:].ravel())) == (set(itertools.permutations([0, 0, 1, 2, 2])), {3})
    assert stats.chisquare(counts).pvalue > 0.001


@pytest.mark.parametrize(
    ("measure", "layout"),
    [("rte", "narrow"), ("rmst_ratio", "narrow"), ("rmst_difference", "wide"), ("survival_difference", "narrow")],
)
def test_each_shuffle_is_the_comparison_of_some_split(measure, layout, monkeypatch):
    monkeypatch.setattr(engine, "takes_wide_layout", lambda platform: layout == "wide")
    pairs, options = tied_pairs(7, 9, censoring=0.2, least=1), {"measure": measure, "tail": "drop"}
    wanted = []
    for chosen in itertools.combinations(range(9), 4):
        one, other = (
            MEASURES[measure](pairs[own], 5, method="asymptotic") for own in (np.delete(range(9), chosen), list(chosen))
        )
        gap = np.log(other.estimate / one.estimate) if measure == "rmst_ratio" else other.estimate - one.estimate
        wanted.append(gap / max(np.hypot(one.standard_error, other.standard_error), 1e-300))
    found = jp.compare_groups(pairs, 5, by=[*"aaaaabbbb"], n_resamples=3999, rng=1, **options)
    wanted, resampled = np.clip(wanted, -1e6, 1e6), np.clip(found.contrasts["b"].null_distribution, -1e6, 1e6)
    assert np.abs(resampled[:, None] - wanted).min(1).max() < 1e-9
    assert found.pvalue == pytest.approx(
        np.mean(wanted**2 >= found.statistic - 1e-9), abs=4 * found.pvalue_error + 1e-3
    )


@pytest.mark.parametrize("method", ["permutation", "bootstrap"])
def test_resampling_agrees_with_the_normal_theory_and_ignores_row_order(method):
    options = {"method": method, "n_resamples": 3999, "rng": 2, "delta": 1.3}
    found, turned = (
        jp.compare_groups(EYES, 36, by=BANDS, **options),
        jp.compare_groups(EYES[::-1], 36, by=BANDS[::-1], **options),
    )
    normal = jp.compare_groups(EYES, 36, by=BANDS, delta=1.3, method="asymptotic")
    assert found.pvalue == turned.pvalue == pytest.approx(normal.pvalue, abs=0.04)
    for part in ("contrasts", "simultaneous"):
        one, other, limit = (getattr(own, part)["20+"] for own in (found, turned, normal))
        assert_allclose(one.confidence_interval, other.confidence_interval, atol=1e-12)
        assert_allclose(one.confidence_interval, limit.confidence_interval, atol=0.015)
    assert found.simultaneous["20+"].pvalue > found.contrasts["20+"].pvalue


def test_simultaneous_bounds_are_those_of_the_multivariate_normal():
    found = jp.compare_groups(EYES, 36, by=BANDS, method="asymptotic", alternative="greater", reference="12-19")
    errors = np.array([own.standard_error for own in found.contrasts.values()])
    correlation = found.groups["12-19"].standard_error ** 2 / errors.prod()
    law, own = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]]), found.simultaneous["20+"]
    assert own.pvalue == pytest.approx(1 - law.cdf([own.statistic] * 2), abs=1e-5)
    assert law.cdf([(own.estimate - own.confidence_interval.low) / errors[1]] * 2) == pytest.approx(0.95, abs=1e-5)


def test_precision_draws_more_shuffles():
    found = jp.compare_groups(EYES, 60, by="type", precision=0.03, rng=1)
    assert (found.n_resamples > 9999, found.pvalue_error <= 0.03 * found.pvalue) == (True, True)


@pytest.mark.parametrize(
    ("by", "options", "message"),
    [
        (["a"] * 196 + ["b"], {}, "'b' has only one pair"),
        (["a"] * 197, {}, "one group"),
        (np.where(EYES.event2, "a", "b"), {}, "'b' has no events for treated-eye"),
        ("type", {"reference": "child"}, "'adult', 'juvenile'"),
        ("type", {"measure": "rmst_ratio", "delta": 2}, "does not depend on delta"),
        ("type", {"method": "beta"}, "method must be one of"),
        ("sex", {}, "name a covariate"),
        (["a", "b"], {}, "has length 2"),
    ],
)
def test_bad_groups(by, options, message):
    with pytest.raises(jp.InputError, match=message):
        jp.compare_groups(EYES, 60, by=by, **options)


def test_a_report_has_the_comparison_and_the_band():
    options = {"n_resamples": 999, "rng": 4}
    report = jp.analyze(
        EYES, 36, by=BANDS, delta=[1, 1.3], measures="rte", simultaneous=True, reference="20+", **options
    )
    alone = jp.compare_groups(EYES, 36, by=BANDS, delta=1.3, reference="20+", tail="drop", **options)
    assert report.comparisons[1].to_dict() == alone.to_dict()
    band = jp.sensitivity(EYES, 36, delta=[1, 1.3], method="permutation", simultaneous=True, **options)
    assert_array_equal(
        *([own.confidence_interval for own in results] for results in (report.simultaneous, band.results))
    )
    back = jp.Report.from_json(report.to_json())
    assert (back.to_json(), repr(back)) == (report.to_json(), repr(report))
    assert "0-11 minus 20+" in back.to_html()
    assert jp.analyze(EYES, **report.settings).to_json() == report.to_json()


def test_a_contrast_is_that_of_the_estimates_beside_it():
    [found] = jp.analyze(EYES, 60, delta=1.3, by="type", measures="rte", method="beta", n_resamples=99).comparisons
    adult, juvenile = found.groups.values()
    assert found.contrasts["juvenile"].estimate == pytest.approx(juvenile.estimate - adult.estimate)


def test_unequal_follow_up_neither_lowers_an_rte_nor_goes_unnoticed():
    short = jp.Pairs([1, 2, 3, 9], [2, 1, 4, 3.5], event2=[1, 1, 1, 0])
    pairs = jp.Pairs([*short.time1] * 2, [*short.time2, 2, 0.5, 4, 3.5], event2=[*short.event2, 1, 0, 1, 1])
    options = {"by": [*"aaaabbbb"], "method": "asymptotic"}
    assert jp.compare_groups(pairs, 8, **options).groups["a"].estimate == pytest.approx(2.5 / 4)
    assert "In group b, follow-up ends" in str(
        jp.compare_groups(pairs, 8, measure="survival_difference", **options).notes
    )


@with_notes
def test_a_large_constant_in_a_functional_changes_no_shuffle():
    pairs = jp.Pairs(*np.random.default_rng(0).exponential(1, (2, 60)))

    def shuffled(offset):
        def gain(pairs, weights):
            return weights @ (pairs.time2 - pairs.time1 + offset) / len(pairs)

        found = jp.compare_groups(pairs, 1, by=np.arange(60) % 10 == 0, measure=gain, n_resamples=199, rng=1)
        return found.contrasts["True"].null_distribution

    np.testing.assert_allclose(shuffled(1e7), shuffled(1.0), atol=1e-6)
