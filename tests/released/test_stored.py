"""What users stored with a release opens whole."""

import json

import pytest

import jpaired as jp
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
