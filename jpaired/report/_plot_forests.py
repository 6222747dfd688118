"""Forest plots: of methods, of groups and of a regression's terms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jpaired._support.errors import InputError
from jpaired._support.wording import capitalised, figure, percent, span
from jpaired.analysis import INTERCEPT, Comparison, Regression, ratio_name
from jpaired.measures import OLDER, PAPERS_MEASURES, measure_named, words_for
from jpaired.report._findings import Findings
from jpaired.report._style import BLACK, BLUE, GREY, axes, axis_label, legend_above, literal
from jpaired.results import Result, result_label, words_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def forest_rows(results: Sequence[Result], measure: str) -> list[Result]:
    """The older methods share the axis of one measure."""
    return [own for own in results if measure == (OLDER.beside.name if words_of(own).older else own.measure)]


def forest_size(n_rows: int) -> tuple[float, float]:
    return 8.0, 1.2 + 0.3 * n_rows


def _forest(rows: Sequence[Result], labels: Sequence[str], name: str, ax: Axes | None) -> Axes:
    ax = axes(ax, forest_size(len(rows)))
    intervals = [result.interval(alternative="two-sided") for result in rows]
    finite = [v for r, ends in zip(rows, intervals, strict=True) for v in (r.estimate, r.null, *ends) if np.isfinite(v)]
    positive = [value for value in finite if value > 0]
    if words_of(rows[0]).logarithmic and max(positive) > 8 * min(positive):
        limits = (min(positive) / 1.2, max(positive) * 1.2)
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
        few_decades = limits[1] < 300 * limits[0]
        ax.xaxis.set_minor_formatter(lambda value, _: f"{value:g}" * (few_decades and f"{value:e}"[0] in "25"))
    else:
        margin = 0.08 * (np.ptp(finite) or 1)
        limits = (min(finite) - margin, max(finite) + margin)
    entries, mixed = {}, any(words_of(result).older for result in rows)
    for line, (result, ends) in enumerate(zip(rows, intervals, strict=True)):
        older = words_of(result).older
        colour = GREY if older else BLUE
        ax.plot(np.clip(ends, *limits), [line, line], color=colour, linewidth=1.2 if older else 2.2)
        [mark] = ax.plot(result.estimate, line, "o" if older else "s", color=colour, mfc="white" if older else colour)
        entries["older method" if older else "valid method" if mixed else "estimate"] = mark
        place: dict[str, Any] = {"xycoords": ("axes fraction", "data"), "va": "center", "fontsize": 9}
        ax.annotate(f"{figure(result.estimate)} {span(*ends)}", (1.02, line), **place)
    entries["null value"] = ax.axvline(rows[0].null, color=BLACK, linestyle=":", linewidth=1)
    ax.set_yticks(range(len(rows)), labels, fontsize=9)
    ax.set(
        xlim=limits, ylim=(len(rows) - 0.4, -0.6), xlabel=f"{name}, with {percent(rows[0].confidence_level)} interval"
    )
    legend_above(ax, [(handle, name) for name, handle in entries.items()], 3)
    return ax


def plot_forest(
    report: Findings | Sequence[Result],
    *,
    measure: str = PAPERS_MEASURES[0],
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the two-sided intervals of one measure. "rte" includes the older methods, with open marks."""
    results, unit = (report.results, unit or report.unit) if isinstance(report, Findings) else (report, unit)
    words = measure_named(measure).words
    if not (rows := forest_rows(results, measure)):
        raise InputError(f"There is no result for {measure}. Choose another measure.")
    labels = [
        ("" if own.group is None else f"{literal(own.group, 16)}: ")
        + result_label(own)
        + f", {own.method}" * (not words_of(own).older)
        for own in rows
    ]
    return _forest(rows, labels, axis_label(words, unit, words.axis), ax)


def plot_groups(comparison: Comparison, *, unit: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw each group's estimate with its two-sided interval."""
    labels = [f"{literal(label)} ({own.n:,} pairs)" for label, own in comparison.groups.items()]
    return _forest(list(comparison.groups.values()), labels, axis_label(words_for(comparison.measure), unit), ax)


def shown_terms(fit: Regression) -> dict[str, Result]:
    terms = fit.ratios or fit.terms
    return {name: own for name, own in terms.items() if name != INTERCEPT or len(terms) == 1}


def plot_terms(fit: Regression, *, ax: Axes | None = None) -> Axes:
    """Draw a regression's coefficients, or its ratios where the link has them, without the intercept."""
    terms, words = shown_terms(fit), words_for(fit.measure)
    name = capitalised(ratio_name(fit)) if fit.ratios else axis_label(words, fit.unit, f"Change in the {words.short}")
    return _forest(list(terms.values()), list(map(literal, terms)), name, ax)
