"""Scans: each pair becomes copies whose events are spread over the intervals before their scans."""

import numpy as np
from numpy.typing import NDArray

from jpaired._support import checks
from jpaired._support.arrays import Floats
from jpaired._support.errors import InputError
from jpaired.data import Observations

# A Fibonacci lattice. It covers the unit square evenly, and exchanging the two sides leaves it as it is.
N_COPIES = 21
_STRIDE = 13


def _spread_side(time: Floats, event: NDArray[np.bool_], interval: float, places: NDArray[np.int64]) -> Floats:
    width = np.where(event, np.minimum(time, interval), 0.0)
    copies = time[..., None] - width[..., None] * (places + 0.5) / N_COPIES
    return copies.reshape(*time.shape[:-1], -1)


def spread(data: Observations, scans: tuple[float, float] | None) -> Observations:
    """A pair's copies follow each other. Censorings stay where they are."""
    if scans is None:
        return data
    if data.time1.shape[-1] * N_COPIES > checks.MAX_PAIRS:
        raise InputError(f"With scans, the limit is {checks.MAX_PAIRS // N_COPIES:,} pairs. Analyse a subset.")
    places = np.arange(N_COPIES)
    return Observations(
        time1=_spread_side(data.time1, data.event1, scans[0], places),
        event1=np.repeat(data.event1, N_COPIES, -1),
        time2=_spread_side(data.time2, data.event2, scans[1], _STRIDE * places % N_COPIES),
        event2=np.repeat(data.event2, N_COPIES, -1),
    )
