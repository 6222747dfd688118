"""The RMSTs of many data sets at once, and their decision rules. An analysis is the case of one data set."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jpaired import core
from jpaired.grid import sort_for_rmst, unsort
from jpaired.inference import _rmst_statistic
from jpaired.inference._plan import Plan, references
from jpaired.inference._reference import Floats
from jpaired.inference._rules import Studentized
from jpaired.inference._scales import without_rounding
from jpaired.pairs import Observations
from jpaired.resampling._fits import float64_program
from jpaired.resampling._layout import capacity_for

NO_EFFECT = {"rmst_difference": 0.0, "rmst_ratio": 1.0}


class Contrast(NamedTuple):
    """For the ratio, the standard error and the influence values are those of its logarithm."""

    estimate: Floats
    standard_error: Floats
    influence: Floats


class RmstFit(NamedTuple):
    padded: core.RmstGrid
    n: int
    mean1: Floats
    mean2: Floats
    contrasts: dict[str, Contrast]


@float64_program
def _paired_rmsts(grids: core.RmstGrid, n: jax.Array) -> core.PairedRmst:
    return jax.vmap(lambda grid: core.paired_rmst(grid, _rmst_statistic.real_pairs(grid, n)))(grids)


def pad_grid(grid: core.RmstGrid, n: int) -> core.RmstGrid:
    """Append pairs that get no weight, with their rows after all real ones."""
    extra = np.arange(2 * n, 2 * capacity_for(n))

    def extend(values: NDArray[Any], filling: NDArray[Any]) -> NDArray[Any]:
        return np.concatenate([values, np.broadcast_to(filling, (*np.shape(grid.tau), *filling.shape))], -1)

    fillings = (np.zeros(extra.size), np.zeros(extra.size, bool), extra // 2, extra % 2 == 1, extra.reshape(-1, 2).T)
    return core.RmstGrid._make([*map(extend, grid, fillings), grid.tau])


def fit_rmst(data: Observations, tau: float) -> RmstFit:
    grid, order = sort_for_rmst(data, tau)
    n = order.shape[-1]
    padded = pad_grid(grid, n)
    fit = _paired_rmsts(padded, np.int64(n))

    def contrast(estimate: Floats, moments: Any, size: Floats | float) -> Contrast:
        error = without_rounding(np, np.sqrt(moments.variance), size)
        return Contrast(estimate, error, unsort(moments.influence[:, :n], order))

    defined = (fit.rmst1 > 0) & (fit.rmst2 > 0)
    ratio = np.divide(fit.rmst2, fit.rmst1, out=np.full(len(order), np.nan), where=defined)
    contrasts = {
        "rmst_difference": contrast(fit.difference.estimate, fit.difference, fit.rmst1 + fit.rmst2),
        "rmst_ratio": contrast(ratio, fit.log_ratio, 1.0),
    }
    return RmstFit(padded, n, fit.rmst1, fit.rmst2, contrasts)


def rmst_rules(fit: RmstFit, nulls: Mapping[str, float], plan: Plan) -> dict[str, Studentized]:
    """Return a rule for each measure in `nulls`, all from one pass over the resamples."""
    permute = plan.method == "permutation"
    statistic = (_rmst_statistic.permuted if permute else _rmst_statistic.bootstrapped)(tuple(nulls))
    sizes = np.full(len(fit.mean1), fit.n)
    centres = np.stack([fit.contrasts["rmst_difference"].estimate, np.log(fit.contrasts["rmst_ratio"].estimate)])
    data = _rmst_statistic.RmstData(fit.padded, sizes, *(np.zeros_like(centres) if permute else centres))
    tau = float(fit.padded.tau[0])
    scales: dict[str, tuple[str, tuple[float, float], Floats | float]] = {
        "rmst_difference": ("identity", (-tau, tau), fit.mean1 + fit.mean2),
        "rmst_ratio": ("log", (0.0, np.inf), 1.0),
    }
    rules = {}
    for measure, reference in zip(nulls, references(plan, statistic, data, fit.n, sizes), strict=True):
        (estimate, error, _), (scale, limits, size) = fit.contrasts[measure], scales[measure]
        centre = NO_EFFECT[measure] if permute else None
        rules[measure] = Studentized(estimate, error, nulls[measure], scale, limits, reference, size, centre)
    return rules
