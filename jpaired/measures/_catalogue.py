"""The list of measures."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from jpaired._support import checks
from jpaired._support.errors import InputError, OptionError
from jpaired._support.wording import capitalised
from jpaired.estimands import Measure
from jpaired.measures._hazard_ratio import HAZARD_RATIO
from jpaired.measures._model import WeibullModel
from jpaired.measures._rmst._measure import RMST_DIFFERENCE, RMST_RATIO
from jpaired.measures._rte._measure import RTE
from jpaired.measures._survival_difference import SURVIVAL_DIFFERENCE
from jpaired.measures._win_ratio import WIN_RATIO
from jpaired.options import NullValue
from jpaired.results.wording import METHOD_NAMES, MeasureWords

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
        name="ratio_probability", title="Ratio probability", short="ratio probability", older=True, axis=RTE.axis
    ),
    beside=RTE,
)


def measure_named(name: object, option: str = "measure") -> Measure:
    return MEASURES[checks.choice(option, name, MEASURES)]


def all_methods() -> tuple[str, ...]:
    return tuple(dict.fromkeys(method for measure in MEASURES.values() for method in measure.methods))


def words_for(name: str) -> MeasureWords:
    return OLDER.words if name == OLDER.name else MEASURES[name].words


def true_value(name: str, model: WeibullModel) -> float:
    return OLDER.truth(model) if name == OLDER.name else MEASURES[name].truth(model)


def name_of_test(row: Mapping[str, Any]) -> str:
    """Name a row of a simulation."""
    if row["method"] in METHOD_NAMES:
        return METHOD_NAMES[row["method"]]
    return f"{capitalised(words_for(row['measure']).short)}, {row['method']}"


def gather_nulls(
    rte: float, difference: float, ratio: float, nulls: Mapping[str, float] | None, rte_keyword: str = "null"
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
    for name, value in (nulls or {}).items():
        gathered.append(measure_named(name, "nulls").null_value(value, f"nulls[{name!r}]"))
        for other in by_keyword:
            if other.measure == name and other.value not in (other.no_effect, value):
                raise InputError(f"Both {other.keyword} and nulls set the null of {name}. Give it once.")
    order = list(MEASURES)
    return tuple(sorted(gathered, key=lambda null: order.index(null.measure)))
