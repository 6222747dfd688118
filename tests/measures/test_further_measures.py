import numpy as np
import pytest

import jpaired as jp
from jpaired.resampling import engine
from tests.helpers import MEASURES, expected, with_notes

pytestmark = with_notes
TIMES = np.arange(1.0, 11)


@pytest.mark.parametrize("row", expected("measures"), ids=lambda row: f"{row['data']} {row['measure']}")
def test_against_r(row):
    options = {"delta": row["delta"]} if row["delta"] else {}
    result = MEASURES[row["measure"]](jp.datasets.load(row["data"]), row["tau"], method="asymptotic", **options)
    assert (result.estimate, result.standard_error) == pytest.approx((row["estimate"], row["standard_error"]), rel=1e-9)


def test_a_time_at_tau_is_an_event_or_a_censoring_as_recorded():
    pairs = jp.Pairs([1, 0.3, 0.3, 2], [0.1 * 3, 0.3, 2, 2], event2=[1, 0, 1, 1])
    assert jp.survival_difference(pairs, 0.3).estimate == pytest.approx(3 / 4 - 2 / 4)


def test_no_losses_give_an_infinite_win_ratio_and_the_sign_test():
    result = jp.win_ratio(jp.Pairs(TIMES, TIMES + 1), 20)
    assert (result.estimate, result.pvalue) == (np.inf, 2 / 1024)
    assert np.isnan(result.confidence_interval).all()
    assert "no losses" in result.notes[0]
    assert "estimate is infinite" in result.notes[-1]


@pytest.mark.parametrize("second", [{"time2": TIMES, "event2": 0 * TIMES}, {"time2": TIMES + 20}])
def test_a_hazard_ratio_of_zero_has_no_interval(second):
    result = jp.hazard_ratio(jp.Pairs(TIMES, **second), np.inf, method="asymptotic")
    assert (result.estimate, np.isnan(result.pvalue)) == (0, True)
    assert "estimate is zero" in " ".join(result.notes)


@pytest.mark.parametrize("test", [jp.hazard_ratio, jp.win_ratio])
def test_no_events_give_no_estimate(test):
    result = test(jp.Pairs(TIMES, TIMES + 1, event1=0 * TIMES, event2=0 * TIMES), 20)
    assert np.isnan([result.estimate, result.pvalue, *result.confidence_interval]).all()
    assert "There is no estimate" in result.notes[-1]


def two_times(n_early1, n_early2):
    rows = np.arange(20)
    return jp.Pairs(np.where(rows < n_early1, 3, 12), np.where(rows < n_early2, 3, 12))


@with_notes
def test_with_one_event_time_the_hazard_ratio_is_that_of_the_counts():
    """Both risk sets hold all pairs, so Breslow's score is 0 at the ratio of the events."""
    counts = [(first, second) for first in range(1, 21) for second in range(1, 21)]
    found = [jp.hazard_ratio(two_times(*pair), 6, method="asymptotic").estimate for pair in counts]
    assert found == pytest.approx([second / first for first, second in counts], rel=1e-12)


@with_notes
@pytest.mark.parametrize("layout", ["narrow", "wide"])
def test_the_resamples_of_such_data_are_those_of_the_counts(layout, monkeypatch):
    """With a events on both sides and b on one alone, the log ratio of A to B events has variance b / (A B)."""
    monkeypatch.setattr(engine, "takes_wide_layout", lambda platform: layout == "wide")
    result = jp.hazard_ratio(two_times(10, 12), 6, n_resamples=199, rng=1)
    extreme = np.log(1.2) / np.sqrt(2 / 120)
    assert set(np.round(result.null_distribution / extreme, 9)) == {-1, 0, 1}
    drawn = jp.hazard_ratio(two_times(10, 12), 6, method="bootstrap", n_resamples=199, rng=1)
    assert not np.isnan(drawn.null_distribution).any()
