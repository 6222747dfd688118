"""Names and number formats that results, tables and figures share."""

import math
from typing import NamedTuple


class Words(NamedTuple):
    """What a result needs to know of its measure in order to show itself.

    Attributes:
        short: the name in tables and in the middle of a sentence.
        logarithmic: whether the standard error is that of the logarithm.
        falls: whether a longer second time makes it smaller.
        in_time: whether it has the unit of the times.
        older: whether it belongs to the older methods.
        axis: the label of an axis that it shares with other measures.
    """

    name: str
    title: str
    short: str
    logarithmic: bool = False
    falls: bool = False
    in_time: bool = False
    older: bool = False
    axis: str | None = None

    def side(self, alternative: str) -> str:
        """Turn "greater", a longer second time, into the way in which this measure then moves."""
        return {"greater": "less", "less": "greater"}.get(alternative, alternative) if self.falls else alternative


METHOD_NAMES = {
    "von_hoff": "von Hoff",
    "von_hoff_dropping_undecided": "von Hoff (decided pairs)",
    "kaplan_meier_log-log": "Kaplan-Meier (log-log)",
    "kaplan_meier_log": "Kaplan-Meier (log)",
    "midrank_binomial": "Midranks (binomial)",
    "midrank_wald": "Midranks (Wald)",
    "weibull_frailty": "Weibull frailty",
    "kernel_kaplan_meier": "Kernel Kaplan-Meier",
}
ALTERNATIVE_WORDS = {"two-sided": "differs from", "greater": "is above", "less": "is below"}


def method_name(method: str) -> str:
    return METHOD_NAMES.get(method, method)


def figure(value: float) -> str:
    if math.isnan(value):
        return "n/a"
    if 1e-3 <= abs(value) < 1e6 or value == 0:
        return f"{value:.4f}" if abs(value) < 100 else f"{value:.2f}"
    return f"{value:.3g}"


def span(low: float, high: float) -> str:
    return "n/a" if math.isnan(low) else f"[{figure(low)}, {figure(high)}]"


def pvalue_text(pvalue: float) -> str:
    if pvalue == 0:
        return "< 1e-300"
    return f"{pvalue:.1e}" if pvalue < 1e-4 else figure(pvalue) if math.isnan(pvalue) else f"{pvalue:.4f}"


def percent(level: float) -> str:
    return f"{100 * level:.6g}%"


def times(delta: float, name: str) -> str:
    return name if delta == 1 else f"{delta:g} x {name}"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def with_unit(value: float | str, unit: str | None) -> str:
    text = value if isinstance(value, str) else f"{value:g}"
    return text if unit is None else f"{text} {unit.removesuffix('s') if text == '1' else unit}"


def cut_at(horizon: float, unit: str | None) -> str:
    return "not cut" if math.isinf(horizon) else f"cut at {with_unit(horizon, unit)}"
