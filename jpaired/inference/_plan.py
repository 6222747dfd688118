"""The options that all measures share, and the reference distribution that they lead to."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired import _checks
from jpaired.inference._reference import Normal, Reference, Resampled
from jpaired.inference._rules import ALTERNATIVES
from jpaired.resampling._draws import Draws, as_seed
from jpaired.resampling._engine import Execution, resample
from jpaired.resampling._program import Statistic

RESAMPLING_METHODS = ("permutation", "bootstrap")
METHODS = (*RESAMPLING_METHODS, "asymptotic")
RTE_METHODS = (*METHODS, "score")


class Question(NamedTuple):
    alternative: str
    confidence_level: float


def check_question(alternative: object, confidence_level: object) -> Question:
    return Question(
        _checks.choice("alternative", alternative, ALTERNATIVES), _checks.fraction("confidence_level", confidence_level)
    )


class Plan(NamedTuple):
    """How to get a reference distribution. `first_set` numbers the data sets of a simulation."""

    method: str
    n_resamples: int = 1
    seed: int = 0
    execution: Execution = Execution()
    first_set: int = 0

    @property
    def seed_used(self) -> int | None:
        return self.seed if self.method in RESAMPLING_METHODS else None


def check_plan(
    method: object, methods: tuple[str, ...], n_resamples: object, rng: object, progress: bool, batch_size: object
) -> Plan:
    name = _checks.choice("method", method, methods)
    batch = None if batch_size is None else _checks.whole_number("batch_size", batch_size, 1, _checks.MAX_RESAMPLES)
    return Plan(name, _checks.resamples(n_resamples), as_seed(rng), Execution(name if progress else None, batch))


def references(plan: Plan, statistic: Statistic, data: Any, n: int, n_coins: NDArray[np.int64]) -> list[Reference]:
    """Return a reference for each output of the statistic. Swaps are enumerated where that is no more work."""
    if plan.method not in RESAMPLING_METHODS:
        return [Normal()] * statistic.n_outputs
    swaps = 2 ** np.minimum(n_coins, 62)
    exact = (swaps <= plan.n_resamples) & (plan.method == "permutation")
    sizes = np.where(exact, swaps, plan.n_resamples)
    draws = Draws(statistic.scheme, n, plan.n_resamples, plan.seed, sizes, exact, plan.first_set)
    return [Resampled(values, sizes, exact) for values in resample(statistic, data, draws, plan.execution)]
