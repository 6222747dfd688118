"""A scenario's true values."""

from dataclasses import dataclass, fields
from typing import Any

from jpaired._support.record import Record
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

    def __getitem__(self, name: str) -> Any:
        if name in vars(self) or name not in MEASURES or "_model" not in vars(self):
            return vars(self)[name]
        return true_value(name, vars(self)["_model"])

    def __getattr__(self, name: str) -> Any:
        if name not in MEASURES or "_model" not in vars(self):
            raise AttributeError(f"Truth has no measure {name!r}.")
        return self[name]


def truth_of(model: WeibullModel) -> Truth:
    truth = Truth(**{item.name: true_value(item.name, model) for item in fields(Truth)})
    vars(truth)["_model"] = model
    return truth
