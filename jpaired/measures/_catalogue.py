"""The list of measures."""

import inspect
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from jpaired._support import checks
from jpaired._support.errors import InputError
from jpaired._support.wording import capitalised
from jpaired.estimands import Measure
from jpaired.inference import Test
from jpaired.measures._hazard_ratio import HAZARD_RATIO
from jpaired.measures._model import WeibullModel
from jpaired.measures._rmst._measure import RMST_DIFFERENCE, RMST_RATIO
from jpaired.measures._rte._measure import RTE
from jpaired.measures._survival_difference import SURVIVAL_DIFFERENCE
from jpaired.measures._win_ratio import WIN_RATIO
from jpaired.options import Parameters
from jpaired.results.wording import METHOD_NAMES, MeasureWords

MEASURES = {
    measure.name: measure
    for measure in (RTE, RMST_DIFFERENCE, RMST_RATIO, SURVIVAL_DIFFERENCE, WIN_RATIO, HAZARD_RATIO)
}
PAPERS_MEASURES = (RTE.name, RMST_DIFFERENCE.name, RMST_RATIO.name)


class _OlderMeasure(NamedTuple):
    """What the older methods estimate: P(T2 / T1 > delta), with no horizon. It shares the null of `beside`."""

    words: MeasureWords
    beside: Measure

    def truth(self, model: WeibullModel) -> float:
        return model.wins(math.inf)


OLDER = _OlderMeasure(
    MeasureWords("ratio_probability", "Ratio probability", "ratio probability", older=True, axis=RTE.axis), RTE
)


def measure_named(name: object, option: str = "measure") -> Measure:
    return MEASURES[checks.choice(option, name, MEASURES)]


def all_methods() -> tuple[str, ...]:
    return tuple(dict.fromkeys(method for measure in MEASURES.values() for method in measure.methods))


def words_for(name: str) -> MeasureWords:
    return (OLDER if name == OLDER.words.name else MEASURES[name]).words


def true_value(name: str, model: WeibullModel) -> float:
    return (OLDER if name == OLDER.words.name else MEASURES[name]).truth(model)


def name_of_test(row: Mapping[str, Any]) -> str:
    """Name a row of a simulation."""
    return METHOD_NAMES.get(row["method"]) or f"{capitalised(words_for(row['measure']).short)}, {row['method']}"


class Nulls(NamedTuple):
    """Each measure's null value, and the option that it came from."""

    values: dict[str, Any]
    options: dict[str, str]

    def test(self, measure: Measure, options: Parameters) -> Test:
        return Test(
            measure, options, measure.check_null(self.options[measure.name], self.values[measure.name], options)
        )

    def unused(self, names: Collection[str]) -> list[str]:
        """Return the options that were set for measures other than these."""
        idle = (
            name for name, measure in MEASURES.items() if name not in names and self.values[name] != measure.no_effect
        )
        return [self.options[name] for name in idle]


def gather_nulls(by_option: Mapping[str, object], by_name: Mapping[str, object] | None) -> Nulls:
    """`by_option` holds the values of the measures' own null options, and `by_name` those given as `nulls`."""
    if not (by_name is None or isinstance(by_name, Mapping)):
        raise InputError(f"nulls must be a dict from measures to their null values, not {by_name!r}.")
    nulls = Nulls({}, {})
    for name, measure in MEASURES.items():
        option = measure.null_option or f"nulls[{name!r}]"
        nulls.values[name], nulls.options[name] = (
            checks.number(option, by_option.get(option, measure.no_effect)),
            option,
        )
    for name, value in (by_name or {}).items():
        if nulls.values[name := measure_named(name, "nulls").name] not in (MEASURES[name].no_effect, value):
            raise InputError(f"Both {nulls.options[name]} and nulls set the null of {name}. Give it once.")
        nulls.options[name] = f"nulls[{name!r}]"
        nulls.values[name] = checks.number(nulls.options[name], value)
    return nulls


def idle_options(measures: Sequence[Measure], **given: object) -> list[str]:
    """Return the options that were changed from their defaults, though none of these measures takes them."""
    defaults = inspect.signature(Measure.options).parameters
    taken = {name for measure in measures for name in measure.takes}
    return [name for name, value in given.items() if name not in taken and value != defaults[name].default]


def refuse_idle_options(measure: Measure, **given: object) -> None:
    if idle := idle_options([measure], **given):
        raise InputError(f"The {measure.words.short} does not depend on {idle[0]}. Leave it out.")


_IDLE = "No effect on the chosen tests: "


def idle_note(options: Sequence[str]) -> list[str]:
    return [f"{_IDLE}{option}." for option in options]


def idle_in_all(runs: Sequence[Sequence[str]]) -> list[str]:
    """Join the notes of several runs. An option is idle only if it is so in each."""
    return [note for run in runs for note in run if not note.startswith(_IDLE) or all(note in own for own in runs)]
