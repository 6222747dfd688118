"""What the measures of the two marginal curves share."""

from collections.abc import Sequence

import numpy as np

from jpaired._support.arrays import Floats
from jpaired._support.notes import Note
from jpaired._support.wording import counted
from jpaired.data import Observations, observations
from jpaired.data.sorting import SortedTimes, kish_count, masses, sort_margins
from jpaired.estimands import FittedTest
from jpaired.options import Parameters

# Below these, a one-sided bound fell short by two points or more in simulations.
LEAST_EFFECTIVE_PAIRS = 30
LEAST_EVENTS = 10


def both_margins(data: Observations, parameters: Parameters) -> tuple[SortedTimes, SortedTimes]:
    return sort_margins(data, parameters.tau)


def margins_of(test: FittedTest) -> tuple[SortedTimes, SortedTimes]:
    return both_margins(observations(test.pairs), test.parameters)


def effective_pairs_and_events(margins: Sequence[SortedTimes]) -> tuple[Floats, Floats]:
    """Return, for the poorer side, Kish's count of its rows and its events before the horizon."""
    counts = [kish_count(masses(side.event | ~side.before_horizon)) for side in margins]
    events = [(side.event & side.before_horizon).sum(-1) for side in margins]
    return np.min(counts, 0).round(6), np.min(events, 0)


def thin_data_notes(margins: Sequence[SortedTimes]) -> list[Note]:
    count, events = effective_pairs_and_events(margins)
    if events == 0:
        cause = "One side has no event before the horizon"
    elif events < LEAST_EVENTS:
        cause = f"One side has only {counted(int(events), 'event')} before the horizon"
    elif count < LEAST_EFFECTIVE_PAIRS:
        cause = f"The data are worth only about {int(count)} uncensored pairs"
    else:
        return []
    text = (
        f"{cause}, so the interval and the p-value may be unreliable: with so little data they can miss their "
        "level, above all on one side or against a margin."
    )
    return [Note(text, "thin_data")]


def curve_notes(test: FittedTest, overstated: str) -> list[Note]:
    """Doubt curves that end before the horizon, and thin data. `overstated` is what a flat end makes too large."""
    tau = test.parameters.tau
    margins = margins_of(test)
    notes = []
    for name, side in zip(test.pairs.names, margins, strict=True):
        if side.before_horizon[-1] and not side.event[-1]:
            text = (
                f"Follow-up of {name} ends with a censoring at {side.time[-1]:g}, before the horizon tau = {tau:g}. "
                f"Its curve is carried on flat from there, which can overstate its {overstated}."
            )
            notes.append(Note(text, "follow_up"))
    if not notes and all(side.before_horizon[-1] for side in margins):
        end = max(side.time[-1] for side in margins)
        text = f"The horizon tau = {tau:g} lies past the last observation, at {end:g}. Both curves end at 0."
        notes.append(Note(text, "late_horizon"))
    return notes + thin_data_notes(margins)
