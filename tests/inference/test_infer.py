import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jpaired as jp
from jpaired.resampling import engine
from jpaired.results.references import ResampledReference
from tests.helpers import tied_pairs, with_notes

pytestmark = with_notes


def means(pairs, weights, tau=9):
    sides = ((pairs.time1, pairs.event1), (pairs.time2, pairs.event2))
    return [jp.Curve(time, event, weights).restricted_mean(tau) for time, event in sides]


def gain(pairs, weights):
    first, second = means(pairs, weights)
    return second - first


def by_curves(pairs, weights):
    def area(time, event):
        order = np.lexsort((~event, time))
        cut = np.minimum(time[order], 9)
        return cut[0] + jp.core.kaplan_meier(event[order], weights[order]) @ np.diff(cut, append=9)

    return area(pairs.time2, pairs.event2) - area(pairs.time1, pairs.event1)


def by_grid(pairs, weights):
    return jp.core.paired_rmst(jp.rmst_grid(pairs, 9), weights).difference


def figures(result):
    return [result.estimate, result.standard_error, result.null, result.pvalue, *result.confidence_interval]


@pytest.mark.parametrize("functional", [gain, by_curves, by_grid])
def test_enumerated_swaps_are_those_of_the_built_in(functional, bladder):
    own, built_in = jp.infer(functional, bladder[:12]), jp.rmst_difference(bladder[:12], 9)
    assert (own.exact, own.n_resamples) == (True, 4096)
    assert_allclose(np.sort(own.null_distribution), np.sort(built_in.null_distribution), atol=1e-12)
    assert_allclose(figures(own), figures(built_in), atol=1e-12)
    assert_allclose(own.influence, built_in.influence, atol=1e-13)


@pytest.mark.parametrize("layout", ["narrow", "wide"])
@pytest.mark.parametrize("method", ["permutation", "bootstrap"])
def test_a_seed_gives_the_built_ins_resamples_in_any_row_order(method, layout, monkeypatch):
    pairs, options = tied_pairs(1, 40, least=1), {"method": method, "n_resamples": 199, "rng": 3}
    wanted = jp.rmst_ratio(pairs, 9, **options)
    monkeypatch.setattr(engine, "takes_wide_layout", lambda platform: layout == "wide")
    own = jp.infer(
        lambda *rows: jnp.divide(*means(*rows)[::-1]), pairs[::-1], transform="log", batch_size=70, **options
    )
    assert_allclose(own.null_distribution, wanted.null_distribution, atol=1e-10)
    assert_allclose(figures(own), figures(wanted))


def test_delta_sets_the_mirror_images(bladder):
    def effect(pairs, weights):
        grid = jp.rte_grid(pairs, 9, delta=1.3)
        return jp.core.rte(grid.outcome, weights[grid.pair])

    own, wanted = (
        jp.infer(effect, bladder[:13], delta=1.3, transform="logit"),
        jp.rte(bladder[:13], 9, delta=1.3, transform="logit"),
    )
    assert_allclose(figures(own)[:4], figures(wanted)[:4])


def test_a_mean_difference_is_the_sign_flip_test():
    pairs = jp.Pairs([1, 4, 2, 8, 5, 7, 3], [3, 9, 1, 15, 11, 4, 12])
    wanted = stats.permutation_test((pairs.time2 - pairs.time1,), np.mean, permutation_type="samples").pvalue
    assert jp.infer(lambda p, w: w @ (p.time2 - p.time1) / len(p), pairs).pvalue == wanted


def test_what_is_no_contrast_needs_the_bootstrap(bladder):
    def second_mean(*rows):
        return means(*rows)[1]

    with pytest.raises(jp.InputError, match=r"no contrast.*bootstrap"):
        jp.infer(second_mean, bladder)
    result = jp.infer(second_mean, bladder, method="bootstrap", n_resamples=199, rng=1)
    assert result.confidence_interval.low < 6.934 < result.confidence_interval.high
    assert (np.isnan(result.pvalue), "Give null=" in result.notes[0]) == (True, True)
    assert jp.infer(second_mean, bladder, null=3, method="asymptotic").pvalue < 1e-6


def median_gain(pairs, weights):
    gaps = pairs.time2 - pairs.time1
    order = np.argsort(gaps)
    return jnp.asarray(gaps[order])[jnp.argmax(jnp.cumsum(weights[order]) >= weights.sum() / 2)]


@pytest.mark.parametrize(
    ("functional", "message"),
    [
        (median_gain, "as with a median"),
        (lambda p, w: jnp.mean(p.time2 - p.time1), "weight of 0"),
        (lambda p, w: np.average(p.time2, weights=w), "jax.numpy"),
        (lambda p, w: jnp.eye(2) * w.sum(), "one real number or a vector"),
        (lambda p, w: gain(p, w) / 0, "not finite"),
        (lambda p, w: w @ (p.time2 - p.time1), r"weights.sum\(\)"),
        (lambda p, w: jax.lax.while_loop(lambda x: x > 1, lambda x: x / 2, w @ p.time1), "core.solve"),
        (3, "must be a function"),
    ],
)
def test_unfit_functionals_are_refused(functional, message, bladder):
    with pytest.raises(jp.InputError, match=message):
        jp.infer(functional, bladder)


def test_resamples_that_are_not_finite_count_against_the_claim(bladder):
    def fragile(pairs, weights):
        return jnp.sqrt(gain(pairs, weights) - 0.5)

    result = jp.infer(fragile, bladder, null=0.01, method="bootstrap", n_resamples=999, rng=1, alternative="greater")
    failed = np.isnan(result.null_distribution).sum()
    assert f"{failed} of 999 resamples are not finite" in " ".join(result.notes)
    assert result.pvalue >= (failed + 1) / 1000 > 0.05
    assert result.confidence_interval.low == -np.inf


@pytest.mark.parametrize("size", [1000, 2**17])
def test_undefined_resamples_move_the_critical_values_outwards(size):
    values = np.random.default_rng(0).permutation(np.append(np.arange(size - 10.0), [np.nan] * 10))
    reference, rank = (
        ResampledReference(values[None], np.array([size]), np.array([False]), np.array([10])),
        (size + 1) // 20,
    )
    assert [reference.critical(0.05, sign).item() for sign in (1, -1)] == [size - rank, rank - 11]


def test_a_second_call_compiles_nothing_and_a_changed_global_is_seen(bladder, jax_events):
    horizon = [9]

    def functional(pairs, weights):
        return jnp.subtract(*means(pairs, weights, horizon[0])[::-1])

    jp.infer(functional, bladder, n_resamples=99)
    jax_events.clear()
    jp.infer(functional, bladder, n_resamples=999)
    assert {event.rpartition("/")[2] for event in jax_events} == {"jaxpr_trace_duration"}
    horizon[0] = 12
    assert jp.infer(functional, bladder, method="asymptotic").standard_error == pytest.approx(1.0422679970816)
