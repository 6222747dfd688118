"""Older estimators of P(T2 / T1 > delta), for comparison. Under censoring they can miss their nominal level.

All need observed first times, and all take `delta`, `null`, `alternative` and `confidence_level` as `jpaired.rte`
does. Each result has a note of the kind "caveat", which says what the method estimates and why it can mislead.
"""

from jpaired.classical._counts import midrank, von_hoff
from jpaired.classical._frailty import weibull_frailty
from jpaired.classical._kaplan_meier import kaplan_meier, kernel_kaplan_meier
from jpaired.classical._kaplan_meier import simulated_rules as simulated_rules

__all__ = ["kaplan_meier", "kernel_kaplan_meier", "midrank", "von_hoff", "weibull_frailty"]
