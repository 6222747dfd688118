"""Figures of results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jpaired._support import InputError
from jpaired.analysis import Sensitivity
from jpaired.inference import (
    Resampled,
    Result,
    Words,
    capitalised,
    doubts,
    figure,
    percent,
    result_label,
    span,
    words_of,
)
from jpaired.measures import OLDER, PAPERS_MEASURES, measure_named, words_for
from jpaired.report._findings import Findings
from jpaired.report._style import BLACK, BLUE, GREY, MANY, ORANGE, SKY, axes, in_unit, legend_above, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_NAMED_PAIRS = 3


def forest_rows(results: Sequence[Result], measure: str) -> list[Result]:
    """The older methods share the axis of one measure."""
    return [own for own in results if measure == (OLDER.beside.name if words_of(own).older else own.measure)]


def _axis_label(words: Words, unit: str | None, name: str | None = None) -> str:
    return in_unit(name or capitalised(words.short), unit if words.in_time else None)


def forest_size(n_rows: int) -> tuple[float, float]:
    return 8.0, 1.2 + 0.3 * n_rows


def plot_forest(
    report: Findings | Sequence[Result],
    *,
    measure: str = PAPERS_MEASURES[0],
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the two-sided intervals of one measure. "rte" includes the older methods, with open marks."""
    results, unit = (report.results, unit or report.unit) if isinstance(report, Findings) else (report, unit)
    rows = forest_rows(results, measure_named(measure).name)
    if not rows:
        raise InputError(f"There is no result for {measure}. Choose another measure.")
    ax = axes(ax, forest_size(len(rows)))
    intervals = [result.interval(alternative="two-sided") for result in rows]
    finite = [v for r, ends in zip(rows, intervals, strict=True) for v in (r.estimate, r.null, *ends) if np.isfinite(v)]
    margin = 0.08 * (np.ptp(finite) or 1)
    limits = (min(finite) - margin, max(finite) + margin)
    entries, labels = {}, []
    for line, (result, ends) in enumerate(zip(rows, intervals, strict=True)):
        older = words_of(result).older
        colour = GREY if older else BLUE
        ax.plot(np.clip(ends, *limits), [line, line], color=colour, linewidth=1.2 if older else 2.2)
        [mark] = ax.plot(result.estimate, line, "o" if older else "s", color=colour, mfc="white" if older else colour)
        entries["older method" if older else "valid method"] = mark
        place: dict[str, Any] = {"xycoords": ("axes fraction", "data"), "va": "center", "fontsize": 9}
        ax.annotate(f"{figure(result.estimate)} {span(*ends)}", (1.02, line), **place)
        group = "" if result.group is None else f"{literal(result.group, 16)}: "
        labels.append(group + result_label(result) + ("" if older else f", {result.method}"))
    entries["null value"] = ax.axvline(rows[0].null, color=BLACK, linestyle=":", linewidth=1)
    ax.set_yticks(range(len(rows)), labels, fontsize=9)
    ax.set(xlim=limits, ylim=(len(rows) - 0.4, -0.6))
    words = words_for(measure)
    ax.set_xlabel(f"{_axis_label(words, unit, words.axis)}, with {percent(rows[0].confidence_level)} interval")
    legend_above(ax, [(handle, name) for name, handle in entries.items()], 3)
    return ax


def plot_resampling(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw the resampled statistics, with the observed one and the standard normal density."""
    if result.null_distribution is None:
        raise InputError("This result holds no resamples. Use method='permutation' or 'bootstrap'.")
    ax, values = axes(ax), result.null_distribution
    extremes = Resampled(values[None], np.array([len(values)]), np.array([True]), np.isnan(values).sum(keepdims=True))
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
    target = _axis_label(words, unit, "log " * words.logarithmic + literal(words.short))
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Pair, in input order", ylabel=f"Influence on the {target}")
    legend_above(ax, entries, _NAMED_PAIRS)
    return ax


def plot_sensitivity(curve: Sensitivity, *, unit: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw a measure against delta or tau, with pointwise two-sided intervals. An open mark has a note."""
    ax, order = axes(ax), np.argsort(curve.values)
    x, results = np.array(curve.values)[order], [curve.results[index] for index in order]
    estimate = np.array([result.estimate if np.isfinite(result.estimate) else np.nan for result in results])
    low, high = np.array([result.interval(alternative="two-sided") for result in results]).T
    band = ax.fill_between(x, low, high, color=SKY, alpha=0.4, linewidth=0)
    [line] = ax.plot(x, estimate, "o-", color=BLUE, markersize=4)
    entries: list[tuple[Any, str]] = [
        (line, "estimate"),
        (band, f"pointwise {percent(results[0].confidence_level)} interval"),
        (ax.axhline(results[0].null, color=BLACK, linestyle=":", linewidth=1), "null value"),
    ]
    if (doubtful := np.array([bool(doubts(result.notes)) for result in results])).any():
        [marks] = ax.plot(x[doubtful], estimate[doubtful], "o", color=BLACK, markerfacecolor="white")
        entries.append((marks, "data too thin here"))
    ax.set_xlabel(in_unit(curve.parameter, unit if curve.parameter == "tau" else None))
    ax.set_ylabel(_axis_label(words_of(results[0]), unit))
    legend_above(ax, entries, 2)
    return ax
