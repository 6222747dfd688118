import csv
import io
import json
import os

import numpy as np
import pytest

import jpaired as jp
from tests.helpers import EXPECTED, MEASURES, with_notes


def test_results_equal_those_of_the_single_functions(bladder):
    report = jp.analyze(bladder, 9, delta=[1, 1.3], rng=3)
    assert [(r.measure, r.delta) for r in report.results[:5]] == [
        ("rte", 1),
        ("rte", 1.3),
        ("rmst_difference", None),
        ("rmst_ratio", None),
        ("ratio_probability", 1),
    ]
    assert len(report.classical) == 14
    for result in report.valid:
        alone = MEASURES[result.measure](bladder, 9, rng=3, **({"delta": result.delta} if result.delta else {}))
        assert (*alone.confidence_interval, alone.pvalue) == pytest.approx((*result.confidence_interval, result.pvalue))


@with_notes
def test_subgroups_are_analysed_apart_and_labelled(bladder):
    groups = np.array(["=1+1"] * 20 + ["b\x1b[2J"] * 25 + ["alone"])
    report = jp.analyze(bladder, 9, by=groups, method="asymptotic", classical=False)
    [part] = [result for result in report.results if (result.group, result.measure) == ("=1+1", "rte")]
    assert (part.n, part.estimate) == (20, jp.rte(bladder[:20], 9, method="asymptotic").estimate)
    assert "Subgroup alone: Left out" in " ".join(report.notes)
    assert "unadjusted for multiplicity" in repr(report)
    assert "\x1b" not in repr(report) + report.to_csv()
    assert {row["group"] for row in csv.DictReader(io.StringIO(report.to_csv()))} == {"", "'=1+1", r"b\x1b[2J"}


@with_notes
def test_methods_that_the_data_rule_out_are_left_out_with_the_reason():
    report = jp.analyze(jp.datasets.load("retinopathy"), 60, method="asymptotic")
    assert report.classical == ()
    assert "untreated-eye time is censored in 96 pairs" in report.notes[0]
    report = jp.analyze(jp.Pairs([0, 0, 0], [1, 2, 0]), 2, method="asymptotic")
    assert [result.measure for result in report.valid] == ["rte", "rmst_difference"]
    assert "Left out the RMST ratio" in " ".join(report.notes)
    assert "Left out Weibull frailty; Kernel Kaplan-Meier: time1 is zero" in " ".join(report.notes)


@with_notes
@pytest.mark.parametrize("options", [{"tau": 9, "alternative": "greater"}, {"tau": np.inf, "tau2": 9}, {"tau": 0.1}])
def test_json_is_strict_and_reads_back_whole(bladder, options):
    report = jp.analyze(bladder, **options, n_resamples=99)
    text = report.to_json()
    assert json.loads(text, parse_constant=pytest.fail)["schema"] == 1
    back = jp.Report.from_json(text)
    assert (back.to_json(), back.to_csv(), repr(back)) == (text, report.to_csv(), repr(report))
    assert back.to_frame().equals(report.to_frame())
    with pytest.raises(jp.InputError, match="Repeat the analysis"):
        back.results[0].interval(0.9)


def test_a_report_of_schema_1_opens():
    text = (EXPECTED / "report_schema1.json").read_text()
    report = jp.Report.from_json(text)
    assert report.results[0].estimate == pytest.approx(0.59410981268259)
    assert report.results[2].interval(alternative="greater").high == np.inf
    assert report.to_dict() == json.loads(text)
    assert "made from stored results" in report.to_html()


@pytest.mark.parametrize(
    ("text", "message"),
    [("{", "not valid JSON"), ("[]", "no schema"), ('{"schema": 2}', "Upgrade"), ('{"schema": 1}', "no complete")],
)
def test_other_json_is_refused(text, message):
    with pytest.raises(jp.InputError, match=message):
        jp.Report.from_json(text)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "out.html").write_text("old")
    monkeypatch.setattr(jp.Report, "to_html", lambda _: "new")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(jp.InputError, match="No space left"):
        jp.Report.from_json((EXPECTED / "report_schema1.json").read_text()).write_html(tmp_path / "out.html")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_sensitivity(bladder):
    curve = jp.sensitivity(bladder, [9, 12], measure="rmst_difference")
    assert curve.to_frame()["standard_error"].tolist() == pytest.approx([0.7262992714806, 1.0422679970816])
    assert (curve.parameter, curve.values) == ("tau", (9, 12))
    for options in ({"tau": 9}, {"tau": [9], "delta": [1]}):
        with pytest.raises(jp.InputError, match="exactly one"):
            jp.sensitivity(bladder, **options)
