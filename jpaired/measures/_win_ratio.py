"""The odds of a win against a loss, from the RTE's competing risks."""

from typing import Unpack

import numpy as np
from jax import Array

from jpaired import core
from jpaired.core import CENSORED, LOSS, WIN
from jpaired.data import Pairs, observations
from jpaired.data.sorting import masses, sort_for_rte
from jpaired.estimands import FittedTest, Measure
from jpaired.inference import Shared, run_test, takes_shared
from jpaired.measures._contests import as_contests, comparison, contest_grid
from jpaired.measures._model import WeibullModel
from jpaired.results import Result

# Below this many wins or losses, the logarithm is far from normal.
_LEAST_OF_EACH = 7


def _estimate(grid: core.RteGrid, weights: Array) -> Array:
    wins, losses = (
        core.product_limit(grid.outcome != CENSORED, grid.outcome == kind, weights[grid.pair]).estimate
        for kind in (WIN, LOSS)
    )
    return wins / losses


def _truth(model: WeibullModel) -> float:
    wins = model.wins(model.tau)
    return wins / max(1 - wins - model.ties(), 1e-300)


def _notes(case: FittedTest) -> list[str]:
    grid = sort_for_rte(observations(case.pairs), *case.options[:3])
    wins, losses = (int(np.sum(grid.outcome == kind)) for kind in (WIN, LOSS))
    left_over, notes = masses(grid.outcome != CENSORED)[-1], []
    if min(wins, losses) < _LEAST_OF_EACH:
        notes.append(
            f"There are {wins or 'no'} observed wins and {losses or 'no'} losses, too few for a reliable win ratio. "
            "The RTE with method 'beta' has an interval for such data."
        )
    if left_over > 0:
        notes.append(
            f"Follow-up ends before the horizon, which leaves a probability of {left_over:.3g} unassigned. "
            "The win ratio compares the wins and losses up to the end of follow-up."
        )
    return notes


WIN_RATIO = Measure(
    name="win_ratio",
    title="Win ratio",
    describe=lambda names, options, unit: (
        f"The probability that {comparison(names, options, unit)}, divided by the probability that it is shorter."
    ),
    method_text=lambda names, options, unit: (
        "The win ratio was estimated from the Aalen-Johansen probabilities of a win and a loss, and tested on the "
        "log scale."
    ),
    arrange=as_contests,
    prepare=contest_grid,
    estimate=_estimate,
    scale="log",
    no_effect=1.0,
    takes=("delta", "tau2"),
    endless=True,
    truth=_truth,
    notes=_notes,
)


@takes_shared
def win_ratio(
    pairs: Pairs,
    tau: float,
    *,
    delta: float = 1.0,
    tau2: float | None = None,
    null: float = 1.0,
    **shared: Unpack[Shared],
) -> Result:
    """Estimate and test P(X2 > X1) / P(X2 < X1), with the X and the options of `rte`.

    The test, the standard error and the influence values are on the log scale.

    >>> from jpaired import datasets
    >>> print(f"{win_ratio(datasets.load('bladder'), tau=9, delta=1.3, method='asymptotic').estimate:.4f}")
    1.5374
    """
    return run_test(WIN_RATIO, pairs, WIN_RATIO.options(tau, delta, tau2), null, shared)
