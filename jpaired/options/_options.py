"""The options that all measures share, and the reference distribution that they lead to."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from jpaired._support import checks
from jpaired._support.errors import InputError
from jpaired.resampling import Execution, as_seed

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


class Parameters(NamedTuple):
    """A measure's settings. Those that it does not take are None."""

    tau: Any = None
    delta: Any = None
    tau2: Any = None
    tail: Any = None
    transform: Any = None


ALTERNATIVES = ("two-sided", "greater", "less")


TAILS = {"drop": 0.0, "tie": 0.5}


TRANSFORMS = ("identity", "logit", "loglog")
