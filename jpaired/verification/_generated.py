"""Data sets on which to try a formula."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jpaired._support import checks
from jpaired.data import Pairs

# Few sizes, since JAX compiles for each; small ones first, since they make the clearest counterexamples.
_SIZES = (4, 10, 30)
_CENSORING_CHANCES = (0.0, 0.3, 0.7)
# For each choice of which times are censored: whether the first time, and the second, is always observed.
_ALWAYS_OBSERVED = {"both": (False, False), "second": (True, False), "none": (True, True)}

Generator = Callable[[np.random.Generator, int], Any]


def sizes(count: int) -> Iterator[int]:
    return (_SIZES[number * len(_SIZES) // count] for number in range(count))


def awkward_pairs(tau: float, delta: float, ties: bool, censoring: str) -> Generator:
    """Mix tied and untied data with light and heavy censoring. Tied data have atoms at and past the horizons."""
    censoring = checks.choice("censoring", censoring, _ALWAYS_OBSERVED)
    always_observed = np.array(_ALWAYS_OBSERVED[censoring])[:, None]
    numbers = itertools.count()

    def generate(rng: np.random.Generator, n: int) -> Pairs:
        number = next(numbers)
        if ties and number % 4 != 3:
            time1, time2 = rng.integers(1, 6, (2, n)) / 4
        else:
            time1, time2 = rng.uniform(0, 1.4, (2, n))
        censoring_chance = _CENSORING_CHANCES[number % len(_CENSORING_CHANCES)]
        event1, event2 = (rng.random((2, n)) >= censoring_chance) | always_observed
        return Pairs(tau * time1, delta * tau * time2, event1=event1, event2=event2)

    return generate
