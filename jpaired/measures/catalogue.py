"""The list of measures, and how a user's choice of measures, functionals and null values is looked up in it."""

import inspect
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jpaired import defaults
from jpaired._support import checks
from jpaired._support.errors import InputError, OptionError
from jpaired._support.wording import capitalised
from jpaired.estimands.functional import Functional, FunctionalMeasure, measure_of
from jpaired.estimands.measure import Estimand, Measure
from jpaired.measures.hazard_ratio import HAZARD_RATIO
from jpaired.measures.rmst import RMST_DIFFERENCE, RMST_RATIO
from jpaired.measures.rte import RTE
from jpaired.measures.survival_difference import SURVIVAL_DIFFERENCE
from jpaired.measures.weibull import WeibullModel
from jpaired.measures.win_ratio import WIN_RATIO
from jpaired.options import NullValue, Options
from jpaired.results.words import METHOD_NAMES, MeasureWords, functional_words

MEASURES = {
    measure.name: measure
    for measure in (RTE, RMST_DIFFERENCE, RMST_RATIO, SURVIVAL_DIFFERENCE, WIN_RATIO, HAZARD_RATIO)
}


class _OlderMeasure(NamedTuple):
    """What the older methods estimate: P(T2 / T1 > delta), with no horizon. It shares the null of `beside`."""

    words: MeasureWords
    beside: Measure

    @property
    def name(self) -> str:
        return self.words.name

    def truth(self, model: WeibullModel) -> float:
        return model.wins(math.inf)

    def uses(self) -> set[str]:
        return {f"measure {self.name}", f"null of {self.beside.name}", "delta"}


OLDER = _OlderMeasure(
    MeasureWords(
        name="ratio_probability", title="Ratio probability", short="ratio probability", older=True, axis=RTE.text.axis
    ),
    beside=RTE,
)


# From what a user gives to estimands and null values.


def chosen_measure(given: object, option: str = "measure") -> Estimand:
    """Return the estimand for a measure's name or function, or for a user's functional."""
    if not callable(given):
        return MEASURES[checks.choice(option, given, MEASURES)]
    if inspect.isfunction(given) and (given.__module__ or "").startswith("jpaired."):  # such as jp.rte
        return MEASURES[checks.choice(option, given.__name__, MEASURES)]
    return measure_of(given)


def _functionals_among(measures: Iterable[Estimand]) -> dict[str, FunctionalMeasure]:
    return {measure.name: measure for measure in measures if isinstance(measure, FunctionalMeasure)}


def chosen_measures(
    given: object, also: Collection[str] = (), option: str = "measures"
) -> tuple[tuple[str, ...], dict[str, FunctionalMeasure]]:
    """Return the names, and the users' functionals among them. `also` are further names that are on offer."""
    names = []
    measures = []
    for entry in checks.one_or_more(option, given):
        if callable(entry):
            measures.append(chosen_measure(entry, option))
            names.append(measures[-1].name)
        else:
            names.append(checks.choice(option, entry, (*MEASURES, *also)))
    functionals = _functionals_among(measures)
    for name in functionals:
        if names.count(name) > 1 or name == OLDER.name:
            raise InputError(f"Two measures are named {name!r}. Rename one, or give jp.Functional(function, name=...).")
    return tuple(dict.fromkeys(names)), functionals


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuresOptions(Options):
    """The options of several measures' tests. `functionals` holds those of the `measures` that are users' own."""

    measures: tuple[str, ...] = defaults.MEASURES
    functionals: Mapping[str, FunctionalMeasure] = field(default_factory=dict)

    def _measures_chosen(self) -> tuple[str, ...]:
        return () if self.measures == defaults.MEASURES else self.measures


def as_given(measure: Estimand) -> str | Functional:
    """Undo `chosen_measure`, for the settings that repeat a run."""
    return measure.functional if isinstance(measure, FunctionalMeasure) else measure.name


def measure_in(options: MeasuresOptions, name: str) -> Estimand:
    return options.functionals[name] if name in options.functionals else MEASURES[name]


def all_methods() -> tuple[str, ...]:
    return tuple(dict.fromkeys(method for measure in MEASURES.values() for method in measure.methods))


def gather_nulls(
    rte: float,
    difference: float,
    ratio: float,
    nulls: Mapping[str, float] | None,
    functionals: Mapping[str, Estimand],
    rte_keyword: str = "null",
) -> tuple[NullValue, ...]:
    """Join the three keywords for null values and the dict `nulls`, in the order of the measures."""
    if not (nulls is None or isinstance(nulls, Mapping)):
        raise OptionError("nulls", f"must be a dict from measures to their null values, not {nulls!r}.")
    by_keyword = [
        RTE.null_value(rte, rte_keyword),
        RMST_DIFFERENCE.null_value(difference, "null_difference"),
        RMST_RATIO.null_value(ratio, "null_ratio"),
    ]
    gathered = list(by_keyword)
    offered = {**MEASURES, **functionals}
    for name, value in (nulls or {}).items():
        measure = offered[checks.choice("nulls", name, offered)]
        gathered.append(measure.null_value(value, f"nulls[{name!r}]"))
        for other in by_keyword:
            if other.measure == name and other.value not in (other.no_effect, value):
                raise InputError(f"Both {other.keyword} and nulls set the null of {name}. Give it once.")
    order = list(offered)
    return tuple(sorted(gathered, key=lambda null: order.index(null.measure)))


# From a measure's name to its words and its true value.


def _built_in_words(name: str) -> MeasureWords:
    return OLDER.words if name == OLDER.name else MEASURES[name].words


def words_for(name: str, options: MeasuresOptions) -> MeasureWords:
    return options.functionals[name].words if name in options.functionals else _built_in_words(name)


def words_of_stored(result: Mapping[str, Any]) -> MeasureWords:
    if result.get("functional"):
        return functional_words(result["measure"], result["transform"])
    return _built_in_words(result["measure"])


def true_value(name: str, model: WeibullModel) -> float:
    return OLDER.truth(model) if name == OLDER.name else MEASURES[name].truth(model)


def name_of_test(row: Mapping[str, Any]) -> str:
    """Name a row of a simulation."""
    if row["method"] in METHOD_NAMES:
        return METHOD_NAMES[row["method"]]
    name = row["measure"]
    is_built_in = name in (*MEASURES, OLDER.name)
    short = _built_in_words(name).short if is_built_in else name
    return f"{capitalised(short)}, {row['method']}"
