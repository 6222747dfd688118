import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jpaired as jp
from jpaired import report


@pytest.fixture
def ax():
    return Figure().subplots()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_survival_curves_areas_and_numbers_at_risk(bladder, ax):
    assert report.plot_survival(bladder, 9, ax=ax) is ax
    assert legend(ax)[:2] == ["first gap: RMST 5.522", "second gap: RMST 6.934"]
    times, curve = ax.lines[0].get_data()
    assert_allclose(curve, [np.mean(bladder.time1 > time) for time in times], atol=1e-14)
    assert [text.get_text() for text in ax.texts if text.xy[0] == 10] == [
        str(np.sum(t >= 10)) for t in (bladder.time1, bladder.time2)
    ]


def test_incidences_add_up_to_the_rte(bladder, ax):
    win, loss, tie = (line.get_ydata()[-1] for line in report.plot_incidence(bladder, 9, delta=1.3, ax=ax).lines)
    assert [win + tie / 2, win + loss + tie] == pytest.approx([0.59410981268259, 1])


def test_scatter_and_swimmer_show_every_pair(bladder):
    scatter, swimmer = Figure().subplots(2)
    report.plot_pairs(bladder, delta=1.3, ax=scatter)
    assert legend(scatter) == ["both observed (29)", "second censored (17)", "second = 1.3 x first"]
    report.plot_swimmer(bladder, ax=swimmer)
    ends = [[segment[1, 0] for segment in bars.get_segments()] for bars in swimmer.collections]
    assert sorted(zip(*ends, strict=True)) == sorted(zip(-bladder.time1, bladder.time2, strict=True))


def test_figures_of_results_show_their_values(bladder):
    forest, resampling, influence, sensitivity = Figure().subplots(4)
    result, curve = jp.rte(bladder, 9, rng=1), jp.sensitivity(bladder, 9, delta=[1.3, 1])
    assert tuple(report.plot_forest([result], ax=forest).lines[0].get_xdata()) == result.confidence_interval
    assert report.plot_resampling(result, ax=resampling).lines[-1].get_xdata()[0] == result.statistic
    assert_allclose(report.plot_influence(result, ax=influence).lines[0].get_ydata(), result.influence)
    assert report.plot_sensitivity(curve, ax=sensitivity).lines[0].get_ydata()[1] == pytest.approx(0.59410981268259)
    with pytest.raises(jp.InputError, match="no resamples"):
        report.plot_resampling(curve.results[0])
