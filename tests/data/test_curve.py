"""`Curve` at many times, against R's survival and a literal loop."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jpaired as jp
from tests.helpers import with_notes

pytestmark = pytest.mark.usefixtures("x64")


def literal(time, cause, weights, at):
    """Return survival, the incidence of cause 2, the weight at risk and the hazard of cause 2."""
    survival = 1.0
    incidence = 0.0
    for moment in sorted(set(time[time <= at])):
        at_risk = weights[time >= moment].sum()
        if at_risk > 0:
            incidence += survival * weights[(time == moment) & (cause == 2)].sum() / at_risk
            survival *= 1 - weights[(time == moment) & (cause > 0)].sum() / at_risk
    at_risk = weights[time >= at].sum()
    return survival, incidence, at_risk, weights[(time == at) & (cause == 2)].sum() / (at_risk or 1)


def test_many_times_are_those_of_a_literal_loop():
    rng = np.random.default_rng(0)
    times = np.array([[7, 0, 2.5], [3, 3, np.inf], [1, 5, -1]])
    for _ in range(20):
        time, cause, weights = rng.integers(0, [[7], [3], [3]], (3, 15))
        jittered = time * (1 + 1e-12 * rng.normal(size=15))
        curve = jp.Curve(jittered, cause, weights)
        found = [curve.survival(times), curve.incidence(times, 2), curve.at_risk(times), curve.hazard(times, 2)]
        wanted = [literal(time, cause, weights, at) for at in times.ravel()]
        assert_allclose(np.reshape(found, (4, -1)).T, wanted, atol=1e-14)
        assert_allclose(curve.event_times, np.unique(time[cause > 0]))
        assert curve.survival(3) == pytest.approx(float(found[0][1, 0]))
    with pytest.raises(jp.InputError, match="none missing"):
        curve.at_risk([1, np.nan])


def log_rank(pairs, weights):
    first = jp.Curve(pairs.time1, pairs.event1, weights)
    second = jp.Curve(pairs.time2, pairs.event2, weights)
    times = jp.Curve(np.r_[pairs.time1, pairs.time2], np.r_[pairs.event1, pairs.event2]).event_times
    at_risk1 = first.at_risk(times)
    at_risk2 = second.at_risk(times)
    harmonic = at_risk1 * at_risk2 / jax.numpy.maximum(at_risk1 + at_risk2, 1e-9)
    return harmonic @ (second.hazard(times) - first.hazard(times)) / weights.sum()


@with_notes
def test_the_paired_log_rank_score_is_that_of_survdiff():
    """R's survival 3.5-3: observed minus expected from survdiff, and the spread of coxph's score residuals."""
    eyes = jp.datasets.load("retinopathy")
    result = jp.infer(log_rank, eyes, method="asymptotic")
    assert 197 * result.estimate == pytest.approx(-29.22934859957275, rel=1e-12)
    assert 197 * result.standard_error == pytest.approx(5.30159618750263, rel=1e-10)
    assert result.null == 0


def test_left_limits_are_the_values_just_before():
    time, cause, weights = np.random.default_rng(1).integers(0, [[7], [3], [3]], (3, 15))
    curve = jp.Curve(time * (1 + 1e-12 * np.cos(np.arange(15))), cause, weights)
    times = np.array([0, 1, 2.5, 3, 6, 9])
    wanted = np.array([literal(time, cause, weights, at - 0.01)[:2] for at in times]).T
    assert_allclose([curve.survival(times, before=True), curve.incidence(times, 2, before=True)], wanted, atol=1e-14)
    one_by_one = [[curve.survival(at, before=True), curve.incidence(at, 2, before=True)] for at in times]
    assert_allclose(np.transpose(one_by_one), wanted, atol=1e-14)


def test_the_restricted_mean_has_the_survival_as_its_derivative():
    curve = jp.Curve([1, 2, 3, 4, 5], [1] * 5)
    assert jax.grad(curve.restricted_mean)(2.5) == pytest.approx(0.6)
    slopes = jax.jit(jax.vmap(jax.grad(curve.restricted_mean)))(np.array([0.5, 3.5, 9]))
    assert_allclose(slopes, [1, 0.4, 0], atol=1e-15)
    with pytest.raises(jp.InputError, match="one number"):
        jax.jit(curve.restricted_mean)(np.ones(5))

    grid = jp.rmst_grid(jp.Pairs([1, 2, 3, 4, 5], [2, 4, 6, 8, 9]), 2.5)
    of_difference = jax.jit(jax.grad(lambda tau: jp.core.paired_rmst(grid._replace(tau=tau)).difference.estimate))
    assert of_difference(2.5) == pytest.approx(0.8 - 0.6)
    of_first = jax.jit(jax.grad(lambda tau: jp.core.rmst(grid.time, grid.event, tau, ~grid.second).estimate))
    assert of_first(2.5) == pytest.approx(0.6)


CURVE = jp.Curve([1, 2, 3], [1, 0, 1])
PAIRS = jp.Pairs([1, 2, 3], [2, 1, 4])


@pytest.mark.parametrize(
    "function",
    [
        CURVE.survival,
        CURVE.incidence,
        CURVE.at_risk,
        CURVE.hazard,
        lambda x: CURVE.survival(x * np.ones(2)).sum(),
        lambda x: jp.Curve(x * PAIRS.time1, PAIRS.event1).restricted_mean(2),
        lambda x: jp.core.paired_rmst(jp.rmst_grid(PAIRS, x)).rmst1,
        lambda x: jp.core.rte(jp.rte_grid(PAIRS, 3, delta=x).outcome).estimate,
        lambda x: jp.rmst_difference(PAIRS, x).estimate,
    ],
)
def test_a_traced_argument_that_cannot_be_differentiated_is_refused(function):
    with pytest.raises(jp.InputError, match="traced by JAX"):
        jax.grad(function)(2.5)


@with_notes
def test_a_horizon_that_depends_on_the_weights_adds_to_the_influence(bladder):
    def up_to_the_mean(pairs, weights):
        return jp.Curve(pairs.time1, pairs.event1, weights).restricted_mean(weights @ pairs.time1 / weights.sum())

    time = bladder.time1
    cut = np.minimum(time, time.mean())
    influence = (cut - cut.mean() + np.mean(time > time.mean()) * (time - time.mean())) / len(time)
    assert_allclose(jp.infer(up_to_the_mean, bladder, null=1, method="asymptotic").influence, influence, atol=1e-14)
    with pytest.raises(jp.InputError, match="time depends on the weights"):
        jp.infer(lambda p, w: jp.Curve(p.time1, p.event1, w).survival(w @ p.time1 / w.sum()), bladder)


@with_notes
def test_times_that_jax_made_of_constants_still_serve(bladder):
    def gain(pairs, weights):
        times = jax.numpy.linspace(9, 9, 2)
        first, second = jp.Curve(pairs.time1, pairs.event1, weights), jp.Curve(pairs.time2, pairs.event2, weights)
        return second.survival(times)[0] - first.survival(times[0])

    wanted = jp.survival_difference(bladder, 9, method="asymptotic").estimate
    assert jp.infer(gain, bladder, method="asymptotic").estimate == pytest.approx(wanted)
