"""The Kaplan-Meier curve of the ratio, read at delta."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support import checks
from jpaired._support.arrays import Floats, take, unsort
from jpaired._support.notes import Note
from jpaired.classical._common import delta_and_null, finish, older_options, refuse_zero
from jpaired.columns.ties import tie_ranks
from jpaired.data import Observations, Pairs, as_one_data_set
from jpaired.estimands import estimate_probability
from jpaired.options import defaults
from jpaired.results import Result
from jpaired.rules import StudentizedRule, probability_rule

_SCALES = {"log-log": "loglog", "log": "log"}


class RatioGrid(NamedTuple):
    """Rows sorted by time2 / time1, events first."""

    event: NDArray[np.bool_]
    above_delta: NDArray[np.bool_]
    pair: NDArray[np.int64]


def sort_ratios(data: Observations, delta: float, *, by_first_time: bool = True) -> RatioGrid:
    """Ordering equal ratios by their first times is slow, and matters only to a seeded bootstrap."""
    (ratio, threshold), _ = tie_ranks(data.time2 / data.time1, delta)
    keys = 2 * ratio + ~data.event2
    order = np.lexsort((data.time1, keys)) if by_first_time else np.argsort(keys, -1)
    return RatioGrid(take(data.event2, order), take(ratio, order) > threshold, order)


def follow_up_notes(grid: RatioGrid) -> list[Note]:
    if grid.event[0, -1] or grid.above_delta[0, -1]:
        return []
    text = "The largest ratio is censored and does not exceed delta. The curve is carried on flat from there."
    return [Note(text, "follow_up")]


def kaplan_meier_rule(grid: RatioGrid, null: float, interval: str) -> tuple[StudentizedRule, Floats, Floats]:
    """Return the rule, Greenwood's standard error and the influence values."""
    estimate, error, influence = estimate_probability(grid.event, grid.above_delta.astype(np.float64), tail=1.0)
    return probability_rule(estimate, error, null, _SCALES[interval]), error, unsort(influence, grid.pair)


def kaplan_meier(
    pairs: Pairs,
    delta: float = defaults.DELTA,
    *,
    interval: str = defaults.KAPLAN_MEIER_INTERVAL,
    null: float = defaults.NULL_RTE,
    alternative: str = defaults.ALTERNATIVE,
    confidence_level: float = defaults.CONFIDENCE_LEVEL,
) -> Result:
    """Treat time2 / time1 as a censored survival time, and read its Kaplan-Meier curve at delta.

    The variance is Greenwood's. `interval` is "log-log" or "log".

    >>> from jpaired import datasets
    >>> print(f"{kaplan_meier(datasets.load('bladder'), delta=1.3).estimate:.4f}")
    0.6438
    """
    options = older_options(pairs, delta, null, alternative, confidence_level)
    delta, null = delta_and_null(options)
    kind = checks.choice("interval", interval, _SCALES)
    refuse_zero(pairs.names[0], pairs.time1, "ratio")
    grid = sort_ratios(as_one_data_set(pairs), delta)
    rule, error, influence = kaplan_meier_rule(grid, null, kind)
    return finish(
        pairs,
        options,
        rule,
        error,
        inclusive=False,
        caveat="by Kaplan-Meier; the ratio and its censoring share a denominator, so they are not independent.",
        notes=follow_up_notes(grid),
        method=f"kaplan_meier_{kind}",
        influence=influence,
    )
