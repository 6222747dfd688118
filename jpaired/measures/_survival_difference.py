"""The difference between the two survival probabilities at the horizon."""

from typing import Unpack

from jax import Array

from jpaired import core
from jpaired._support.wording import with_unit
from jpaired.data import Pairs, observations
from jpaired.data.sorting import SortedTimes, sort_margins
from jpaired.estimands import FittedTest, Measure
from jpaired.inference import Shared, run_test, takes_shared
from jpaired.measures._margins import both_margins, curve_notes
from jpaired.results import Result


def _estimate(margins: tuple[SortedTimes, SortedTimes], weights: Array) -> Array:
    first, second = (core.product_limit(side.event, side.past_horizon, weights[side.row], 1.0) for side in margins)
    return second.estimate - first.estimate


def _notes(case: FittedTest) -> list[str]:
    margins = sort_margins(observations(case.pairs), case.options.tau)
    return curve_notes(case, "survival") + [
        f"Follow-up of {name} ends with an event at {side.time[-1]:g}, within the horizon. Its curve is then 0 with "
        "no variance, though censored pairs may have lived on, so the standard error is too small."
        for name, side in zip(case.pairs.names, margins, strict=True)
        if not side.past_horizon[-1] and side.event[-1] and not side.event.all()
    ]


SURVIVAL_DIFFERENCE = Measure(
    name="survival_difference",
    title="Survival difference",
    describe=lambda names, options, unit: (
        f"The probability that {names[1]} exceeds {with_unit(options.tau, unit)}, minus that of {names[0]}."
    ),
    method_text=lambda names, options, unit: (
        f"Survival at {with_unit(options[0].tau, unit)} was read from the Kaplan-Meier curves, and compared with a "
        "variance that accounts for the pairing."
    ),
    prepare=both_margins,
    estimate=_estimate,
    limits=lambda options: (-1.0, 1.0),
    truth=lambda model: model.survival(1, model.tau) - model.survival(0, model.tau),
    notes=_notes,
    links=("identity",),
)


@takes_shared
def survival_difference(pairs: Pairs, tau: float, *, null: float = 0.0, **shared: Unpack[Shared]) -> Result:
    """Estimate and test S_2(tau) - S_1(tau) by Kaplan-Meier, with S(t) = P(T > t). The options are those of `rte`.

    >>> from jpaired import datasets
    >>> print(f"{survival_difference(datasets.load('bladder'), tau=9, method='asymptotic').estimate:.4f}")
    0.2169
    """
    return run_test(SURVIVAL_DIFFERENCE, pairs, SURVIVAL_DIFFERENCE.options(tau), null, shared)
