"""Each pair as a contest that ends in a win, a loss or a tie, or is censored. The RTE and the win ratio share this."""

import math

from jpaired import core
from jpaired.core import LOSS, TIE, WIN, is_decided
from jpaired.data import Observations, sort_for_rte
from jpaired.inference import Arranged, Options, cut_at, times


def as_contests(data: Observations, options: Options) -> Arranged:
    """Give both sides the time at which the contest ends, and an event to the side that ends it."""
    time, outcome, order = sort_for_rte(data, options.tau, options.delta, options.tau2)
    first_ends, second_ends = ((outcome == kind) | (outcome == TIE) for kind in (WIN, LOSS))
    return Arranged(Observations(time, first_ends, time, second_ends), order, is_decided(outcome))


def contest_grid(contests: Observations, options: Options) -> core.RteGrid:
    return sort_for_rte(contests, math.inf, 1.0, math.inf)


def comparison(names: tuple[str, str], options: Options, unit: str | None) -> str:
    first, second = names
    return (
        f"{second} ({cut_at(options.tau2, unit)}) is longer than {times(options.delta, first)} "
        f"({first} {cut_at(options.tau, unit)})"
    )
