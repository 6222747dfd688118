"""The options that all measures share, and the reference distribution that they lead to."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from jpaired._support import InputError, checks
from jpaired.inference._estimator import Job
from jpaired.inference._reference import Resampled
from jpaired.inference._rules import ALTERNATIVES
from jpaired.resampling import Draws, Execution, as_seed, resample

RESAMPLING_METHODS = ("permutation", "bootstrap")
METHODS = (*RESAMPLING_METHODS, "asymptotic")


class Question(NamedTuple):
    alternative: str
    confidence_level: float


def check_question(alternative: object, confidence_level: object) -> Question:
    return Question(
        checks.choice("alternative", alternative, ALTERNATIVES), checks.fraction("confidence_level", confidence_level)
    )


class Plan(NamedTuple):
    """How to get a reference distribution. `first_set` numbers the data sets of a simulation."""

    method: str
    n_resamples: int = 1
    seed: int = 0
    execution: Execution = Execution()
    first_set: int = 0
    precision: float | None = None

    @property
    def seed_used(self) -> int | None:
        return self.seed if self.method in RESAMPLING_METHODS else None


def check_plan(
    method: object,
    methods: Collection[str],
    n_resamples: object,
    rng: object,
    progress: bool,
    batch_size: object = None,
    precision: object = None,
) -> Plan:
    name = checks.choice("method", method, methods)
    batch = None if batch_size is None else checks.whole_number("batch_size", batch_size, 1, checks.MAX_RESAMPLES)
    wanted = None if precision is None else checks.fraction("precision", precision)
    execution = Execution(name if progress else None, batch)
    return Plan(name, checks.resamples(n_resamples), as_seed(rng), execution, precision=wanted)


def refuse_idle_precision(plans: Sequence[Plan]) -> None:
    if plans[0].precision is not None and not any(plan.method in RESAMPLING_METHODS for plan in plans):
        raise InputError(
            f"precision must be left out with method {plans[0].method!r}, which has no Monte Carlo error. "
            "Or use permutation or bootstrap."
        )


def references(plan: Plan, job: Job) -> list[Resampled]:
    """Return a reference for each output of the job. Swaps are enumerated where that is no more work."""
    swaps = 2 ** np.minimum(job.n_coins, 62)
    exact = (swaps <= plan.n_resamples) & (job.statistic.scheme == "swaps")
    sizes = np.where(exact, swaps, plan.n_resamples)
    draws = Draws(job.statistic.scheme, job.n, plan.n_resamples, plan.seed, sizes, exact, plan.first_set)
    return [
        Resampled(values, sizes, exact, np.isnan(values).sum(-1) - (sizes.max() - sizes) if job.may_fail else 0)
        for values in resample(job.statistic, job.data, draws, plan.execution)
    ]
