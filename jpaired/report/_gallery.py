"""The figures of the HTML page, with their captions."""

import math
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

from jpaired._support.errors import AnalysisWarning
from jpaired._support.wording import with_unit
from jpaired.analysis import sensitivity
from jpaired.data import Pairs
from jpaired.measures import MEASURES
from jpaired.report._findings import Findings, leading_results
from jpaired.report._pictures import Picture
from jpaired.report._plot_data import plot_incidence, plot_pairs, plot_survival, plot_swimmer
from jpaired.report._plot_forests import forest_rows, forest_size, plot_forest, plot_groups
from jpaired.report._plot_results import plot_influence, plot_resampling, plot_sensitivity
from jpaired.results import Result, parameters_of, result_label, words_of

_WIDE = (8.0, 4.8)
_POINTS = 16


def _forests(findings: Findings) -> Iterator[Picture]:
    shown = [own for own in findings.results if own.group is None or not words_of(own).older]
    for position, result in enumerate(leading_results(findings)):
        rows = forest_rows(shown, result.measure)
        if position == 0 or len({row.method for row in rows}) > 1:
            caption = f"The {words_of(result).short} with its two-sided interval."
            if any(words_of(row).older for row in rows):
                caption += " The older methods estimate a related probability, with no horizon."
            caption += " Subgroups are unadjusted for multiplicity." * any(row.group is not None for row in rows)
            plot = partial(plot_forest, rows, measure=result.measure, unit=findings.unit)
            yield Picture(f"forest_{result.measure}", caption, plot, forest_size(len(rows)))


def _of_groups(findings: Findings) -> Iterator[Picture]:
    for comparison in findings.comparisons:
        first = comparison.groups[comparison.reference]
        name = "_".join(["groups", comparison.measure, *[f"delta{first.delta}"] * (first.delta is not None)])
        caption = f"{result_label(first)} in each group, with two-sided intervals that are unadjusted for multiplicity."
        yield Picture(
            name, caption, partial(plot_groups, comparison, unit=findings.unit), forest_size(len(comparison.groups))
        )


def _of_data(pairs: Pairs, tau: float, delta: float, tau2: float | None) -> Iterator[Picture]:
    caption = "Kaplan-Meier curves. The shaded area under each is its restricted mean survival time (RMST)."
    if math.isfinite(tau):
        yield Picture("survival", caption, partial(plot_survival, pairs, tau), _WIDE)
    caption = "Both times of each pair. The second time wins where its bar passes the circle."
    yield Picture(
        "swimmer", caption, partial(plot_swimmer, pairs, delta=delta), (8.0, float(np.clip(1.5 + len(pairs) / 9, 3, 7)))
    )
    caption = "The pairs; above the line the second time wins. A censored time is a lower limit. Equal pairs overlap."
    yield Picture("pairs", caption, partial(plot_pairs, pairs, delta=delta))
    caption = "The probabilities that the second time has won, lost or tied. At the end, the RTE is win + tie / 2."
    yield Picture("incidence", caption, partial(plot_incidence, pairs, tau, delta=delta, tau2=tau2))


def _of_results(pairs: Pairs, results: list[Result]) -> Iterator[Picture]:
    for result in results:
        name = words_of(result).short
        if result.null_distribution is not None:
            caption = f"The {name}'s resampling distribution, and the observed statistic."
            yield Picture(f"resampling_{result.measure}", caption, partial(plot_resampling, result))
        if np.isfinite(result.standard_error):
            caption = f"Each pair's influence: about how far the {name} would fall without it. The largest are named."
            plot = partial(plot_influence, result, ids=pairs.ids, unit=pairs.unit)
            yield Picture(f"influence_{result.measure}", caption, plot)


def _of_sensitivity(pairs: Pairs, findings: Findings) -> Iterator[Picture]:
    for result in leading_results(findings):
        measure, chosen = MEASURES[result.measure], parameters_of(result)._replace(tau2=findings.settings["tau2"])
        options = {name: getattr(chosen, name) for name in ("tau", *measure.takes)}
        options |= {"measure": measure.name, "null": result.null, "confidence_level": result.confidence_level}
        ranges = {"delta": (min(0.5, chosen.delta), max(2.0, chosen.delta))} if chosen.delta else {}
        ranges |= {"tau": (chosen.tau / 4, 1.5 * chosen.tau)} if math.isfinite(chosen.tau) else {}
        for parameter, ends in ranges.items():
            curve = sensitivity(pairs, **options | {parameter: np.linspace(*ends, _POINTS).tolist()})
            own = with_unit(options[parameter], pairs.unit if parameter == "tau" else None)
            caption = f"The {measure.words.short} over {parameter}, with asymptotic intervals. The analysis used {own}."
            yield Picture(
                f"{measure.name}_over_{parameter}", caption, partial(plot_sensitivity, curve, unit=pairs.unit)
            )


def gallery(findings: Findings) -> dict[str, list[Picture]]:
    """Return the pictures under their headings. Those of the data use the first delta and all pairs."""
    sections = {
        "The groups side by side": list(_of_groups(findings)),
        "The methods side by side": list(_forests(findings)),
    }
    if (pairs := findings.pairs) is not None:
        settings = findings.settings
        sections["Curves and pairs"] = list(_of_data(pairs, settings["tau"], settings["delta"][0], settings["tau2"]))
        sections["Resampling and influence"] = list(_of_results(pairs, leading_results(findings)[:2]))
        # The sensitivity figures mark their own doubtful points.
        with warnings.catch_warnings(action="ignore", category=AnalysisWarning):
            sections["Sensitivity (exploratory)"] = list(_of_sensitivity(pairs, findings))
    return {heading: pictures for heading, pictures in sections.items() if pictures}
