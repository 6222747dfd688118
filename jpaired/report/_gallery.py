"""The figures of the HTML page, with their captions."""

import base64
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jpaired.inference._result import Result
from jpaired.inference._wording import SHORT_NAMES
from jpaired.pairs import Pairs
from jpaired.report._findings import Findings
from jpaired.report._plot_data import plot_incidence, plot_pairs, plot_survival, plot_swimmer
from jpaired.report._plot_results import (
    forest_rows,
    forest_size,
    plot_forest,
    plot_influence,
    plot_resampling,
    plot_sensitivity,
)
from jpaired.report._sensitivity import sensitivity
from jpaired.report._style import image

_HALF, _WIDE = (5.0, 3.9), (8.0, 4.8)
_POINTS = 16


class Picture(NamedTuple):
    caption: str
    source: str
    wide: bool


def _picture(caption: str, plot: Callable[..., Any], size: tuple[float, float] = _HALF) -> Picture:
    svg = image(lambda figure: plot(ax=figure.subplots()), size, "svg")
    return Picture(caption, f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}", wide=size != _HALF)


def _forests(findings: Findings) -> Iterator[Picture]:
    has_groups = any(result.group is not None for result in findings.results)
    shown = [*findings.valid, *(result for result in findings.classical if result.group is None)]
    for measure in ("rte", "rmst_difference")[: 1 + has_groups]:
        if rows := forest_rows(shown, measure):
            caption = f"The {SHORT_NAMES[measure]} with its two-sided interval."
            if measure == "rte" and findings.classical:
                caption += " The older methods estimate a related probability, with no horizon."
            caption += " Subgroups are unadjusted for multiplicity." * has_groups
            yield _picture(caption, partial(plot_forest, rows, measure=measure), forest_size(len(rows)))


def _of_data(pairs: Pairs, tau: float, delta: float, tau2: float) -> Iterator[Picture]:
    caption = "Kaplan-Meier curves. The shaded area under each is its restricted mean survival time (RMST)."
    if math.isfinite(tau):
        yield _picture(caption, partial(plot_survival, pairs, tau), _WIDE)
    caption = "Both times of each pair. The second time wins where its bar passes the circle."
    yield _picture(
        caption, partial(plot_swimmer, pairs, delta=delta), (8.0, float(np.clip(1.5 + len(pairs) / 9, 3, 7)))
    )
    caption = "The pairs; above the line the second time wins. A censored time is a lower limit. Equal pairs overlap."
    yield _picture(caption, partial(plot_pairs, pairs, delta=delta))
    caption = "The probabilities that the second time has won, lost or tied. At the end, the RTE is win + tie / 2."
    yield _picture(caption, partial(plot_incidence, pairs, tau, delta=delta, tau2=tau2))


def _of_results(pairs: Pairs, results: list[Result]) -> Iterator[Picture]:
    for result in results:
        name = SHORT_NAMES[result.measure]
        if result.null_distribution is not None:
            yield _picture(
                f"The {name}'s resampling distribution, and the observed statistic.", partial(plot_resampling, result)
            )
        caption = f"Each pair's influence: about how far the {name} would fall without it. The largest are named."
        yield _picture(caption, partial(plot_influence, result, ids=pairs.ids))


def _of_sensitivity(pairs: Pairs, findings: Findings, firsts: dict[str, Result]) -> Iterator[Picture]:
    rte, tau = firsts["rte"], findings.settings["tau"]
    delta = findings.settings["delta"][0]
    level: dict[str, Any] = {"confidence_level": rte.confidence_level}
    for_rte: dict[str, Any] = {
        "tau2": findings.settings["tau2"],
        "tail": rte.tail,
        "transform": rte.transform,
        "null": rte.null,
    }
    deltas = np.linspace(min(0.5, delta), max(2.0, delta), _POINTS).tolist()
    curves = [sensitivity(pairs, tau, delta=deltas, **for_rte, **level)]
    for measure, result in firsts.items() if math.isfinite(tau) else ():
        options = {**for_rte, "delta": delta} if measure == "rte" else {"null": result.null}
        curves.append(
            sensitivity(pairs, np.linspace(tau / 4, 1.5 * tau, _POINTS).tolist(), measure=measure, **options, **level)
        )
    for curve in curves:
        name, own = SHORT_NAMES[curve.results[0].measure], tau if curve.parameter == "tau" else delta
        caption = f"The {name} over {curve.parameter}, with asymptotic intervals. The analysis used {own:g}."
        yield _picture(caption, partial(plot_sensitivity, curve))


def gallery(findings: Findings) -> dict[str, list[Picture]]:
    """Return the pictures under their headings. Those of the data use the first delta and all pairs."""
    sections = {"The methods side by side": list(_forests(findings))}
    if (pairs := findings.pairs) is not None:
        firsts: dict[str, Result] = {}
        for result in findings.valid:
            if result.group is None:
                firsts.setdefault(result.measure, result)
        rte, settings = firsts["rte"], findings.settings
        sections["The data"] = list(_of_data(pairs, settings["tau"], settings["delta"][0], rte.tau2 or math.inf))
        sections["Resampling and influence"] = list(_of_results(pairs, list(firsts.values())[:2]))
        sections["Sensitivity (exploratory)"] = list(_of_sensitivity(pairs, findings, firsts))
    return sections
