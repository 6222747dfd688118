"""Fill the HTML template."""

from importlib import resources

import jinja2

from jpaired._support import printable
from jpaired.report._findings import Findings, stored_settings
from jpaired.report._gallery import gallery
from jpaired.report._prose import headline, medians_sentence, methods_paragraph
from jpaired.report._tables import OLDER_WARNING, caveats, older_summary, tables, what_was_tested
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
    statements, carried = headline(findings)
    first, second = findings.names
    return template.render(
        report=findings,
        title=findings.settings.get("title") or f"{second} compared with {first}",
        statements=statements,
        doubts=carried,
        notes=[note for note in findings.notes if note not in carried],
        medians=medians_sentence(findings),
        valid_tables=tables(findings.valid),
        tested=what_was_tested(findings),
        older_warning=OLDER_WARNING,
        older_tables=tables(findings.classical),
        older_summary=older_summary(findings) if findings.classical else "",
        caveats=caveats(findings),
        gallery=gallery(findings),
        verification=_verification(findings),
        methods=methods_paragraph(findings),
        settings=stored_settings(findings),
    )
