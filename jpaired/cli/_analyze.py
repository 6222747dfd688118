"""`jpaired analyze`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from jpaired._support.errors import InputError
from jpaired._support.files import check_writable, write_whole
from jpaired._support.tabular import Tabular, rows_of
from jpaired._support.text import to_csv
from jpaired.cli import _flags as flags
from jpaired.cli._ahead import compiling_ahead
from jpaired.cli._input import DataSource, takes_data
from jpaired.cli._output import FormatOption, OutputFormat, print_result, tell, tell_notes
from jpaired.options import defaults


def _deltas(values: list[str] | None) -> list[float]:
    if not values:
        return [defaults.DELTA]
    parts = []
    for text in values:
        # "1,1.3" is a list, but "1,3" could be one number with a decimal comma.
        parts += text.split(",") if "." in text else [text]
    try:
        return [float(part) for part in parts]
    except ValueError:
        raise InputError("--delta takes one number, such as 1.3. For several, repeat the flag.") from None


def _check_comparisons(source: DataSource, path: Path, by: str | None, page: Path | None) -> None:
    if by is None:
        raise InputError("--comparisons needs --by, the column of the groups.")
    source.check_output(path, "--comparisons", "groups.csv")
    if page is not None and check_writable(page) == check_writable(path):
        raise InputError("--comparisons and --report name the same file. Choose two names.")


def _write_comparisons(path: Path, comparisons: Sequence[Tabular]) -> None:
    if not comparisons:
        raise InputError(
            f"No groups could be compared, so {path} was not written. That takes two groups or more, each with "
            "events; see the notes."
        )
    write_whole(path, to_csv(rows_of(comparisons)))
    tell(f"Wrote {path}.")


@takes_data
def analyze(
    source: DataSource,
    tau: flags.Tau = None,
    delta: Annotated[
        list[str] | None,
        Option(
            metavar="FLOAT",
            help="The factor by which the second time must exceed the first. Repeat for several.  "
            f"[default: {defaults.DELTA:g}]",
        ),
    ] = None,
    tau2: flags.Tau2 = None,
    measure: flags.Measures = None,
    method: flags.Methods = None,
    resamples: flags.Resamples = defaults.N_RESAMPLES,
    precision: Annotated[
        float | None, Option(help="The relative Monte Carlo error wanted for the p-values, such as 0.02.")
    ] = None,
    seed: flags.Seed = defaults.SEED,
    alternative: flags.Alternative = defaults.ALTERNATIVE,
    level: flags.Level = defaults.CONFIDENCE_LEVEL,
    null: flags.Null = defaults.NULL_RTE,
    null_difference: flags.NullDifference = defaults.NULL_DIFFERENCE,
    null_ratio: flags.NullRatio = defaults.NULL_RATIO,
    null_for: flags.NullFor = None,
    tail: flags.Tail = defaults.TAIL,
    transform: flags.Transform = defaults.TRANSFORM,
    classical: Annotated[bool, Option(help="Add the older methods.")] = defaults.CLASSICAL,
    by: Annotated[str | None, Option(metavar="COLUMN", help="Add results for each subgroup, and compare them.")] = None,
    form: FormatOption = OutputFormat.table,
    reference: Annotated[str | None, Option(metavar="LABEL", help="The subgroup to compare the others with.")] = None,
    levels: flags.Levels = defaults.LEVELS,
    comparisons: Annotated[
        Path | None, Option(metavar="OUT.csv", help="Also write the comparisons of the subgroups as CSV.")
    ] = None,
    simultaneous: Annotated[
        bool, Option("--simultaneous", help="Add intervals that hold for all deltas at once.")
    ] = False,
    report: flags.Page = None,
    title: flags.Title = None,
    figures: flags.Figures = None,
    figure_format: flags.FigureFormat = flags.FigureKind.pdf,
) -> None:
    """Estimate and test the RTE and the RMST difference and ratio, or other measures."""
    deltas = _deltas(delta)
    source.check_output(report, "--report", "report.html")
    if comparisons is not None:
        _check_comparisons(source, comparisons, by, report)
    pairs, tau = source.load(tau, deltas[0], by)
    import jpaired

    keywords: dict[str, Any] = {
        "delta": deltas,
        "tau2": tau2,
        "method": flags.split(method) or defaults.METHOD,
        "n_resamples": resamples,
        "rng": seed,
        "alternative": alternative,
        "confidence_level": level,
        "null": null,
        "null_difference": null_difference,
        "null_ratio": null_ratio,
        "tail": tail,
        "transform": transform,
        "classical": classical,
        "progress": True,
        "measures": flags.split(measure) or defaults.MEASURES,
        "nulls": flags.nulls_by_measure(null_for),
        "precision": precision,
        "reference": reference,
        "levels": levels,
        "simultaneous": simultaneous,
        "title": title,
        "input": source.described(by),
    }
    with compiling_ahead(pairs, tau, keywords):
        found = jpaired.analyze(pairs, tau, **keywords)
    if form is not OutputFormat.table:  # the table starts with these lines
        tell(*found.reading)
    print_result(found, form)
    if form is OutputFormat.csv and found.comparisons and comparisons is None:
        tell("The comparison of the groups has no rows in this CSV; --comparisons OUT.csv writes them.")
    tell_notes(found.notes)
    if figures is not None:
        tell(f"Wrote {len(found.save_figures(figures, figure_format))} figures to {figures}.")
    if report is not None:
        found.write_html(report)
        tell(f"Wrote {report}.")
    if comparisons is not None:
        _write_comparisons(comparisons, found.comparisons)
