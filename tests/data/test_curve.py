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
