"""Names and number formats that results, tables and figures share."""

import math
from collections.abc import Mapping
from typing import Any

MEASURE_NAMES = {
    "rte": "Relative treatment effect",
    "rmst_difference": "RMST difference",
    "rmst_ratio": "RMST ratio",
    "ratio_probability": "Ratio probability",
}
SHORT_NAMES = MEASURE_NAMES | {"rte": "RTE"}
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
    return f"{pvalue:.1e}" if 0 < pvalue < 1e-4 else figure(pvalue) if math.isnan(pvalue) else f"{pvalue:.4f}"


def percent(level: float) -> str:
    return f"{100 * level:.6g}%"


def times(delta: float, name: str) -> str:
    return name if delta == 1 else f"{delta:g} x {name}"


def name_of_test(row: Mapping[str, Any]) -> str:
    """Name a row of a simulation."""
    return METHOD_NAMES.get(row["method"]) or f"{SHORT_NAMES[row['measure']]}, {row['method']}"
