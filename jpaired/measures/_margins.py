"""What the measures of the two marginal curves share."""

from collections.abc import Sequence

import numpy as np

from jpaired._support.arrays import Floats
from jpaired._support.wording import counted
from jpaired.data import Observations, observations
from jpaired.data.sorting import SortedTimes, kish_count, masses, sort_margins
from jpaired.estimands import FittedTest
from jpaired.options import Parameters

# Below these, a one-sided bound fell short by two points or more in simulations.
LEAST_EFFECTIVE_PAIRS, LEAST_EVENTS = 30, 10


def both_margins(data: Observations, options: Parameters) -> tuple[SortedTimes, SortedTimes]:
    return sort_margins(data, options.tau)


def effective_pairs_and_events(margins: Sequence[SortedTimes]) -> tuple[Floats, Floats]:
    """Return, for the poorer side, Kish's count of its rows and its events before the horizon."""
    counts = [kish_count(masses(side.event | ~side.before_horizon)) for side in margins]
    return np.min(counts, 0).round(6), np.min([(side.event & side.before_horizon).sum(-1) for side in margins], 0)


def thin_data_notes(margins: Sequence[SortedTimes]) -> list[str]:
    count, events = effective_pairs_and_events(margins)
    if count >= LEAST_EFFECTIVE_PAIRS and events >= LEAST_EVENTS:
        return []
    cause = f"One side has {'only ' + counted(int(events), 'event') if events else 'no event'} before the horizon"
    if events >= LEAST_EVENTS:
        cause = f"The data are worth only about {int(count)} uncensored pairs"
    return [
        f"{cause}, so the interval and the p-value may be unreliable: with so little data they can miss their "
        "level, above all on one side or against a margin."
    ]


def curve_notes(case: FittedTest, overstated: str) -> list[str]:
    """Doubt curves that end before the horizon, and thin data. `overstated` is what a flat end makes too large."""
    tau, margins = case.options.tau, sort_margins(observations(case.pairs), case.options.tau)
    notes = [
        f"Follow-up of {name} ends with a censoring at {side.time[-1]:g}, before the horizon tau = {tau:g}. "
        f"Its curve is carried on flat from there, which can overstate its {overstated}."
        for name, side in zip(case.pairs.names, margins, strict=True)
        if side.before_horizon[-1] and not side.event[-1]
    ]
    if not notes and all(side.before_horizon[-1] for side in margins):
        end = max(side.time[-1] for side in margins)
        notes = [f"The horizon tau = {tau:g} lies past the last observation, at {end:g}. Both curves end at 0."]
    return notes + thin_data_notes(margins)
