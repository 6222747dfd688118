"""`jpaired power`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from jpaired._support.errors import InputError
from jpaired._support.files import check_writable, write_whole
from jpaired._support.text import aligned
from jpaired.cli import _options as shared
from jpaired.cli._output import FormatOption, OutputFormat, print_records, tell, tell_notes
from jpaired.cli._process import prepare

_START_OF_SEARCH, _MAX_N = 50, 5000
_OF_A_SIZE = ("n", "n_se", "power", "power_se", "size", "size_se")


def _table(curve: Sequence[Mapping[str, Any]]) -> list[str]:
    from jpaired._support.wording import figure
    from jpaired.measures import name_of_test

    rows = [
        (
            name_of_test(row),
            figure(row["truth"]),
            f"{row['null']:g}",
            str(row["n"]),
            f"{row['power']:.3f}",
            f"{row['power_se']:.3f}",
            "" if row["size"] is None else f"{row['size']:.3f}",
        )
        for row in curve
    ]
    return aligned([("test", "true value", "null", "pairs", "power", "MC error", "size"), *rows])


def power(
    tau: Annotated[float, Option(help="The horizon, in the unit of the medians.")],
    median1: Annotated[float, Option(help="The median of the first time.")],
    median2: Annotated[float | None, Option(help="The median of the second time.")] = None,
    ratio: Annotated[
        float | None, Option(help="The median2 / median1 that you hope for, in place of --median2.")
    ] = None,
    kendall_tau: Annotated[float, Option(help="Kendall's tau between the two times.")] = 0.0,
    shape: Annotated[float, Option(help="The Weibull shape of both times; 1 is exponential.")] = 1.0,
    accrual: shared.Accrual = 0.0,
    follow_up: shared.FollowUp = None,
    censoring_rate: shared.CensoringRate = 0.0,
    delta: shared.Delta = 1.0,
    n: Annotated[
        list[int] | None, Option("--n", help="Give the power at this number of pairs. Repeat for a curve.")
    ] = None,
    target: Annotated[
        float | None, Option("--power", help="Find the sample size for this power.  [default: 0.8]")
    ] = None,
    measure: shared.Measures = None,
    method: shared.Methods = None,
    alternative: shared.Alternative = "two-sided",
    alpha: Annotated[float, Option(help="The level of the test.")] = 0.05,
    null: shared.Null = 0.5,
    null_difference: shared.NullDifference = 0.0,
    null_ratio: shared.NullRatio = 1.0,
    null_for: shared.NullFor = None,
    tail: shared.Tail = "drop",
    transform: shared.Transform = "identity",
    runs: Annotated[int, Option(help="Simulated trials for each number of pairs.")] = 2000,
    resamples: shared.Resamples = 999,
    seed: shared.Seed = shared.DEFAULT_SEED,
    max_n: Annotated[int, Option(help="The largest sample size to try.")] = _MAX_N,
    plot: Annotated[Path | None, Option(metavar="OUT.png", help="Draw the power curve, as PNG or SVG.")] = None,
    form: FormatOption = OutputFormat.table,
) -> None:
    """Simulate the power at --n pairs, or find the sample size for a wanted --power."""
    if n and target is not None:
        raise InputError("Give either --n, for the power, or --power, for the sample size.")
    if plot is not None and check_writable(plot).suffix.lower() not in (".png", ".svg"):
        raise InputError("--plot must end in .png or .svg.")
    prepare()
    from jpaired import report, simulation
    from jpaired.measures import PAPERS_MEASURES, idle_in_all, idle_note, name_of_test
    from jpaired.report import image

    scenario = simulation.Scenario.from_medians(
        n=n[0] if n else _START_OF_SEARCH,
        tau=tau,
        median1=median1,
        median2=median2,
        ratio=ratio,
        kendall_tau=kendall_tau,
        shape=shape,
        delta=delta,
        accrual=accrual,
        follow_up=follow_up,
        censoring_rate=censoring_rate,
    )
    settings: dict[str, Any] = {"n_runs": runs, "n_resamples": resamples, "alternative": alternative, "alpha": alpha}
    settings |= {"rte_null": null, "tail": tail, "transform": transform}
    settings |= {"null_difference": null_difference, "null_ratio": null_ratio}
    settings |= {"nulls": shared.nulls_by_measure(null_for)} if null_for else {}
    options: dict[str, Any] = settings | {"rng": seed, "progress": True}
    measures = shared.split(measure) or PAPERS_MEASURES[: None if n else 1]
    methods = shared.split(method) or ["permutation"]
    sizes = []
    if n:
        designs = [replace(scenario, n=size) for size in n]
        curve = [row for own in designs for row in simulation.power(own, measures=measures, methods=methods, **options)]
        notes = [*(note for row in curve for note in row.notes), *idle_note(["--max-n"] * (max_n != _MAX_N))]
    else:
        target = 0.8 if target is None else target
        tests: list[dict[str, Any]] = [{"measure": one, "method": other} for one in measures for other in methods]
        found = [simulation.sample_size(scenario, target, max_n=max_n, **test, **options) for test in tests]
        curve = [row for size in found for row in size.curve]
        sizes = [
            {**test, "target": target} | {name: getattr(size, name) for name in _OF_A_SIZE}
            for test, size in zip(tests, found, strict=True)
        ]
        notes = idle_in_all([size.notes for size in found])
    notes = list(dict.fromkeys(notes))
    answers = [
        f"{name_of_test(size)}: {size['n']} pairs (MC error {size['n_se']:.1f}) for a power of {target:g}. "
        f"Fresh runs there gave {size['power']:.3f}"
        + ("." if size["size"] is None else f", and a size of {size['size']:.3f} under the null.")
        for size in sizes
    ]
    heading = f"Simulated power: {runs:,} runs each, alternative {alternative}, alpha {alpha:g}"
    context = {"sample_sizes": sizes, "scenario": asdict(scenario), "settings": settings | {"seed": seed}}
    print_records(form, [heading, *_table(curve), *answers], curve, **context, notes=notes)
    if form is OutputFormat.csv:
        tell(*answers)
    tell_notes(notes)
    if plot is not None:
        kind = plot.suffix.lower()[1:]
        write_whole(
            plot, image(lambda figure: report.plot_power(curve, target=target, ax=figure.subplots()), (6.4, 4.4), kind)
        )
        tell(f"Wrote {plot}.")
