"""Options as they are stored: under the released keywords, with which a run can be repeated."""

from typing import Any

import numpy as np

from jpaired.options import defaults
from jpaired.options._options import Options

_NULL_KEYWORDS = {
    "null": defaults.NULL_RTE,
    "null_difference": defaults.NULL_DIFFERENCE,
    "null_ratio": defaults.NULL_RATIO,
}


def _as_given(options: Options) -> list[Any]:
    """Return each measure's name, or the user's function."""
    return [options.functionals[name].functional if name in options.functionals else name for name in options.measures]


def report_settings(options: Options) -> dict[str, Any]:
    """Return the keywords of `analyze`."""
    nulls_by_keyword = dict(_NULL_KEYWORDS)
    nulls_by_measure = {}
    for null in options.nulls:
        if null.keyword in _NULL_KEYWORDS:
            nulls_by_keyword[null.keyword] = null.value
        else:
            nulls_by_measure[null.measure] = null.value
    settings: dict[str, Any] = {
        "tau": options.tau,
        "delta": list(options.deltas),
        "tau2": options.tau2,
        "method": list(options.methods),
        "n_resamples": options.n_resamples,
        "seed": options.seed,
        "alternative": options.alternative,
        "confidence_level": options.confidence_level,
        **nulls_by_keyword,
        "tail": options.tail,
        "transform": options.transform,
        "classical": options.classical,
    }
    # Options that release 0.1.0 lacked are recorded only where they are used.
    if options.measures != defaults.MEASURES or options.functionals:
        settings["measures"] = _as_given(options)
    if nulls_by_measure:
        settings["nulls"] = nulls_by_measure
    for name in ("precision", "reference", "simultaneous", "title", "input"):
        if getattr(options, name):
            settings[name] = getattr(options, name)
    if options.levels != defaults.LEVELS:
        settings["levels"] = options.levels
    if options.by is not None:
        settings["by"] = np.asarray(options.by).tolist()
    return settings


def regression_settings(options: Options) -> dict[str, Any]:
    """Return the keywords of `regress`."""
    [measure] = _as_given(options)
    [delta] = options.deltas
    settings: dict[str, Any] = {
        "formula": options.formula,
        "tau": options.tau,
        "measure": measure,
        "link": options.link,
        "delta": delta,
        "tau2": options.tau2,
        "tail": options.tail,
        "variance": options.variance,
        "drop_incomplete": options.drop_incomplete,
        "confidence_level": options.confidence_level,
    }
    if options.levels != defaults.LEVELS:
        settings["levels"] = options.levels
    if isinstance(options.strata, str):  # labels would be data about single patients
        settings["strata"] = options.strata
    return settings


def study_settings(options: Options) -> dict[str, Any]:
    """Return what a study folder records beside each scenario."""
    names = ("n_runs", "n_resamples", "seed", "measures", "methods", "tail", "transform", "confidence_level")
    return {name: getattr(options, name) for name in names}
