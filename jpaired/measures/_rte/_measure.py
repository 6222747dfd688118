"""The description of the RTE, and its test."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
from jax import Array

from jpaired import core
from jpaired._support.wording import cut_at
from jpaired.data import Pairs
from jpaired.estimands import ExtraMethod, Measure
from jpaired.inference import Shared, run_test, takes_shared
from jpaired.measures._contests import as_contests, comparison, contest_grid
from jpaired.measures._rte._beta import beta_rule
from jpaired.measures._rte._doubts import rte_notes
from jpaired.measures._rte._kernels import RteKernels
from jpaired.measures._rte._score import score_rule
from jpaired.options import TAILS, Parameters
from jpaired.results import Result
from jpaired.rules import UNIT_RANGE


def _estimate(arrays: tuple[core.RteGrid, Array], weights: Array) -> Array:
    grid, tail = arrays
    return core.rte(grid.outcome, weights[grid.pair], tail).estimate


def _method_text(names: tuple[str, str], used: Sequence[Parameters], unit: str | None) -> str:
    (first, second), options = names, used[0]
    deltas = " and ".join(dict.fromkeys(f"{own.delta:g}" for own in used))
    scaled = all(own.tau2 == own.delta * own.tau for own in used)
    return (
        f"The relative treatment effect is the probability that {second} exceeds delta times {first}, plus half the "
        f"probability of a tie. We used delta = {deltas}, with {first} {cut_at(options.tau, unit)} and {second} "
        f"{'at delta times that' if scaled else cut_at(options.tau2, unit)}. It was estimated by the Aalen-Johansen "
        "method."
        + " Any probability left unassigned at the end of follow-up was counted as a tie." * (options.tail == "tie")
        + f" Its test and interval used the {options.transform} scale." * (options.transform != "identity")
    )


_EVEN = {"tail": "tie", "transform": "identity"}
RTE = Measure(
    name="rte",
    title="Relative treatment effect",
    short="RTE",
    axis="Probability",
    describe=lambda *context: f"The probability that {comparison(*context)}; a tie counts half.",
    method_text=_method_text,
    arrange=as_contests,
    prepare=lambda data, options: (contest_grid(data, options), np.full(len(data.time1), TAILS[options.tail])),
    estimate=_estimate,
    no_effect=0.5,
    limits=lambda options: UNIT_RANGE,
    takes=("delta", "tau2", "tail", "transform"),
    endless=True,
    null_option="null",
    truth=lambda model: model.wins(model.tau) + model.ties() / 2,
    notes=rte_notes,
    links=("identity", "logit"),
    extra_methods={
        "score": ExtraMethod(score_rule, _EVEN, "a Wilson-type score test on an effective sample size"),
        "beta": ExtraMethod(beta_rule, _EVEN, "the Clopper-Pearson method on an effective sample size"),
    },
    kernels=RteKernels(),
)


@takes_shared
def rte(
    pairs: Pairs,
    tau: float,
    *,
    delta: float = 1.0,
    tau2: float | None = None,
    null: float = 0.5,
    tail: str = "drop",
    transform: str = "identity",
    **shared: Unpack[Shared],
) -> Result:
    """Estimate and test the relative treatment effect (Munko et al. 2025, section 3.1).

        theta = P(X2 > X1) + P(X2 = X1) / 2,   X1 = delta min(T1, tau),   X2 = min(T2, tau2)

    Args:
        pairs: the data.
        tau: the horizon of the first time. Fix it before you see the data.
        delta: the factor by which the second time must exceed the first.
        tau2: the horizon of the second time; None means delta * tau. One of the horizons may be infinite.
        null: the value of theta under the null hypothesis.
        tail: where follow-up ends before the horizon, "drop" the probability left over or count it as a "tie".
        transform: test on the "identity", "logit" or "loglog" scale.
        method: "permutation", "bootstrap" or "asymptotic"; "beta" for small trials; or "score". The last two always
            count the tail as a tie.
        n_resamples: how many resamples to draw. All swaps are enumerated if there are no more than this.
        rng: a seed, a NumPy generator or a JAX key. None draws a seed and keeps it in the result.
        alternative: "two-sided", "greater" (the second time is the longer) or "less".
        confidence_level: the level of the interval.
        precision: the relative Monte Carlo error wanted for the p-value, such as 0.02. More resamples are drawn as
            needed, and swaps are tilted where the p-value is small.
        progress: show the progress of a long run on standard error.
        batch_size: an upper limit on the resamples in one batch. It changes no result.

    >>> from jpaired import datasets
    >>> result = rte(datasets.load("bladder"), tau=9, delta=1.3, rng=1)
    >>> print(f"{result.estimate:.5f} {result.standard_error:.5f}")
    0.59411 0.07080
    """
    return run_test(RTE, pairs, RTE.options(tau, delta, tau2, tail, transform), null, shared)
