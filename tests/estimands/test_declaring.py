"""A design from a file or a scenario, the signs of one, and what refuses one."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import jpaired as jp
from jpaired.cli import main
from jpaired.data.pairs import changed, observations
from jpaired.estimands.assumptions import censoring_on_first_time, signs_in
from tests.helpers import kinds, read_text, rows_of, with_notes

REGISTRY = jp.Scenario.from_medians(n=300, tau=8, median1=4, ratio=1, accrual=22, follow_up=2, successive=True)
COHORT = [(5, True, 2, True), (9, False, 0, False), (3, True, 4, False)]
LONG = "id,line,time,status\na,1,5,1\na,2,2,1\nb,1,9,0\nc,1,3,1\nc,2,4,0\n"
OF_LONG = {"period": "line", "time": "time"}
WIDE = "time1,event1,time2,event2\n5,1,2,1\n9,0,,\n3,1,4,0\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (WIDE, {}),
        (WIDE.replace("9,0,,", "9,0,0,"), {}),
        ("time1,event1,time2,event2\n5,1,7,1\n9,0,9,0\n3,1,7,0\n", {"cumulative": True}),
        ("time1,event1,time2,event2\n5,1,7,1\n9,0,,\n3,1,7,0\n", {"cumulative": True}),
        (LONG, OF_LONG),
    ],
)
def test_everyone_stays_in(text, options):
    pairs = read_text(text, successive=True, **options)
    assert (rows_of(pairs), pairs.successive, pairs.notes) == (COHORT, True, ())


def test_what_contradicts_successive_times_is_refused_or_noted():
    with pytest.raises(jp.InputError, match=r"follows a censored first time.*row 3"):
        read_text(WIDE.replace("9,0,,", "9,0,1,1"), successive=True)
    with pytest.raises(jp.InputError, match="follows a censored first time"):
        read_text(WIDE.replace("9,0,,", "9,0,,1"), successive=True)
    with pytest.raises(jp.InputError, match=r"missing in row 3.*as 0, and censored"):
        read_text(WIDE.replace("9,0,,", "9,1,,"), successive=True)
    assert kinds(read_text(WIDE, successive=True, where="event1=1")) == ["maybe_selected"]
    with pytest.warns(jp.AnalysisWarning) as caught:
        read_text(LONG.replace("9,0", "9,1").replace("a,2,2", "a,2,7"), successive=True, **OF_LONG)
    assert "--cumulative" in str(caught[-1].message)
    with pytest.warns(jp.AnalysisWarning, match="no second record for 1 subject"):
        read_text(LONG.replace("9,0", "9,1"), successive=True, **OF_LONG)


@with_notes
@pytest.mark.parametrize(
    ("text", "options"),
    [
        (WIDE, {"drop_incomplete": True}),
        (WIDE, {"where": "event1=1"}),
        (LONG, {"drop_incomplete": True, **OF_LONG}),
        ("time1,time2\n5,7\n3,7\n", {"cumulative": True}),
        ("time1,time2\n5,2\n9,\n8,\n7,\n3,7\n", {"drop_incomplete": True}),
        ("a,b,c,d\n0,5,5,7\n1,3,3,9\n", {"start1": "a", "end1": "b", "start2": "c", "end2": "d"}),
    ],
)
def test_the_reader_asks_until_it_is_told(text, options):
    assert kinds(read_text(text, **options)).count("maybe_successive") == 1
    assert "maybe_successive" not in kinds(read_text(text, successive=False, **options))


def test_an_error_on_missing_second_times_names_the_flag():
    with pytest.raises(jp.InputError, match="--successive"):
        read_text(WIDE)


def test_clusters_and_scans_come_from_the_command(tmp_path, capsys):
    (tmp_path / "trial.csv").write_text("id,time1,time2\na,2,3\na,4,3\nb,2,6\nc,6,9\n")
    flags = "--tau 9 --clusters id --scans 2 3 --measure rte --method asymptotic"
    with pytest.raises(SystemExit, match="0"):
        main(["analyze", str(tmp_path / "trial.csv"), *flags.split()])
    out, err = capsys.readouterr()
    assert ["form 3 clusters" in out, "as recorded" in out, "ids repeats" in err] == [True, True, False]
    with pytest.raises(jp.InputError, match="cluster in 'site' is missing in row 3"):
        read_text("site,time1,time2\na,2,3\n,4,3\nb,2,6\n", clusters="site")


def test_dependent_censoring_gets_a_note_and_no_warning(bladder):
    # The root of the score test of R's coxph for censoring on rank(time1), with Breslow's ties and events first.
    assert censoring_on_first_time(observations(bladder)) == pytest.approx(2.553366, abs=1e-6)
    with warnings.catch_warnings(action="error"):
        assert "successive=True" in jp.rte(bladder, 9, method="asymptotic").notes[0]
    assert "46 of 85" in bladder.reading[0]


def test_half_of_the_cure_is_noticed(bladder):
    cohort = jp.datasets.load("bladder_cohort")
    assert [note.kind for note in signs_in(changed(cohort, successive=False))] == ["maybe_successive"]
    assert [note.kind for note in signs_in(changed(bladder, successive=True))] == ["maybe_selected"]
    assert signs_in(cohort) == signs_in(jp.datasets.load("retinopathy")) == []


def test_the_test_of_censoring_keeps_its_level_and_has_power():
    def notes(scenario, n_runs):
        samples = (scenario.sample(run) for run in range(n_runs))
        return sum(bool(signs_in(changed(pairs[pairs.event1], successive=False))) for pairs in samples)

    assert notes(replace(REGISTRY, n=60, successive=False, dependence=0.5), 400) <= 9
    assert notes(REGISTRY, 20) >= 15


@pytest.mark.parametrize("design", [{"successive": True}, {"clusters": np.arange(46) % 12}, {"scans": (1, 1)}])
@pytest.mark.parametrize(
    "call",
    [
        lambda pairs: jp.rte(pairs, 9, method="beta"),
        lambda pairs: jp.rte(pairs, 9, method="score"),
        lambda pairs: jp.analyze(pairs, 9, measures="rte", method="beta"),
        lambda pairs: jp.median_ratio(pairs, 9),
        lambda pairs: jp.verify_variance(pairs, 9),
        lambda pairs: jp.rte_grid(pairs, 9),
        lambda pairs: jp.rmst_grid(pairs, 9),
        *(getattr(jp.classical, name) for name in jp.classical.__all__),
    ],
)
def test_no_design_is_ignored(call, design, bladder):
    with pytest.raises(jp.InputError, match="cannot allow for"):
        call(changed(bladder, **design))


def test_a_scenario_follows_one_cohort_by_scans():
    exact = replace(REGISTRY, successive=False, accrual=0, follow_up=None).sample(1)
    seen = replace(REGISTRY, scans=(2, 3)).sample(1)
    assert seen.time1[seen.event1] == pytest.approx(2 * np.ceil(exact.time1 / 2)[seen.event1])
    assert seen.time2[seen.event2] == pytest.approx(3 * np.ceil(exact.time2 / 3)[seen.event2])
    assert np.all(seen.time1 + seen.time2 <= 24)
    assert np.all(seen.time2 % 3 == 0)
    assert np.all(seen.time1[~seen.event1] < exact.time1[~seen.event1])


def test_a_planner_sees_the_size_of_the_naive_test():
    [row] = jp.power(replace(REGISTRY, n=120), 256, measures="rte", methods="asymptotic", rng=1)
    assert row.size < 0.06 < 0.25 < row.naive_size


@with_notes
def test_the_naive_test_drops_those_without_a_second_time():
    def sampler(rng, n):
        return replace(REGISTRY, n=n).sample(rng)

    scenario = jp.Scenario.from_sampler(sampler, n=60, tau=8, truth={"rmst_difference": 0})
    row = jp.coverage(scenario, 3, measures="rmst_difference", methods="asymptotic", rng=1)[0]
    runs = [scenario.run(1, number) for number in range(3)]
    naive = [changed(pairs[pairs.event1], successive=False) for pairs in runs]
    for bias, sets in ((row.bias, runs), (row.naive_bias, naive)):
        assert bias == pytest.approx(
            np.mean([jp.rmst_difference(one, 8, method="asymptotic").estimate for one in sets])
        )


def test_a_study_stores_its_designs_and_resumes(tmp_path):
    grid = (
        'n_runs = 8\nmeasures = ["rte"]\nmethods = ["asymptotic"]\n[[grid]]\nn = 3\ntau = 1\nscans = [[0, 0], [1, 2]]'
    )
    (tmp_path / "grid.toml").write_text(grid)
    study = jp.simulation.Study.from_toml(tmp_path / "grid.toml")
    rows = jp.simulation.run_study(study, tmp_path / "study")
    assert {(row["scan2"], "naive_bias" in row) for row in rows} == {(0, False), (2, True)}
    assert repr(jp.simulation.run_study(study, tmp_path / "study")) == repr(rows)
    with pytest.raises(jp.InputError, match="'beta' cannot allow for scans"):
        replace(study, methods=["beta"])


def test_a_follow_up_that_no_sample_size_mends_gets_a_note():
    scenario = replace(REGISTRY, n=120, scale=(12, 15), accrual=10)
    with pytest.warns(jp.AnalysisWarning, match="With any number of patients"):
        jp.power(scenario, 256, measures="rte", methods="asymptotic", rng=1)
