"""`jpaired power`: the simulated power at given sample sizes, or the sample size for a wanted power."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from jpaired import defaults
from jpaired._support.errors import InputError
from jpaired._support.files import check_writable, write_whole
from jpaired._support.notes import IdleNote, Note, stored_notes
from jpaired._support.wording import aligned, figure
from jpaired.cli import _flags as flags
from jpaired.cli._output import FormatOption, OutputFormat, print_records, tell, tell_notes
from jpaired.cli._process import prepare

_START_OF_SEARCH = 50
_SAMPLE_SIZE_FIELDS = ("n", "n_se", "power", "power_se", "size", "size_se")


def _table(curve: Sequence[Mapping[str, Any]]) -> list[str]:
    from jpaired.measures.catalogue import name_of_test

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
    header = ("test", "true value", "null", "pairs", "power", "MC error", "size")
    if all(row["naive_size"] is None for row in curve):
        return aligned([header, *rows])
    naive = ["" if row["naive_size"] is None else f"{row['naive_size']:.3f}" for row in curve]
    table = [(*cells, size) for cells, size in zip([header, *rows], ["naive size", *naive], strict=True)]
    return [*aligned(table), "The naive size is that of the same test if it ignores the design."]


def _sample_size_sentence(size: Mapping[str, Any]) -> str:
    from jpaired.measures.catalogue import name_of_test

    text = (
        f"{name_of_test(size)}: {size['n']} pairs (MC error {size['n_se']:.1f}) for a power of {size['target']:g}. "
        f"Fresh runs there gave {size['power']:.3f}"
    )
    if size["size"] is None:
        return f"{text}."
    return f"{text}, and a size of {size['size']:.3f} under the null."


def _notes_of_all(runs: Sequence[Sequence[Note]]) -> list[Note]:
    """Join the notes of several runs. An option is reported as unused only if no run used it."""
    notes = []
    for note in itertools.chain(*runs):
        if note.kind != "idle_option" or all(note in run for run in runs):
            notes.append(note)
    return notes


def _draw(path: Path, curve: Sequence[Mapping[str, Any]], target: float | None) -> None:
    from jpaired.report import image, plot_power

    kind = path.suffix.lower().removeprefix(".")
    content = image(lambda canvas: plot_power(curve, target=target, ax=canvas.subplots()), (6.4, 4.4), kind)
    write_whole(path, content)
    tell(f"Wrote {path}.")


def power(
    tau: Annotated[float, Option(help="The horizon, in the unit of the medians.")],
    median1: Annotated[float, Option(help="The median of the first time.")],
    median2: Annotated[float | None, Option(help="The median of the second time.")] = None,
    ratio: Annotated[
        float | None, Option(help="The median2 / median1 that you hope for, in place of --median2.")
    ] = None,
    kendall_tau: Annotated[float, Option(help="Kendall's tau between the two times.")] = defaults.KENDALL_TAU,
    shape: Annotated[float, Option(help="The Weibull shape of both times; 1 is exponential.")] = defaults.SHAPE,
    accrual: flags.Accrual = defaults.ACCRUAL,
    follow_up: flags.FollowUp = None,
    censoring_rate: flags.CensoringRate = defaults.CENSORING_RATE,
    successive: flags.Successive = False,
    scans: flags.Scans = None,
    delta: flags.Delta = defaults.DELTA,
    n: Annotated[
        list[int] | None, Option("--n", help="Give the power at this number of pairs. Repeat for a curve.")
    ] = None,
    target: Annotated[
        float | None, Option("--power", help=f"Find the sample size for this power.  [default: {defaults.POWER}]")
    ] = None,
    measure: flags.Measures = None,
    method: flags.Methods = None,
    alternative: flags.Alternative = defaults.ALTERNATIVE,
    alpha: Annotated[float, Option(help="The level of the test.")] = defaults.ALPHA,
    null: flags.Null = defaults.NULL_RTE,
    null_difference: flags.NullDifference = defaults.NULL_DIFFERENCE,
    null_ratio: flags.NullRatio = defaults.NULL_RATIO,
    null_for: flags.NullFor = None,
    tail: flags.Tail = defaults.TAIL,
    transform: flags.Transform = defaults.TRANSFORM,
    runs: Annotated[int, Option(help="Simulated trials for each number of pairs.")] = defaults.POWER_RUNS,
    resamples: flags.Resamples = defaults.POWER_RESAMPLES,
    seed: flags.Seed = defaults.SEED,
    max_n: Annotated[int, Option(help="The largest sample size to try.")] = defaults.MAX_N,
    plot: Annotated[Path | None, Option(metavar="OUT.png", help="Draw the power curve, as PNG or SVG.")] = None,
    form: FormatOption = OutputFormat.table,
) -> None:
    """Simulate the power at --n pairs, or find the sample size for a wanted --power."""
    if n and target is not None:
        raise InputError("Give either --n, for the power, or --power, for the sample size.")
    if plot is not None and check_writable(plot).suffix.lower() not in (".png", ".svg"):
        raise InputError("--plot must end in .png or .svg.")
    prepare()
    from jpaired import simulation
    from jpaired.resampling.workers import one_progress_line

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
        successive=successive,
        scans=scans,
    )
    settings: dict[str, Any] = {
        "n_runs": runs,
        "n_resamples": resamples,
        "alternative": alternative,
        "alpha": alpha,
        "rte_null": null,
        "tail": tail,
        "transform": transform,
        "null_difference": null_difference,
        "null_ratio": null_ratio,
    }
    if null_for:
        settings["nulls"] = flags.nulls_by_measure(null_for)
    keywords: dict[str, Any] = settings | {"rng": seed, "progress": True}
    methods = flags.split(method) or [defaults.METHOD]

    curve: list[simulation.Power] = []
    sizes = []
    if n:
        measures = flags.split(measure) or defaults.MEASURES
        with one_progress_line():
            for count in n:
                curve += simulation.power(replace(scenario, n=count), measures=measures, methods=methods, **keywords)
        notes = [note for row in curve for note in row.notes]
        if max_n != defaults.MAX_N:
            notes.append(IdleNote("--max-n"))
    else:
        if target is None:
            target = defaults.POWER
        measures = flags.split(measure) or [defaults.MEASURE]
        notes_of_runs = []
        with one_progress_line():
            for name, method_name in itertools.product(measures, methods):
                found = simulation.sample_size(
                    scenario, target, measure=name, method=method_name, max_n=max_n, **keywords
                )
                figures = {key: getattr(found, key) for key in _SAMPLE_SIZE_FIELDS}
                sizes.append({"measure": name, "method": found.curve[0].method, "target": target, **figures})
                curve += found.curve
                notes_of_runs.append(found.notes)
        notes = _notes_of_all(notes_of_runs)
    notes = list(dict.fromkeys(notes))

    heading = f"Simulated power: {runs:,} runs each, alternative {alternative}, alpha {alpha:g}"
    answers = [_sample_size_sentence(size) for size in sizes]
    print_records(
        form,
        [heading, *_table(curve), *answers],
        curve,
        sample_sizes=sizes,
        scenario=simulation.described(scenario),
        settings=settings | {"seed": seed},
        **stored_notes("notes", notes),
    )
    if form is OutputFormat.csv:
        tell(*answers)
    tell_notes(notes)
    if plot is not None:
        _draw(plot, curve, target)
