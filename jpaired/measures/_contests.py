"""Each pair as a contest that ends in a win, a loss or a tie, or is censored. The RTE and the win ratio share this."""

import math

from jpaired import core
from jpaired._support.wording import cut_at, times
from jpaired.core import LOSS, TIE, WIN, is_decided
from jpaired.data import Observations
from jpaired.data.sorting import sort_for_rte
from jpaired.estimands import ArrangedPairs
from jpaired.options import Parameters


def as_contests(data: Observations, options: Parameters) -> ArrangedPairs:
    """Give both sides the time at which the contest ends, and an event to the side that ends it."""
    time, outcome, order = sort_for_rte(data, options.tau, options.delta, options.tau2)
    first_ends, second_ends = ((outcome == kind) | (outcome == TIE) for kind in (WIN, LOSS))
    return ArrangedPairs(Observations(time, first_ends, time, second_ends), order, is_decided(outcome))


def contest_grid(contests: Observations, options: Parameters) -> core.RteGrid:
    return sort_for_rte(contests, math.inf, 1.0, math.inf)


def comparison(names: tuple[str, str], options: Parameters, unit: str | None) -> str:
    first, second = names
    return (
        f"{second} ({cut_at(options.tau2, unit)}) is longer than {times(options.delta, first)} "
        f"({first} {cut_at(options.tau, unit)})"
    )
