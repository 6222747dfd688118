"""The assumptions of a regression that its data can show to be false."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats
from jpaired._support.notes import Note
from jpaired._support.wording import first_few
from jpaired.analysis._censoring import dependent_censoring
from jpaired.analysis._design import DesignMatrix
from jpaired.data import Observations, Pairs, observations
from jpaired.estimands import Measure
from jpaired.inference import Test


def _is_the_stratum(rows: NDArray[np.int64], strata: Iterable[NDArray[np.bool_]]) -> bool:
    return any(is_member.sum() == len(rows) and is_member[rows].all() for is_member in strata)


def follow_up_notes(
    pairs: Pairs, measure: Measure, test: Test, design: DesignMatrix, strata: Collection[NDArray[np.bool_]]
) -> list[Note]:
    """Name the levels that are not followed to the horizon. A stratum has such a note of its own."""
    data = observations(pairs)
    short_levels: dict[str, list[str]] = {}
    for level in design.levels:
        of_level = Observations._make(values[level.rows] for values in data)
        if measure.ends_early(of_level, test.parameters) and not _is_the_stratum(level.rows, strata):
            short_levels.setdefault(level.factor, []).append(level.name)
    notes = []
    for factor, names in short_levels.items():
        levels = f"level {names[0]}" if len(names) == 1 else f"levels {first_few(names)}"
        text = (
            f"In {levels} of {factor}, follow-up ends before the horizon, so the fit borrows the rest from other "
            f"pairs. If censoring depends on {factor}, give that as strata (--strata), and take a horizon that all "
            "levels reach."
        )
        notes.append(Note(text, "follow_up"))
    return notes


def censoring_notes(pairs: Pairs, test: Test, design: DesignMatrix, strata: Iterable[NDArray[np.bool_]]) -> list[Note]:
    terms = {term: design.matrix[:, columns] for term, columns in design.terms.items()}
    factors = {level.factor for level in design.levels}
    notes = []
    for term, time in dependent_censoring(observations(pairs), pairs.names, test.parameters, terms, strata).items():
        cure = f"Give {term} as strata (--strata)."
        if term not in factors:
            cure = "Make a factor of it, with a few broad levels, and give that as strata (--strata)."
        text = (
            f"Censoring of {time} depends on {term}, which can bias every coefficient, and even turn its sign. {cure}"
        )
        notes.append(Note(text, "unequal_censoring"))
    return notes


def _follows_the_first_time(values: NDArray[Any], time1: Floats) -> bool:
    """Recognise the first time under any name, in any unit, or as its logarithm."""
    if values.dtype == object:
        return False
    order = np.argsort(time1)
    steps = np.sign(np.diff(values[order]))
    steps_of_time = np.sign(np.diff(time1[order]))
    return bool(steps.any()) and (np.array_equal(steps, steps_of_time) or np.array_equal(steps, -steps_of_time))


def first_time_notes(pairs: Pairs, measure: Measure, columns: Mapping[str, NDArray[Any]]) -> list[Note]:
    notes = []
    for name, values in columns.items():
        if _follows_the_first_time(values, pairs.time1):
            text = (
                f"The {measure.words.short} is itself made from the first time, so a term in {name} is expected even "
                "with no treatment effect: a long first time is harder to beat. That is regression to the mean. "
                "Do not read it as a sign of who benefits."
            )
            notes.append(Note(text, "regression_to_the_mean"))
    return notes
