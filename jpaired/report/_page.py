"""Fill the HTML template."""

import warnings
from importlib import resources

import jinja2

from jpaired._errors import AnalysisWarning
from jpaired._text import printable
from jpaired.report import _prose, _tables
from jpaired.report._findings import Findings
from jpaired.report._gallery import gallery
from jpaired.verification import Verification, verify_variance


def _verification(findings: Findings) -> Verification | None:
    if findings.pairs is None:
        return None
    settings = findings.settings
    return verify_variance(findings.pairs, settings["tau"], delta=settings["delta"][0], tau2=settings["tau2"])


def _shown(value: object) -> object:
    return printable(value) if type(value) is str else value


def render(findings: Findings) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True, finalize=_shown
    )
    template = environment.from_string((resources.files(__package__) / "report.html").read_text("utf-8"))
    # The sensitivity figures mark their own doubtful points.
    with warnings.catch_warnings(action="ignore", category=AnalysisWarning):
        pictures = gallery(findings)
    return template.render(
        report=findings,
        finding=_prose.finding(findings),
        valid_tables=_tables.tables(findings.valid),
        tested=_tables.what_was_tested(findings),
        older_warning=_tables.OLDER_WARNING,
        older_tables=_tables.tables(findings.classical),
        caveats=_tables.caveats(findings),
        gallery=pictures,
        verification=_verification(findings),
        methods=_prose.methods_paragraph(findings),
    )
