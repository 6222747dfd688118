"""The older methods that the paper's study simulates."""

from jpaired.classical._counts import midrank_rule
from jpaired.classical._kaplan_meier import kaplan_meier_rule, sort_ratios
from jpaired.data.pairs import Observations
from jpaired.results.rules import Rule


def simulated_rules(data: Observations, delta: float, null: float) -> dict[str, Rule]:
    count = midrank_rule(data, delta, null)
    curve, _, _ = kaplan_meier_rule(sort_ratios(data, delta, by_first_time=False), null, "log-log")
    return {
        "kaplan_meier_log-log": curve,
        "midrank_binomial": count,
        "midrank_wald": count.wald(),
    }
