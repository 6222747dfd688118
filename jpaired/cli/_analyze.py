"""`jpaired analyze`."""

from typing import Annotated

from typer import Option

from jpaired._support.errors import InputError
from jpaired.cli import _options as shared
from jpaired.cli._input import DataSource, takes_data
from jpaired.cli._output import FormatOption, OutputFormat, emit, tell, tell_notes


def _deltas(values: list[str] | None) -> list[float]:
    try:
        # "1,1.3" is a list, but "1,3" could be one number with a decimal comma.
        return [float(part) for text in values or ["1"] for part in (text.split(",") if "." in text else [text])]
    except ValueError:
        raise InputError("--delta takes one number, such as 1.3. For several, repeat the flag.") from None


@takes_data
def analyze(
    source: DataSource,
    tau: shared.Tau = None,
    delta: Annotated[
        list[str] | None,
        Option(
            metavar="FLOAT",
            help="The factor by which the second time must exceed the first. Repeat for several.  [default: 1]",
        ),
    ] = None,
    tau2: shared.Tau2 = None,
    measure: shared.Measures = None,
    method: shared.Methods = None,
    resamples: shared.Resamples = 9999,
    precision: Annotated[
        float | None, Option(help="The relative Monte Carlo error wanted for the p-values, such as 0.02.")
    ] = None,
    seed: shared.Seed = shared.DEFAULT_SEED,
    alternative: shared.Alternative = "two-sided",
    level: shared.Level = 0.95,
    null: shared.Null = 0.5,
    null_difference: shared.NullDifference = 0.0,
    null_ratio: shared.NullRatio = 1.0,
    null_for: shared.NullFor = None,
    tail: shared.Tail = "drop",
    transform: shared.Transform = "identity",
    classical: Annotated[bool, Option(help="Add the older methods.")] = True,
    by: Annotated[str | None, Option(metavar="COLUMN", help="Add results for each subgroup, and compare them.")] = None,
    form: FormatOption = OutputFormat.table,
    reference: Annotated[str | None, Option(metavar="LABEL", help="The subgroup to compare the others with.")] = None,
    simultaneous: Annotated[
        bool, Option("--simultaneous", help="Add intervals that hold for all deltas at once.")
    ] = False,
    report: shared.Page = None,
    title: shared.Title = None,
    figures: shared.Figures = None,
    figure_format: shared.FigureFormat = shared.FigureKind.pdf,
) -> None:
    """Estimate and test the RTE and the RMST difference and ratio, or other measures."""
    deltas = _deltas(delta)
    source.check_output(report)
    pairs, tau = source.load(tau, deltas[0], by)
    import jpaired
    from jpaired.measures import PAPERS_MEASURES
    from jpaired.report import as_text

    found = jpaired.analyze(
        pairs,
        tau,
        delta=deltas,
        tau2=tau2,
        method=shared.split(method) or "permutation",
        n_resamples=resamples,
        rng=seed,
        alternative=alternative,
        confidence_level=level,
        null=null,
        null_difference=null_difference,
        null_ratio=null_ratio,
        tail=tail,
        transform=transform,
        classical=classical,
        progress=True,
        measures=shared.split(measure) or PAPERS_MEASURES,
        nulls=shared.nulls_by_measure(null_for),
        precision=precision,
        reference=reference,
        simultaneous=simultaneous,
        title=title,
        input=source.described(by),
    )
    if form is OutputFormat.table:
        emit(as_text(found, with_notes=False))
    else:
        tell(*found.reading)
        emit(found.to_json() if form is OutputFormat.json else found.to_csv(), form)
    if form is OutputFormat.csv and found.comparisons:
        tell("The comparison of the groups has no rows in CSV; see --format table or json.")
    tell_notes(found.notes)
    if figures is not None:
        tell(f"Wrote {len(found.save_figures(figures, figure_format))} figures to {figures}.")
    if report is not None:
        found.write_html(report)
        tell(f"Wrote {report}.")
