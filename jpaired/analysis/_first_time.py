"""Groups and covariates that are made from the first time show an effect even where the treatment has none."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats
from jpaired._support.notes import Note
from jpaired.estimands import Estimand


def _sorts_by_time(labels: NDArray[Any], time1: Floats) -> bool:
    """Say whether each label has a stretch of the first times to itself."""
    _, codes = np.unique(labels, return_inverse=True)
    means = np.bincount(codes, time1) / np.bincount(codes)
    return len(np.unique(means)) == len(means) and _rises_with(means[codes], time1)


def _rises_with(values: Floats, time1: Floats) -> bool:
    in_order = values[np.lexsort((values, time1))]
    return bool(np.all(in_order[1:] >= in_order[:-1]))


def is_made_from_first_time(values: NDArray[Any], time1: Floats) -> bool:
    """Recognise the first time under any name: in another unit, rounded, as its logarithm, or cut into bands."""
    if np.ptp(time1) == 0 or np.all(values == values[0]):
        return False
    if values.dtype.kind in "OU":
        return _sorts_by_time(values, time1)
    return _rises_with(values, time1) or _rises_with(-values, time1)


def first_time_note(measure: Estimand, finding: str) -> Note:
    text = (
        f"The {measure.words.short} is itself made from the first time, so {finding} is expected even with no "
        "treatment effect: a long first time is harder to beat. That is regression to the mean. Do not read it as a "
        "sign of who benefits."
    )
    return Note(text, "regression_to_the_mean")
