"""What the measures of the two marginal curves share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats
from jpaired._support.notes import Note
from jpaired.data import Observations, observations
from jpaired.data.sorting import SortedTimes, masses, sort_margins
from jpaired.estimands import FittedTest
from jpaired.options import Parameters


def both_margins(data: Observations, parameters: Parameters) -> tuple[SortedTimes, SortedTimes]:
    return sort_margins(data, parameters.tau)


def margins_of(test: FittedTest) -> tuple[SortedTimes, SortedTimes]:
    return both_margins(observations(test.pairs), test.parameters)


def weight_of_last_event(event: NDArray[np.bool_]) -> Floats:
    """Count the pairs that the last row stands for: 1 without censoring, and 0 if it is censored itself."""
    return np.round(masses(event)[..., -2] * event.shape[-1], 9)


def a_curve_ends_early(data: Observations, parameters: Parameters) -> bool:
    return any(side.ends_early for side in both_margins(data, parameters))


def _end_notes(
    name: str, side: SortedTimes, tau: float, quantity: str, falls_to_zero: Callable[[SortedTimes], Any]
) -> list[Note]:
    end = side.time[-1]
    if side.ends_early:
        text = (
            f"Follow-up of {name} ends with a censoring at {end:g}, before the horizon tau = {tau:g}. "
            f"Its curve is carried on flat from there, which can overstate its {quantity}."
        )
        return [Note(text, "follow_up")]
    if falls_to_zero(side):
        text = (
            f"Follow-up of {name} ends with an event at {end:g}, within the horizon. Its curve is then 0 with no "
            f"variance, though censored pairs may have lived on, so its {quantity} and the standard error can be too "
            "small."
        )
        return [Note(text, "follow_up")]
    return []


def curve_notes(test: FittedTest, quantity: str, falls_to_zero: Callable[[SortedTimes], Any]) -> list[Note]:
    """Doubt curves that end before the horizon, which the influence values cannot show.

    `quantity` is what is read from each curve. `falls_to_zero` says whether a curve's last event may have ended it
    too soon for that.
    """
    tau = test.parameters.tau
    margins = margins_of(test)
    notes = []
    for name, side in zip(test.pairs.names, margins, strict=True):
        notes += _end_notes(name, side, tau, quantity, falls_to_zero)
    if all(side.before_horizon[-1] and side.event[-1] for side in margins):
        end = max(side.time[-1] for side in margins)
        text = f"The horizon tau = {tau:g} lies past the last observation, at {end:g}. Both curves end at 0."
        notes.append(Note(text, "late_horizon"))
    return notes
