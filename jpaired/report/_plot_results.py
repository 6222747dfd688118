"""Figures of results."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jpaired._support.errors import InputError
from jpaired._support.wording import percent
from jpaired.analysis import Sensitivity
from jpaired.report._style import BLACK, BLUE, GREY, MANY, ORANGE, SKY, axes, axis_label, in_unit, legend_above, literal
from jpaired.results import Result, doubts, words_of
from jpaired.rules import drawn

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_NAMED_PAIRS = 3


def plot_resampling(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw the resampled statistics, with the observed one and the standard normal density."""
    if result.null_distribution is None:
        raise InputError("This result holds no resamples. Use method='permutation' or 'bootstrap'.")
    ax, values = axes(ax), result.null_distribution
    extremes = drawn(values)
    reach = float(np.clip(max(abs(extremes.critical(0.002, sign).item()) for sign in (1, -1)), 4, 10))
    counts, edges = np.histogram(values, 41, (-reach, reach))
    bars = ax.stairs(counts / len(values) / np.diff(edges), edges, fill=True, color=SKY)
    x = np.linspace(-reach, reach, 200)
    [normal] = ax.plot(x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), color=GREY, linestyle="--")
    shown = float(np.clip(result.statistic, -1.5 * reach, 1.5 * reach))
    observed = f"observed: {result.statistic:.2f}" + " (off the scale)" * (shown != result.statistic)
    outside = len(values) - counts.sum()
    entries = [
        (bars, f"{len(values):,} resamples" + f" ({outside:,} off the scale)" * bool(outside)),
        (normal, "standard normal"),
        (ax.axvline(shown, color=BLACK, linewidth=2), observed),
    ]
    ax.set(xlabel=f"Studentized {literal(words_of(result).short)}, {result.method}", ylabel="Density")
    legend_above(ax, entries, 2)
    return ax


def plot_influence(result: Result, *, ids: Any = None, unit: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw each pair's influence on the estimate, and name the three largest by `ids` or by row."""
    if result.influence is None:
        raise InputError(
            "This result holds no influence values. Use a result of a valid method that was not read from JSON."
        )
    values = result.influence
    if ids is not None and len(ids) != len(values):
        raise InputError(f"ids has length {len(ids)}, but the result has {len(values)} pairs.")
    ax, rows, dense = axes(ax), np.arange(1, len(values) + 1), len(values) > MANY
    if not dense:
        ax.vlines(rows, 0, values, color=SKY, linewidth=0.8)
    ax.plot(rows, values, "o", color=BLUE, markersize=2 if dense else 4, rasterized=dense)
    ax.axhline(0, color=BLACK, linewidth=0.8)
    entries = []
    for index, marker in zip(np.argsort(-np.abs(values), kind="stable")[:_NAMED_PAIRS], "DsP", strict=False):
        [mark] = ax.plot(rows[index], values[index], marker, color=BLACK, markerfacecolor=ORANGE, markersize=7)
        entries.append((mark, f"row {rows[index]}" if ids is None else f"id {literal(np.asarray(ids)[index], 14)}"))
    words = words_of(result)
    target = axis_label(words, unit, "log " * words.logarithmic + literal(words.short))
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Pair, in input order", ylabel=f"Influence on the {target}")
    legend_above(ax, entries, _NAMED_PAIRS)
    return ax


def plot_sensitivity(curve: Sensitivity, *, unit: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw a measure against delta or tau, with its two-sided intervals. An open mark has a note."""
    ax, order = axes(ax), np.argsort(curve.values)
    x, results = np.array(curve.values)[order], [curve.results[index] for index in order]
    estimate = np.array([result.estimate if np.isfinite(result.estimate) else np.nan for result in results])
    low, high = np.array([result.interval(alternative="two-sided") for result in results]).T
    band = ax.fill_between(x, low, high, color=SKY, alpha=0.4, linewidth=0)
    [line] = ax.plot(x, estimate, "o-", color=BLUE, markersize=4)
    entries: list[tuple[Any, str]] = [
        (line, "estimate"),
        (band, f"{'simultaneous' if curve.pointwise else 'pointwise'} {percent(results[0].confidence_level)} interval"),
        (ax.axhline(results[0].null, color=BLACK, linestyle=":", linewidth=1), "null value"),
    ]
    if (doubtful := np.array([bool(doubts(result.notes)) for result in results])).any():
        [marks] = ax.plot(x[doubtful], estimate[doubtful], "o", color=BLACK, markerfacecolor="white")
        entries.append((marks, "data too thin here"))
    ax.set_xlabel(in_unit(curve.parameter, unit if curve.parameter == "tau" else None))
    ax.set_ylabel(axis_label(words_of(results[0]), unit))
    legend_above(ax, entries, 2)
    return ax
