"""Figures of the data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jpaired import core
from jpaired._support import checks
from jpaired._support.wording import times, with_unit
from jpaired.columns.ties import NEAR_TIE, tie_ranks
from jpaired.data import Pairs, observations
from jpaired.data.sorting import check_rmst_horizon, rte_grid
from jpaired.report._style import BLACK, BLUE, GREY, LIGHT, MANY, ORANGE, axes, in_unit, legend_above, literal
from jpaired.resampling.float64 import float64_program

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_IDS = 50
_MOST_LANES = 5000
_kaplan_meier = float64_program(core.kaplan_meier)
_aalen_johansen = float64_program(core.aalen_johansen)


def _steps(time: Any, values: Any, start: float) -> tuple[Any, Any]:
    """Keep the last value at each time, and begin at time 0."""
    last = np.append(time[1:] > time[:-1], True)
    return np.append(0.0, time[last]), np.append(start, values[last])


def _numbers_at_risk(ax: Axes, pairs: Pairs) -> None:
    ticks = [tick for tick in ax.get_xticks() if 0 <= tick <= ax.get_xlim()[1]]
    ax.set_xticks(ticks)

    def write(text: str, x: float, line: int, shift: float = 0, **style: Any) -> None:
        place: dict[str, Any] = {
            "xycoords": ("data", "axes fraction"),
            "textcoords": "offset points",
            "annotation_clip": False,
        }
        ax.annotate(text, (x, 0), (shift, -42 - 13 * line), fontsize=9, **place, **style)

    write("At risk", 0, 0, -20, ha="right", weight="bold")
    for line, (name, time) in enumerate(zip(pairs.names, (pairs.time1, pairs.time2), strict=True), 1):
        write(literal(name, 20), 0, line, -20, ha="right")
        for tick in ticks:
            write(str(np.count_nonzero(time >= tick * (1 - NEAR_TIE))), tick, line, ha="center")


def plot_survival(pairs: Pairs, tau: float, *, ax: Axes | None = None) -> Axes:
    """Draw both Kaplan-Meier curves, with censoring marks, numbers at risk and the RMST areas up to tau."""
    data, tau, ax = observations(pairs), check_rmst_horizon(tau), axes(ax, (6.4, 5.0))
    entries: list[tuple[Any, str]] = []
    unit = pairs.unit and literal(pairs.unit)
    styles = ((ORANGE, "--", "//"), (BLUE, "-", "\\\\"))
    for name, time, event, (colour, dashes, hatch) in zip(pairs.names, data[::2], data[1::2], styles, strict=True):
        (rank,), table = tie_ranks(time)
        order = np.argsort(2 * rank + ~event)
        x, y = _steps(table[rank[order]], _kaplan_meier(event[order]), 1.0)
        [line] = ax.step(x, y, where="post", color=colour, linestyle=dashes, linewidth=2)
        marks = np.unique(time[~event])
        ax.plot(marks, y[np.searchsorted(x, marks, "right") - 1], "|", color=BLACK, rasterized=len(marks) > MANY)
        edges, heights = np.append(x[x < tau], tau), y[x < tau]
        fill: dict[str, Any] = {
            "facecolor": (colour, 0.1),
            "edgecolor": (colour, 0.45),
            "hatch": hatch,
            "linewidth": 0,
        }
        area = ax.fill_between(edges, np.append(heights, heights[-1]), step="post", **fill)
        entries.append(((area, line), f"{literal(name, 20)}: RMST {np.diff(edges) @ heights:.4g}"))
    entries.append((ax.plot([], [], "|", color=BLACK)[0], "censored"))
    entries.append((ax.axvline(tau, color=GREY, linestyle=":"), f"tau = {with_unit(tau, unit)}"))
    end = max(tau, data.time1.max(), data.time2.max())
    ax.set(xlim=(0, 1.03 * end), ylim=(0, 1.03), xlabel=in_unit("Time", pairs.unit), ylabel="Probability of no event")
    legend_above(ax, entries, 2)
    _numbers_at_risk(ax, pairs)
    return ax


def plot_incidence(
    pairs: Pairs, tau: float, *, delta: float = 1.0, tau2: float | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the cumulative incidences of win, loss and tie. At the horizon, the RTE is win + tie / 2."""
    grid, ax = rte_grid(pairs, tau, delta=delta, tau2=tau2), axes(ax)
    loss, win, tie = _aalen_johansen(grid.outcome)
    entries = []
    for name, curve, colour, dashes in (
        ("win", win, BLUE, "-"),
        ("loss", loss, ORANGE, "--"),
        ("tie", tie, BLACK, ":"),
    ):
        x, y = _steps(grid.time, curve, 0.0)
        [line] = ax.step(x, y, where="post", color=colour, linestyle=dashes, linewidth=2, marker="o", markevery=[-1])
        entries.append((line, f"{name}: {curve[-1]:.3f}"))
    first, second = (literal(name, 20) for name in pairs.names)
    ax.set(
        xlabel=in_unit(f"The earlier of {times(delta, first)} and {second}", pairs.unit), ylabel="Cumulative incidence"
    )
    ax.set_xlim(left=0)
    legend_above(ax, entries, 3)
    return ax


