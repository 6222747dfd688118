"""What users stored with a release opens whole."""

import json
import shutil

import pytest

import jpaired as jp
from jpaired.simulation import Study, read_study, run_study
from tests.helpers import EXPECTED

REGRESSION = (EXPECTED / "regression_schema1.json").read_text()
REPORT = (EXPECTED / "report_schema1_0.2.0.json").read_text()


def test_a_regression_of_schema_1_opens():
    fit = jp.Regression.from_json(REGRESSION)
    assert fit.to_json() == REGRESSION
    assert fit.ratios["laserxenon"].estimate == json.loads(REGRESSION)["ratios"]["laserxenon"]["estimate"]
    assert "25 pairs are few for 3 coefficients" in jp.report.regression_html(fit)
    assert fit.to_csv().count("\n") == 4


def test_a_report_with_groups_and_a_band_opens():
    report = jp.Report.from_json(REPORT)
    assert report.to_json() == REPORT
    assert [comparison.contrasts["juvenile"].delta for comparison in report.comparisons] == [1, 1.3]
    assert report.simultaneous[0].estimate == pytest.approx(report.results[0].estimate)


def test_a_stored_pvalue_at_its_floor_is_no_doubt():
    report = jp.Report.from_json(REPORT)
    assert "only an upper bound" in report.results[0].notes[0]
    assert "the data show that it is above 0.5" in report.to_html()


def test_a_report_and_a_regression_with_every_design_and_a_functional_open():
    stored = (EXPECTED / "report_schema1_0.3.0.json").read_text()
    report = jp.Report.from_json(stored)
    assert report.to_json() == stored
    rte, gain = report.results[:2]
    assert (rte.n_clusters, rte.scan2, round(rte.worst, 4), gain.measure) == (20, 2, 0.4198, "gain")
    assert [note.kind for note in rte.notes] == ["unreached", "spread", "thin_data"]
    assert (len(report.without_scans), len(report.comparisons)) == (2, 2)
    assert "Functional gain" in report.to_html()

    stored = (EXPECTED / "regression_schema1_0.3.0.json").read_text()
    fit = jp.Regression.from_json(stored)
    assert fit.to_json() == stored
    assert "60 pairs in 20 clusters" in jp.report.regression_html(fit)


def test_a_study_with_a_design_opens_and_resumes(tmp_path):
    folder = shutil.copytree(EXPECTED / "study_schema1_0.3.0", tmp_path / "study")
    table = (folder / "coverage.csv").read_text()
    stored = json.loads((folder / "scenarios" / "00001.json").read_text())["records"]
    scenario = jp.Scenario(n=15, tau=1.2, censoring_rate=0.3, successive=True, scans=(0.2, 0.3))
    rows = run_study(Study([scenario], 16, 99, methods=["asymptotic"], measures=[["rte"]]), folder)
    assert [row["naive_bias"] for row in rows] == [record["naive_bias"] for record in stored]
    assert (read_study(folder), (folder / "coverage.csv").read_text()) == (rows, table)
