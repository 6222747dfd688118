"""Tables and the plot of one run: `python -m benchmarks.summary RUN.json PLOT.png`."""

import json
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

Row = dict[str, Any]


def _job(row: Row) -> str:
    return f"{'RTE' if row['measure'] == 'rte' else 'RMST difference'}, {row['method']}"


def _markdown(title: str, header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    cells = [header, ["---"] * len(header), *lines]
    return "\n".join([f"\n{title}\n", *(f"| {' | '.join(line)} |" for line in cells)])


def _pivot(title: str, rows: list[Row], line: Callable[[Row], str], column: str, cell: Callable[[Row], str]) -> str:
    columns, cells = list(dict.fromkeys(row[column] for row in rows)), {(line(r), r[column]): cell(r) for r in rows}
    lines = ([name, *(cells.get((name, key), "") for key in columns)] for name in dict.fromkeys(map(line, rows)))
    return _markdown(title, ["", *(key if isinstance(key, str) else f"{key:,}" for key in columns)], lines)


def _each(row: Row) -> float:
    return row["seconds"] / row["resamples"]


def _alternatives(rows: list[Row]) -> str:
    ours = {_job(row): _each(row) for row in rows if row["tool"] == "jpaired"}

    def cell(row: Row) -> str:
        relative = row["tool"] != "jpaired" and _job(row) in ours
        return f"{_each(row) / ours[_job(row)]:,.0f}x" if relative else f"{_each(row) * 1e9:,.0f} ns"

    return _pivot("Time for a resample, and that of the others as a multiple:", rows, _job, "tool", cell)


def _scaling(rows: list[Row]) -> str:
    small = {_job(row): _each(row) / row["n"] for row in rows if row["n"] == 1000}

    def cell(row: Row) -> str:
        each = _each(row) / row["n"]
        return f"{each / small[_job(row)]:.2f}x" if row["n"] > 1000 and _job(row) in small else f"{each * 1e9:.2f} ns"

    return _pivot("Time for one pair in one resample, and at larger sizes as a multiple:", rows, _job, "n", cell)


def _against_built_in(rows: list[Row]) -> str:
    base = {row["against"]: row["seconds"] for row in rows if row["name"] == row["against"]}
    lines = (
        [r["name"], f"{r['seconds']:.3g}", f"{r['seconds'] / base.get(r['against'], r['seconds']):.1f}x"] for r in rows
    )
    return _markdown("Warm calls, each against the first of its kind:", ["", "seconds", "multiple"], lines)


def _processes(title: str, rows: list[Row]) -> str:
    base = [row["seconds"] for row in rows if row["name"] == "import jax"]
    lines = (
        [r["name"], f"{r['seconds']:.1f}", f"{r['mebibytes']:,.0f}", *(f"{r['seconds'] / own:.2f}x" for own in base)]
        for r in rows
    )
    return _markdown(title, ["", "seconds", "peak MiB", *["against import jax"] * len(base)], lines)


def _families(rows: list[Row]) -> str:
    single = {_job(row): row["seconds"] for row in rows if row["members"] == 1}

    def cell(row: Row) -> str:
        return f"{row['seconds']:.3g} s" if row["members"] == 1 else f"{row['seconds'] / single[_job(row)]:.2f}x"

    return _pivot("Two million resamples in all, by the number of members:", rows, _job, "members", cell)


def _seconds(row: Row) -> str:
    return f"{row['seconds']:.3g}"


_TABLES: dict[str, Callable[[list[Row]], str]] = {
    "alternatives": _alternatives,
    "later calls": lambda rows: _pivot(
        "Seconds for a later call, by resamples:", rows, lambda r: f"{_job(r)}, n = {r['n']:,}", "resamples", _seconds
    ),
    "first call": lambda rows: _pivot("Seconds for a first call, by pairs:", rows, _job, "n", _seconds),
    "cost for each pair": _scaling,
    "other paths": _against_built_in,
    "families": _families,
    "start-up": lambda rows: _processes("Start-up:", rows),
    "large jobs": lambda rows: _processes("Large jobs, as whole processes:", rows),
}


def tables(rows: list[Row]) -> str:
    parts = {name: [row for row in rows if row["table"] == name] for name in _TABLES}
    machine = [f"JAX {row['jax']} on {row['device']}" for row in rows[:1]]
    return "\n".join([*machine, *(_TABLES[name](own) for name, own in parts.items() if own)])


def plot(rows: list[Row], path: str) -> None:
    from matplotlib.figure import Figure

    rows = [row for row in rows if row["table"] == "alternatives"]
    jobs, figure = list(dict.fromkeys(map(_job, rows))), Figure(figsize=(7.5, 3), layout="constrained")
    ax = figure.subplots()
    styles = zip("osD^", ("#0072B2", "#E69F00", "#56B4E9", "#000000"), strict=True)
    for tool, (marker, colour) in zip(dict.fromkeys(row["tool"] for row in rows), styles, strict=False):
        own = [row for row in rows if row["tool"] == tool]
        ax.semilogx(
            [1 / _each(r) for r in own], [jobs.index(_job(r)) for r in own], marker, color=colour, ms=9, label=tool
        )
    ax.set_yticks(range(len(jobs)), jobs)
    ax.set(xlabel="Studentized resamples a second, 238 simulated pairs", ylim=(len(jobs) - 0.5, -0.5))
    ax.grid(color="#e0e0e0")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=130, metadata={"Software": None})


if __name__ == "__main__":
    run = json.loads(Path(sys.argv[1]).read_text())["benchmarks"]
    records = [entry["extra_info"] | {"seconds": entry["stats"]["min"]} for entry in run]
    print(tables(records))
    plot(records, sys.argv[2])
