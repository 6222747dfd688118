"""`jpaired simulate`."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jpaired._support.errors import InputError
from jpaired._support.text import aligned
from jpaired.cli import _options as shared
from jpaired.cli._output import FormatOption, OutputFormat, print_records, tell
from jpaired.cli._process import prepare, silence_dask

Two = tuple[float, float] | None


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value not in (None, [])}


def _one_scenario(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    from jpaired._support.wording import figure
    from jpaired.measures import name_of_test

    header = ("interval", "side", "coverage (MC error)", "bias (MC error)", "width (MC error)", "no interval")
    lines = [
        (
            name_of_test(row),
            row["alternative"],
            *(f"{figure(row[name])} ({row[name + '_se']:.4f})" for name in ("coverage", "bias", "width")),
            str(row["no_interval"]),
        )
        for row in rows
    ]
    return [f"Simulated coverage in {rows[0]['n_runs']:,} runs", *aligned([header, *lines], left=2)]


def _many_scenarios(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    from jpaired.measures import name_of_test

    coverages: dict[str, list[float]] = {}
    for row in rows:
        if row["alternative"] == "two-sided":
            coverages.setdefault(name_of_test(row), []).append(row["coverage"])
    lines = [
        (name, str(len(own)), *(f"{value:.4f}" for value in (min(own), sum(own) / len(own), max(own))))
        for name, own in coverages.items()
    ]
    return ["Simulated two-sided coverage", *aligned([("interval", "scenarios", "lowest", "mean", "highest"), *lines])]


def simulate(
    grid: Annotated[Path | None, Argument(help="A TOML file with a grid of scenarios.")] = None,
    preset: Annotated[str | None, Option(help="paper: the 360 scenarios of Munko et al. (2025).")] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="The study folder. The same command resumes it.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run the study on this Dask cluster.")] = None,
    runs: Annotated[int | None, Option(help="Data sets in each scenario.  [default: 5000]")] = None,
    resamples: Annotated[int | None, Option(help="Resamples of each data set.  [default: 1000]")] = None,
    seed: Annotated[int | None, Option(help="The seed of the random numbers.  [default: 1]")] = None,
    measure: shared.Measures = None,
    method: shared.Methods = None,
    level: Annotated[float | None, Option(help="The confidence level.  [default: 0.95]")] = None,
    tail: Annotated[str | None, Option(help="drop or tie, as in analyze.")] = None,
    transform: Annotated[str | None, Option(help="identity, logit or loglog, as in analyze.")] = None,
    n: Annotated[int | None, Option("--n", help="One scenario: the number of pairs.")] = None,
    tau: Annotated[float | None, Option(help="One scenario: the horizon.")] = None,
    delta: Annotated[float | None, Option(help="One scenario: delta.  [default: 1]")] = None,
    scale: Annotated[Two, Option(help="One scenario: the two Weibull scales.  [default: 1 1]")] = None,
    shape: Annotated[Two, Option(help="One scenario: the two Weibull shapes.  [default: 1 1]")] = None,
    dependence: Annotated[float | None, Option(help="One scenario: 1 minus Kendall's tau.  [default: 1]")] = None,
    censoring_rate: Annotated[float | None, Option(help="One scenario: the rate of exponential censoring.")] = None,
    accrual: Annotated[float | None, Option(help="One scenario: the length of uniform accrual.")] = None,
    follow_up: shared.FollowUp = None,
    form: FormatOption = OutputFormat.table,
) -> None:
    """Simulate bias, width and coverage for one scenario, a grid of them, or the paper's study."""
    design = _given(n=n, tau=tau, delta=delta, scale=scale, shape=shape, dependence=dependence)
    design |= _given(censoring_rate=censoring_rate, accrual=accrual, follow_up=follow_up)
    settings = _given(n_runs=runs, n_resamples=resamples, methods=shared.split(method), confidence_level=level)
    settings |= _given(tail=tail, transform=transform)
    if len(_given(grid=grid, preset=preset, design=design or None)) != 1 or (design and None in (n, tau)):
        raise InputError("Give one of: a TOML file, --preset paper, or a single scenario with at least --n and --tau.")
    if out is None and (not design or scheduler):
        raise InputError("A study needs --out DIR, the folder that keeps its results.")
    measures = shared.split(measure)
    prepare()
    from jpaired import simulation
    from jpaired.report import write_coverage_plots
    from jpaired.simulation import dask_executor

    if out is None:
        scenario, seed = simulation.Scenario(**design), shared.DEFAULT_SEED if seed is None else seed
        settings |= _given(measures=measures)
        records = simulation.coverage(scenario, rng=seed, progress=True, **settings)
        print_records(
            form, _one_scenario(records), records, scenario=asdict(scenario), settings=settings | {"seed": seed}
        )
        return
    if design:
        study = simulation.Study([simulation.Scenario(**design)])
    else:
        study = simulation.Study.from_toml(grid) if grid else simulation.Study.preset(preset or "")
    study = replace(
        study, **settings, **_given(seed=seed, measures=[measures] * len(study.scenarios) if measures else None)
    )
    if scheduler:
        silence_dask()
    with dask_executor(scheduler) if scheduler else nullcontext() as executor:
        rows = simulation.run_study(study, out, executor=executor, progress=True)
    write_coverage_plots(rows, out)
    print_records(form, _one_scenario(rows) if len(study.scenarios) == 1 else _many_scenarios(rows), rows)
    tell(f"Wrote coverage.csv and the box plots to {out}.")
