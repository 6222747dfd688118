"""The description of the RTE, and its test."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
from jax import Array

from jpaired import core
from jpaired._support.arrays import Floats
from jpaired.core import CENSORED, marks
from jpaired.data import Observations, Pairs
from jpaired.estimands import ExtraMethod, Measure
from jpaired.inference import run_test
from jpaired.inference.keywords import SharedKeywords, shared_options, takes_shared_keywords
from jpaired.measures._contests import as_contests, comparison, contest_grid, contests_end_early
from jpaired.measures._rte._beta import beta_rule
from jpaired.measures._rte._doubts import blind_spot, figures_of_beta, follow_up_notes
from jpaired.measures._rte._kernels import RteKernels
from jpaired.measures._rte._score import score_rule
from jpaired.options import TAILS, Parameters, defaults
from jpaired.results import Result
from jpaired.results.sources import CLOPPER_PEARSON, DOBLER_MOELLENHOFF, MUNKO, WILSON
from jpaired.rules.guard import GuardLimits
from jpaired.rules.scales import UNIT_RANGE


def _prepare(data: Observations, parameters: Parameters) -> tuple[core.RteGrid, Floats]:
    tail = np.full(len(data.time1), TAILS[parameters.tail])
    return contest_grid(data, parameters), tail


def _estimate(arrays: tuple[core.RteGrid, Array], weights: Array) -> Array:
    grid, tail = arrays
    return core.mean_mark(grid.outcome != CENSORED, marks(grid.outcome), grid.pair, weights, tail)


def _describe(names: tuple[str, str], parameters: Parameters, unit: str | None) -> str:
    return f"The probability that {comparison(names, parameters, unit)}; a tie counts half."


def _method_text(names: tuple[str, str], settings: Sequence[Parameters], unit: str | None) -> str:
    first, second = names
    sentences = [
        f"The relative treatment effect (RTE; {DOBLER_MOELLENHOFF}; {MUNKO}) is the probability that {second} exceeds "
        f"delta times {first}, plus half the probability of a tie. It was estimated by the Aalen-Johansen method.",
    ]
    # The methods for small trials fix the tail, so it can differ between methods.
    tails = {setting.tail for setting in settings}
    if "tie" in tails:
        where = " by the method for small trials, and dropped otherwise" if "drop" in tails else ""
        sentences.append(f"Any probability left unassigned at the end of follow-up was counted as a tie{where}.")
    if settings[0].transform != "identity":
        sentences.append(f"The RTE was tested on the {settings[0].transform} scale.")
    return " ".join(sentences)


_EVEN = {"tail": "tie", "transform": "identity"}
RTE = Measure(
    name="rte",
    title="Relative treatment effect",
    short="RTE",
    axis="Probability",
    describe=_describe,
    source=MUNKO,
    method_text=_method_text,
    arrange=as_contests,
    prepare=_prepare,
    estimate=_estimate,
    no_effect=defaults.NULL_RTE,
    limits=lambda parameters: UNIT_RANGE,
    takes=("delta", "tau2", "tail", "transform"),
    endless=True,
    truth=lambda model: model.wins(model.tau) + model.ties() / 2,
    notes=follow_up_notes,
    # Under censoring, one late win gives a large skewness that does no harm.
    guard_limits=lambda data, parameters: GuardLimits(most_skewness=0.235),
    blind_spot=blind_spot,
    safer_test=figures_of_beta,
    ends_early=contests_end_early,
    links=("identity", "logit"),
    extra_methods={
        "score": ExtraMethod(score_rule, _EVEN, f"a score test ({WILSON}) on an effective sample size"),
        "beta": ExtraMethod(
            beta_rule,
            _EVEN,
            f"the binomial method ({CLOPPER_PEARSON}) on an effective sample size",
            holds_on_thin_data=True,
        ),
    },
    kernels=RteKernels(),
)


@takes_shared_keywords
def rte(
    pairs: Pairs,
    tau: float,
    *,
    delta: float = defaults.DELTA,
    tau2: float | None = None,
    null: float = defaults.NULL_RTE,
    tail: str = defaults.TAIL,
    transform: str = defaults.TRANSFORM,
    **shared: Unpack[SharedKeywords],
) -> Result:
    """Estimate and test the relative treatment effect (Dobler and Möllenhoff 2024; Munko et al. 2025, section 3.1).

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
    options = replace(shared_options(**shared), tau=tau, deltas=(delta,), tau2=tau2, tail=tail, transform=transform)
    return run_test(RTE, pairs, options, null)
