"""`jpaired regress`."""

from typing import Annotated

from typer import Option

from jpaired._support.files import write_whole
from jpaired.cli import _options as shared
from jpaired.cli._input import DataSource, takes_data
from jpaired.cli._output import FormatOption, OutputFormat, emit, tell, tell_notes
from jpaired.cli._process import prepare


@takes_data
def regress(
    source: DataSource,
    formula: Annotated[str, Option(help='The covariates, as in R: "age + site". Put odd names in `backticks`.')],
    tau: shared.Tau = None,
    measure: Annotated[str | None, Option(help="The measure; a wrong name lists them.  [default: the RTE]")] = None,
    link: Annotated[str | None, Option(help="identity; logit for the RTE; log for the RMST ratio.")] = None,
    delta: shared.Delta = 1.0,
    tau2: shared.Tau2 = None,
    tail: shared.Tail = "drop",
    variance: Annotated[str, Option(help="The sandwich: HC3, HC2 or HC0.")] = "HC3",
    strata: Annotated[str | None, Option(metavar="COLUMN", help="A factor on which censoring depends.")] = None,
    level: shared.Level = 0.95,
    form: FormatOption = OutputFormat.table,
    report: shared.Page = None,
    title: shared.Title = None,
    figures: shared.Figures = None,
    figure_format: shared.FigureFormat = shared.FigureKind.pdf,
) -> None:
    """Regress a measure on covariates, by pseudo-observations."""
    source.check_output(report)
    prepare()
    import jpaired
    from jpaired.analysis import covariates_in, regression_text
    from jpaired.measures import PAPERS_MEASURES
    from jpaired.report import regression_html, regression_pictures, save_pictures

    pairs, tau = source.load(tau, delta, covariates=[*covariates_in(formula), *filter(None, [strata])])
    fit = jpaired.regress(
        pairs,
        formula,
        tau,
        measure=measure or PAPERS_MEASURES[0],
        link=link,
        delta=delta,
        tau2=tau2,
        tail=tail,
        variance=variance,
        strata=strata,
        confidence_level=level,
    )
    tell(*fit.reading)
    if form is OutputFormat.table:
        emit(regression_text(fit))
    else:
        emit(fit.to_json() if form is OutputFormat.json else fit.to_csv(), form)
    tell_notes(fit.notes)
    if figures is not None:
        tell(f"Wrote {save_pictures(regression_pictures(fit), figures, figure_format)[0]}.")
    if report is not None:
        write_whole(report, regression_html(fit, title=title))
        tell(f"Wrote {report}.")
