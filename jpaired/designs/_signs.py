"""Signs in the data of a design that was not declared, or was declared wrongly."""

import math
from statistics import NormalDist
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats
from jpaired._support.notes import Note
from jpaired._support.wording import with_unit
from jpaired.data import Observations, Pairs, observations
from jpaired.designs._censoring import censoring_on_first_time

# The level is 1%. Most of it goes on the side to which successive times lead: less follow-up after a long first time.
_HIGHEST_Z = NormalDist().inv_cdf(1 - 0.009)
_LOWEST_Z = NormalDist().inv_cdf(0.001)
# Larger data are thinned to this, which leaves ample power and spares their sorting.
_MOST_PAIRS = 50_000

_LEAST_EVENTS = 15
_MOST_EVENTS = 200
_EVENTS_IN_A_GLANCE = 24  # enough to rule out most steps quickly
# The mean cosine of the times' phases is 1 on a grid, and about 0 off it.
_ON_GRID = 0.75
_OFF_GRID = 0.4
_WIDER_STEP = 1.2
# A step below this share of the median is mere rounding.
_FINEST_STEP = 0.1

_found: WeakKeyDictionary[Pairs, list[Note]] = WeakKeyDictionary()


def _successive_notes(pairs: Pairs) -> list[Note]:
    first, second = pairs.names
    n_censored = int(np.sum(~pairs.event1))
    n_never_began = int(np.sum(~pairs.event1 & (pairs.time1 > 0) & (pairs.time2 == 0)))
    if n_never_began > max(1, n_censored / 2):
        text = (
            f"In {n_never_began:,} pairs, {first} is censored and {second} is 0. That looks like one follow-up for "
            "both times, which biases this result. If so, give successive=True (--successive)."
        )
        return [Note(text, "maybe_successive")]
    # With a censored first time, one censoring for both sides would also reject, and that is sound.
    if n_censored > 0 or pairs.event2.all():
        return []
    stride = 1 + len(pairs) // _MOST_PAIRS
    z = censoring_on_first_time(Observations._make(values[::stride] for values in observations(pairs)))
    if _LOWEST_Z < z < _HIGHEST_Z:
        return []
    text = (
        f"Censoring of {second} depends on {first} (log-rank z = {z:.1f}), which can bias the result. That happens "
        "where follow-up starts with the first time. If so, include everyone, and give successive=True (--successive)."
    )
    return [Note(text, "maybe_successive")]


def _selection_notes(pairs: Pairs) -> list[Note]:
    """In a whole cohort, follow-up that is shorter than some first times censors some of those too."""
    ends_of_follow_up = (pairs.time1 + pairs.time2)[~pairs.event2]
    if not pairs.event1.all() or np.sum(ends_of_follow_up < pairs.time1.max()) < 2:
        return []
    text = (
        f"{pairs.names[0]} is never censored, though some patients were followed for less than its longest. If those "
        "who never reached a second time were left out, put them back: successive=True cannot mend that bias."
    )
    return [Note(text, "maybe_selected")]


def _typical_events(time: Floats, event: NDArray[np.bool_]) -> Floats:
    """Return a sorted selection. The last tenth is left out, since late scans drift from their schedule."""
    times = np.sort(time[event & (time > 0)])
    times = times[: math.ceil(0.9 * len(times))]
    return times[:: 1 + len(times) // _MOST_EVENTS]


def _fit_to_grids(times: Floats, steps: Floats) -> Floats:
    return np.cos(2 * np.pi * times / steps[:, None]).mean(-1)


def _grid_step(times: Floats) -> float | None:
    """Return the widest step of which the times are plainly multiples."""
    median = times[len(times) // 2]
    times = times[times < 10 * median]
    widest = 1.2 * times[len(times) // 5]
    # Between neighbouring steps, the last time's phase moves by a tenth of a turn.
    steps = 1 / np.arange(1 / widest, 1 / (_FINEST_STEP * median), 0.1 / times[-1])
    steps = steps[_fit_to_grids(times[:: 1 + len(times) // _EVENTS_IN_A_GLANCE], steps) > _OFF_GRID]
    fits = _fit_to_grids(times, steps)
    if not np.any(fits >= _ON_GRID):
        return None
    multiples = np.round(times / steps[np.argmax(fits >= _ON_GRID)])
    if len(np.unique(multiples)) < 3:  # times that lie close together fit any step near them
        return None
    return float(times @ multiples / (multiples @ multiples))


def _is_another_grid(step: float | None, others: Floats, other_step: float | None) -> bool:
    if step is None:
        return False
    if other_step is not None:
        return step > _WIDER_STEP * other_step
    return bool(abs(np.exp(2j * np.pi * others / step).mean()) < _OFF_GRID)  # in any phase


def _grid_notes(pairs: Pairs) -> list[Note]:
    first = _typical_events(pairs.time1, pairs.event1)
    second = _typical_events(pairs.time2, pairs.event2)
    if min(len(first), len(second)) < _LEAST_EVENTS:
        return []
    step1 = _grid_step(first)
    step2 = _grid_step(second)
    if not (_is_another_grid(step1, second, step2) or _is_another_grid(step2, first, step1)):
        return []
    grids = []
    for name, step in zip(pairs.names, (step1, step2), strict=True):
        if step is not None:
            grids.append(f"those of {name} near multiples of {with_unit(f'{step:.3g}', pairs.unit)}")
    text = (
        f"The two sides' events lie on different grids: {', and '.join(grids)}. An event that waits for a scan, or is "
        "rounded up, is seen late, which can pass for an effect. Give the time between scans on each side "
        "as scans (--scans)."
    )
    return [Note(text, "maybe_scans")]


def _schedule_notes(pairs: Pairs, scans: tuple[float, float]) -> list[Note]:
    notes = []
    sides = zip(pairs.names, (pairs.time1, pairs.time2), (pairs.event1, pairs.event2), scans, strict=True)
    for name, time, event, interval in sides:
        n_early = int(np.sum(event & (time < 0.75 * interval)))
        if n_early > max(2, event.sum() / 4):
            text = (
                f"{n_early:,} of {event.sum():,} events of {name} come well before the first scan, at {interval:g}. "
                "Check that scans is in the unit of the times, and that events are seen only at scans."
            )
            notes.append(Note(text, "data"))
    return notes


def signs_in(pairs: Pairs) -> list[Note]:
    if pairs not in _found:
        of_scans = _grid_notes(pairs) if pairs.scans is None else _schedule_notes(pairs, pairs.scans)
        of_follow_up = _selection_notes(pairs) if pairs.successive else _successive_notes(pairs)
        _found[pairs] = of_follow_up + of_scans
    return list(_found[pairs])
