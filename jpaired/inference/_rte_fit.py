"""The RTE of many data sets at once, and its decision rules. An analysis is the case of one data set."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jpaired.core import RteGrid
from jpaired.core._rte import CENSORED, TIE, WIN, is_decided
from jpaired.grid import sort_for_rte, unsort
from jpaired.inference import _rte_statistic
from jpaired.inference._mean_mark import estimate_probability
from jpaired.inference._plan import Plan, references
from jpaired.inference._reference import Floats
from jpaired.inference._rules import Rule, probability_rule
from jpaired.inference._score import score_rule
from jpaired.pairs import Observations
from jpaired.resampling._layout import capacity_for, pad

TAILS = {"drop": 0.0, "tie": 0.5}
TRANSFORMS = ("identity", "logit", "loglog")


class RteFit(NamedTuple):
    grid: RteGrid
    tail: float
    estimate: Floats
    standard_error: Floats
    influence: Floats


def tail_for(method: str, tail: str) -> str:
    """The score interval rests on the even share."""
    return "tie" if method == "score" else tail


def fit_rte(data: Observations, tau: float, delta: float, tau2: float, tail: str) -> RteFit:
    grid = sort_for_rte(data, tau, delta, tau2)
    mark = (grid.outcome == WIN) + (grid.outcome == TIE) / 2
    estimate, error, influence = estimate_probability(grid.outcome != CENSORED, mark, TAILS[tail])
    return RteFit(grid, TAILS[tail], estimate, error, unsort(influence, grid.pair))


def masses(grid: RteGrid) -> Floats:
    """Return the probability on each row, and last S[n], which is left over when the last row is censored."""
    hazard = (grid.outcome != CENSORED) / np.arange(grid.outcome.shape[-1], 0, -1)
    return -np.diff(np.cumprod(1 - hazard, -1), prepend=1.0, append=0.0)


def rte_rule(fit: RteFit, null: float, transform: str, plan: Plan) -> Rule:
    if plan.method == "score":
        return score_rule(fit.estimate, fit.standard_error, masses(fit.grid), null)
    outcome = fit.grid.outcome
    n_sets, n = outcome.shape
    permute = plan.method == "permutation"
    statistic = (_rte_statistic.permuted if permute else _rte_statistic.bootstrapped)(transform)
    centre = np.full(n_sets, 0.5) if permute else fit.estimate
    data = _rte_statistic.RteData(pad(outcome, capacity_for(n)), np.full(n_sets, n), np.full(n_sets, fit.tail), centre)
    [reference] = references(plan, statistic, data, n, is_decided(outcome).sum(-1))
    rule = probability_rule(fit.estimate, fit.standard_error, null, transform)
    return replace(rule, reference=reference, centre=0.5 if permute else None)
