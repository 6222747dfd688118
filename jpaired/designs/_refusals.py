"""What a design rules out."""

import numpy as np

from jpaired._support.arrays import Floats
from jpaired.data import DataSets, Design
from jpaired.designs._rows import DesignRows, rows_of_successive
from jpaired.designs._successive import completed_for_probes
from jpaired.designs._weights import bound_to_pairs
from jpaired.estimands import Estimand, value_and_gradient
from jpaired.options import METHODS, Parameters
from jpaired.rules.scales import ROUNDING

NO_SWAPS = "Swaps are not valid for successive times."


def why_not_offered(design: Design, method: str) -> str | None:
    if design.is_plain or method in METHODS:
        return None
    offered = "'bootstrap' or 'asymptotic'" if design.successive else "'permutation', 'bootstrap' or 'asymptotic'"
    return f"The method {method!r} cannot allow for {design.name}. Give the method {offered}."


def why_no_units(design: Design) -> str | None:
    if design.n_clusters != 1:
        return None
    return "All pairs are in one cluster, which gives no standard error. At least two are needed, and ten are better."


def _values(measure: Estimand, sets: DataSets, parameters: Parameters, rows: DesignRows) -> Floats:
    """Return the estimate with all that is left over on each of the rows' added pairs in turn."""
    n_added = rows.source[-1] + 1 - sets.observations.time1.shape[-1]
    values = []
    for case in np.eye(n_added):
        bound = bound_to_pairs(measure, sets, parameters, rows, tuple(case))
        value, _ = value_and_gradient(bound, bound.real)
        values.append(value.item())
    return np.array(values)


def why_no_cases(measure: Estimand, sets: DataSets, parameters: Parameters, rows: DesignRows) -> str | None:
    """Probe whether the worst and the best case of successive times do bound a user's functional."""
    in_cases = _values(measure, sets, parameters, rows)
    probed = _values(measure, sets, parameters, rows_of_successive(sets, parameters, completed_for_probes))
    if np.isnan(in_cases).any():
        return "The functional is not defined in the worst or the best case of successive times."
    slack = 1e-5 * np.abs(in_cases[np.isfinite(in_cases)]).max(initial=0) + ROUNDING
    if not np.allclose(probed[:2], in_cases, rtol=0, atol=slack):
        return (
            "With successive times a functional must cut both times at a horizon, since follow-up cannot show the "
            "rest. Give it a parameter named tau, and use no second time beyond tau, or delta * tau."
        )
    if not np.all((in_cases.min() - slack <= probed) & (probed <= in_cases.max() + slack)):
        return (
            "The worst and the best case of successive times do not bound this functional. It must move one way as "
            "the second time grows, and the other way as the first does."
        )
    return None
