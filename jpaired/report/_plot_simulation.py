"""Figures of simulations."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jpaired._support.errors import InputError
from jpaired._support.files import write_whole
from jpaired.measures import name_of_test
from jpaired.report._style import BLACK, BLUE, GREY, LIGHT, ORANGE, SKY, axes, image, legend_above
from jpaired.results.wording import METHOD_NAMES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Row = Mapping[str, Any]

_MARGINALS = ("scale1", "scale2", "shape1", "shape2")
_STRATA = ("n", "dependence", "censoring_rate")
_MOST_PANELS = 8
_SIDE_WORDS = {"two-sided": "Two-sided", "greater": "Lower-bound", "less": "Upper-bound"}


def _split(rows: Sequence[Row], keys: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    parts: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        parts.setdefault(tuple(row[key] for key in keys), []).append(row)
    return parts


def plot_coverage(rows: Sequence[Row], *, alternative: str = "two-sided", ax: Axes | None = None) -> Axes:
    """Draw a box of coverages over a study's scenarios for each method, as the paper does.

    The dashed lines hold 95% of the simulated coverages of an interval that is exactly right.
    """
    chosen = [row for row in rows if row["alternative"] == alternative]
    if not chosen:
        raise InputError(f"No row has the alternative {alternative!r}. Give the rows of run_study or read_study.")
    ax, methods = axes(ax, (9.0, 4.4)), list(_split(chosen, ("measure", "method")).values())
    boxes = ax.boxplot(
        [[row["coverage"] for row in own] for own in methods],
        patch_artist=True,
        medianprops={"color": BLACK},
        flierprops={"markersize": 3},
    )
    for box, own in zip(boxes["boxes"], methods, strict=True):
        older = own[0]["method"] in METHOD_NAMES
        box.set(facecolor=LIGHT if older else SKY, hatch="///" * older)
    level = chosen[0].get("confidence_level", 0.95)
    for sign in (-1, 1):
        ax.axhline(
            level + sign * 1.96 * math.sqrt(level * (1 - level) / chosen[0]["n_runs"]), color=GREY, ls="--", lw=1
        )
    ax.set_xticks(
        range(1, len(methods) + 1), [name_of_test(own[0]) for own in methods], rotation=40, ha="right", fontsize=8
    )
    ax.set_ylabel(f"{_SIDE_WORDS[alternative]} coverage")
    return ax


def plot_power(curve: Sequence[Row], *, target: float | None = None, ax: Axes | None = None) -> Axes:
    """Draw power against n for each test in a list of `Power` records, with bars of two Monte Carlo errors."""
    if not curve:
        raise InputError("The curve is empty. Give the records of power, or SampleSize.curve.")
    ax, entries = axes(ax), []
    styles = zip(cycle((BLUE, ORANGE, BLACK)), cycle("osD^vP"), cycle(("-", "--", ":", "-.")), strict=False)
    for own, (colour, marker, dashes) in zip(_split(curve, ("measure", "method")).values(), styles, strict=False):
        n, power, error = zip(*sorted((row["n"], row["power"], 2 * row["power_se"]) for row in own), strict=True)
        entries.append(
            (ax.errorbar(n, power, error, color=colour, marker=marker, linestyle=dashes), name_of_test(own[0]))
        )
    if target is not None:
        ax.axhline(target, color=GREY, linewidth=0.8)
    ax.set(xlabel="Number of pairs", ylabel="Power", ylim=(0, 1.02))
    legend_above(ax, entries, 2)
    return ax


def _draw_panels(
    rows: Sequence[Row], side: str, down: tuple[str, ...], across: tuple[str, ...], figure: Figure
) -> None:
    lines, columns = list(_split(rows, down)), list(_split(rows, across))
    panels = figure.subplots(len(lines), len(columns), sharey=True, squeeze=False)
    for key, own in _split(rows, (*down, *across)).items():
        line, column = key[: len(down)], key[len(down) :]
        ax = plot_coverage(own, alternative=side, ax=panels[lines.index(line), columns.index(column)])
        title = [f"{name} = {value:g}" for name, value in zip(down, line, strict=True)]
        title += ["scale {:g}, {:g}; shape {:g}, {:g}".format(*column)] if column else []
        ax.set_title("; ".join(title), fontsize=9)
        ax.label_outer()
    figure.suptitle(f"Simulated coverage, delta = {rows[0]['delta']:g}")


def write_coverage_plots(rows: Sequence[Row], folder: Path) -> None:
    """Write the paper's box plots for each delta: each side overall, and the lower bound by each design factor."""
    for (delta,), own in _split(rows, ("delta",)).items():
        across = _MARGINALS if len(_split(own, _MARGINALS)) <= _MOST_PANELS else ()
        views: list[tuple[str, tuple[str, ...]]] = [(side, ()) for side in _SIDE_WORDS]
        views += [("greater", (name,)) for name in _STRATA if 1 < len(_split(own, (name,))) <= _MOST_PANELS]
        for side, down in views:
            name = "_by_".join([f"coverage_delta{delta:g}_{side}", *down])
            size = (2 + 3.6 * len(_split(own, across)), 1.8 + 2.6 * len(_split(own, down)))
            write_whole(folder / f"{name}.png", image(partial(_draw_panels, own, side, down, across), size, "png"))
