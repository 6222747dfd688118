"""A scenario's true values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from jpaired._support import checks
from jpaired._support.errors import OptionError
from jpaired._support.tabular import Record
from jpaired.measures import MEASURES, WeibullModel, true_value


@dataclass(frozen=True)
class Truth(Record):
    """The true value of each measure. `ratio_probability` is P(T2 > delta T1), with no horizon.

    The other measures, such as `truth.win_ratio`, are worked out when they are asked for.
    """

    rte: float
    ratio_probability: float
    rmst_difference: float
    rmst_ratio: float

    def _can_work_out(self, name: str) -> bool:
        return name in MEASURES and "_model" in vars(self)

    def __getitem__(self, name: str) -> Any:
        stored = vars(self)
        if name not in stored and self._can_work_out(name):
            return true_value(name, stored["_model"])
        return stored[name]

    def __getattr__(self, name: str) -> Any:
        if not self._can_work_out(name):
            raise AttributeError(f"Truth has no measure {name!r}.")
        return self[name]


def truth_of(model: WeibullModel) -> Truth:
    truth = Truth(**{field.name: true_value(field.name, model) for field in fields(Truth)})
    # The model is no field, so that it is neither printed nor compared.
    vars(truth)["_model"] = model
    return truth


def truth_from(known: Mapping[str, float]) -> Truth:
    truth = Truth(**{field.name: known.get(field.name, math.nan) for field in fields(Truth)})
    vars(truth).update(dict.fromkeys(MEASURES, math.nan), **known)
    return truth


def checked_truth(truth: object) -> dict[str, float]:
    if truth is None:
        return {}
    if not isinstance(truth, Mapping) or not all(isinstance(name, str) for name in truth):
        raise OptionError("truth", f"must be a dict from the names of measures to their true values, not {truth!r}.")
    return {name: checks.number(f"truth[{name!r}]", value) for name, value in truth.items()}
