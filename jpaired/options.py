"""The one home of a run's options."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jpaired import defaults
from jpaired._support import checks
from jpaired._support.notes import Note

ALTERNATIVES = ("two-sided", "greater", "less")
RESAMPLING_METHODS = ("permutation", "bootstrap")
METHODS = (*RESAMPLING_METHODS, "asymptotic")
LEVEL_ORDERS = ("alphabetical", "declared")
TRANSFORMS = ("identity", "logit", "loglog")
# The value of the probability that is left over where follow-up ends early.
TAILS = {"drop": 0.0, "tie": 0.5}
# The power of 1 - leverage by which each sandwich divides a residual.
SANDWICHES = {"HC3": 1.0, "HC2": 0.5, "HC0": 0.0}

_MAX_RUNS = 10**6


class NullValue(NamedTuple):
    """A measure's value under the null hypothesis. `keyword` is how the user gave it, for messages and settings."""

    measure: str
    keyword: str
    value: float
    no_effect: float


class TrueValue(NamedTuple):
    """A measure's value in a scenario. `error` is None unless it comes from a large sample."""

    value: float
    error: float | None = None
    notes: tuple[Note, ...] = ()


class Parameters(NamedTuple):
    """The options that decide what one test estimates, with tau2 filled in. Those that it does not take are None."""

    tau: Any = None
    delta: Any = None
    tau2: Any = None
    tail: Any = None
    transform: Any = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """What the user asked for. Each entry point makes one from its keywords, and passes it down whole.

    Values are checked here, also after `dataclasses.replace`. Names of measures, methods and links are checked by
    the entry point, which knows what is on offer.
    """

    # What is estimated.
    measures: tuple[str, ...] = defaults.MEASURES
    functionals: Mapping[str, Any] = field(default_factory=dict)  # those of the measures that are users' own
    tau: float | None = None
    deltas: tuple[float, ...] = (defaults.DELTA,)
    tau2: float | None = None
    tail: str = defaults.TAIL
    transform: str = defaults.TRANSFORM

    # What is asked. A measure without a null value is tested against no effect.
    nulls: tuple[NullValue, ...] = ()
    alternative: str = defaults.ALTERNATIVE
    confidence_level: float = defaults.CONFIDENCE_LEVEL

    # How it is answered.
    methods: tuple[str, ...] = (defaults.METHOD,)
    n_resamples: int = defaults.N_RESAMPLES
    seed: int = defaults.SEED
    precision: float | None = None
    progress: bool = False
    batch_size: int | None = None

    # For groups and factors.
    levels: str = defaults.LEVELS

    # For a report.
    classical: bool = defaults.CLASSICAL
    by: Any = None
    reference: str | None = None
    simultaneous: bool = False
    title: str | None = None
    input: Mapping[str, Any] | None = None

    # For a regression.
    formula: str | None = None
    link: str | None = None
    variance: str = defaults.VARIANCE
    strata: Any = None
    drop_incomplete: bool = False

    # For a simulation.
    n_runs: int = defaults.COVERAGE_RUNS
    alpha: float = defaults.ALPHA
    truths: Mapping[str, TrueValue] = field(default_factory=dict)

    def __post_init__(self) -> None:
        checked = vars(self)  # the way into a frozen dataclass
        if self.tau is not None:
            checked["tau"] = checks.positive("tau", self.tau, infinite=True)
        checked["deltas"] = tuple(dict.fromkeys(checks.positive("delta", delta) for delta in self.deltas))
        if self.tau2 is not None:
            checked["tau2"] = checks.positive("tau2", self.tau2, infinite=True)
        checked["tail"] = checks.choice("tail", self.tail, TAILS)
        checked["transform"] = checks.choice("transform", self.transform, TRANSFORMS)
        checked["nulls"] = tuple(null._replace(value=checks.number(null.keyword, null.value)) for null in self.nulls)
        checked["alternative"] = checks.choice("alternative", self.alternative, ALTERNATIVES)
        checked["confidence_level"] = checks.fraction("confidence_level", self.confidence_level)
        checked["n_resamples"] = checks.whole_number("n_resamples", self.n_resamples, 1, checks.MAX_RESAMPLES)
        if self.precision is not None:
            checked["precision"] = checks.fraction("precision", self.precision)
        if self.batch_size is not None:
            checked["batch_size"] = checks.whole_number("batch_size", self.batch_size, 1, checks.MAX_RESAMPLES)
        checked["levels"] = checks.choice("levels", self.levels, LEVEL_ORDERS)
        checked["variance"] = checks.choice("variance", self.variance, SANDWICHES)
        checked["n_runs"] = checks.whole_number("n_runs", self.n_runs, 2, _MAX_RUNS)
        checked["alpha"] = checks.fraction("alpha", self.alpha)

    @property
    def sides(self) -> int:
        return sides_of(self.alternative)

    def nulls_by_measure(self) -> dict[str, NullValue]:
        return {null.measure: null for null in self.nulls}

    def idle(self, used: Collection[str], usual_resamples: int | None = None) -> list[str]:
        """Name the options that were changed from their defaults, though they have no effect.

        `used` comes from the measures' `uses`. The number of resamples counts only where its default is given.
        """
        idle = []
        for null in self.nulls_by_measure().values():
            if null.value != null.no_effect and f"null of {null.measure}" not in used:
                idle.append(null.keyword)
        is_changed = {
            "delta": self.deltas != (defaults.DELTA,),
            "tau2": self.tau2 is not None,
            "tail": self.tail != defaults.TAIL,
            "transform": self.transform != defaults.TRANSFORM,
            "n_resamples": usual_resamples not in (None, self.n_resamples),
        }
        chosen = [name for name in is_changed if is_changed[name]]
        if self.measures != defaults.MEASURES:
            chosen += [f"measure {measure}" for measure in self.measures]
        chosen += [f"method {method}" for method in self.methods]
        return idle + [name for name in chosen if name not in used]


def sides_of(alternative: str) -> int:
    return 2 if alternative == "two-sided" else 1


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