def plot_swimmer(pairs: Pairs, *, delta: float = 1.0, ax: Axes | None = None) -> Axes:
    """Draw each pair's first time to the left and its second to the right, with a mark at delta * time1.

    Pairs are sorted by their second time. Of more than 5,000, an evenly spaced selection is drawn.
    """
    data, delta, ax = observations(pairs), checks.positive("delta", delta), axes(ax, (6.4, 6.4))
    order = np.lexsort((data.time1, data.time2))[:: -(-len(pairs) // _MOST_LANES)]
    lanes, dense = np.arange(len(order)), len(order) > MANY
    height = ax.get_position().height * ax.figure.bbox.height * 72 / ax.figure.dpi
    thickness = float(np.clip(0.7 * height / len(order), 0.1, 8))
    marker: dict[str, Any] = {
        "color": BLACK,
        "markersize": np.clip(thickness, 1.5 if dense else 3.5, 6),
        "markeredgewidth": 0,
        "rasterized": dense,
    }
    entries = []
    for name, time, event, sign, colour in zip(
        pairs.names, data[::2], data[1::2], (-1, 1), (ORANGE, BLUE), strict=True
    ):
        ends, censored = sign * time[order], ~event[order]
        ax.hlines(lanes, 0, ends, color=colour, linewidth=thickness, rasterized=dense)
        ax.plot(ends[censored], lanes[censored], "<" if sign < 0 else ">", **marker)
        entries.append(
            (ax.plot([], [], color=colour, linewidth=6)[0], f"{literal(name, 20)} ({'left' if sign < 0 else 'right'})")
        )
    target: dict[str, Any] = marker | {"markerfacecolor": "white", "markeredgewidth": 0.3 if dense else 0.7}
    ax.plot(delta * data.time1[order], lanes, "o", **target)
    entries.append((ax.plot([], [], ">", color=BLACK)[0], "censored"))
    entries.append(
        (
            ax.plot([], [], "o", color=BLACK, markerfacecolor="white")[0],
            "to beat: " + times(delta, literal(pairs.names[0], 20)),
        )
    )
    ax.axvline(0, color=BLACK, linewidth=0.8)
    ids = [] if pairs.ids is None or len(pairs) > _MOST_IDS else [literal(name, 16) for name in pairs.ids[order]]
    ax.set_yticks(lanes[: len(ids)], ids, fontsize=7)
    ax.xaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    shown = f"{len(order):,} of " * (len(order) < len(pairs))
    ax.set(xlabel=in_unit("Time", pairs.unit), ylabel=f"{shown}{len(pairs):,} pairs, by second time")
    ax.margins(y=0.02)
    legend_above(ax, entries, 2)
    return ax


def plot_pairs(pairs: Pairs, *, delta: float = 1.0, ax: Axes | None = None) -> Axes:
    """Draw the second time against the first, with the line time2 = delta * time1."""
    data, delta, ax = observations(pairs), checks.positive("delta", delta), axes(ax)
    dense = len(pairs) > MANY
    kinds = (
        ("both observed", data.event1 & data.event2, "o", BLUE, BLUE),
        ("second censored", data.event1 & ~data.event2, "^", "none", BLACK),
        ("first censored", ~data.event1 & data.event2, ">", ORANGE, ORANGE),
        ("both censored", ~data.event1 & ~data.event2, "s", LIGHT, GREY),
    )
    entries: list[tuple[Any, str]] = []
    for name, chosen, marker, face, edge in kinds:
        if chosen.any():
            style: dict[str, Any] = {
                "markerfacecolor": face,
                "markeredgecolor": edge,
                "markersize": 3.5 if dense else 6,
            }
            [points] = ax.plot(data.time1[chosen], data.time2[chosen], marker, alpha=0.75, rasterized=dense, **style)
            entries.append((points, f"{name} ({chosen.sum():,})"))
    entries.append((ax.axline((0, 0), slope=delta, color=GREY, linestyle="--"), f"second = {times(delta, 'first')}"))
    ax.set(
        xlabel=in_unit(literal(pairs.names[0], 40), pairs.unit), ylabel=in_unit(literal(pairs.names[1], 30), pairs.unit)
    )
    legend_above(ax, entries, 2)
    return ax
