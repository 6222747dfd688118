"""The assumptions of a regression that its data can show to be false."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jpaired._support.notes import Note
from jpaired._support.wording import first_few
from jpaired.analysis._first_time import first_time_note, is_made_from_first_time
from jpaired.columns.typed import TypedColumn
from jpaired.data import Observations, Pairs, data_sets, observations
from jpaired.designs import dependent_censoring
from jpaired.estimands import Estimand, value_and_gradient
from jpaired.formulas import DesignMatrix
from jpaired.inference import Test
from jpaired.rules.scales import ROUNDING


def _rows_of(pairs: Pairs, rows: NDArray[Any]) -> Observations:
    return Observations._make(values[rows] for values in observations(pairs))


def _is_the_stratum(rows: NDArray[np.int64], strata: Iterable[NDArray[np.bool_]]) -> bool:
    return any(is_member.sum() == len(rows) and is_member[rows].all() for is_member in strata)


def follow_up_notes(
    pairs: Pairs, measure: Estimand, test: Test, design: DesignMatrix, strata: Collection[NDArray[np.bool_]]
) -> list[Note]:
    """Name the levels that are not followed to the horizon. A stratum has such a note of its own."""
    if pairs.successive:  # whose two cases allow for the end of follow-up
        return []
    short_levels: dict[str, list[str]] = {}
    for level in design.levels:
        if measure.ends_early(_rows_of(pairs, level.rows), test.parameters) and not _is_the_stratum(level.rows, strata):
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
    found = dependent_censoring(pairs, test.parameters, terms, strata)
    factors = {level.factor for level in design.levels}
    notes = []
    for term, time in found.items():
        if any(part != term and part in found for part in term.split(":")):
            continue  # an interaction shares that with its variables
        stratify = f"Give {term}" if term in factors else "Make a factor of it, with a few broad levels. Give that"
        text = (
            f"Censoring of {time} depends on {term}, which can bias every coefficient, and even turn its sign. "
            f"{stratify} as strata (--strata), with a horizon that all its levels reach."
        )
        notes.append(Note(text, "unequal_censoring"))
    return notes


def first_time_notes(pairs: Pairs, measure: Estimand, columns: Mapping[str, TypedColumn]) -> list[Note]:
    names = [name for name, column in columns.items() if is_made_from_first_time(column.values, pairs.time1)]
    return [first_time_note(measure, f"a term in {name}") for name in names]


def tail_notes(pairs: Pairs, measure: Estimand, test: Test, strata: Collection[NDArray[np.bool_]]) -> list[Note]:
    """Strata have their own fits, and so each drops a probability of its own."""
    if test.parameters.tail != "drop" or len(strata) < 2 or pairs.successive:
        return []
    if not any(measure.ends_early(_rows_of(pairs, is_member), test.parameters) for is_member in strata):
        return []
    text = (
        f"With tail='drop', a stratum whose follow-up ends early gets a lower {measure.words.short}, which can show "
        "as an effect where there is none. Take a horizon that all strata reach, or at least use tail='tie' "
        "(--tail tie)."
    )
    return [Note(text, "tail_matters")]


def not_a_mean_notes(pairs: Pairs, test: Test) -> list[Note]:
    """Pseudo-observations average to the value at each covariate only for a mean, which is linear in the weights.

    Under censoring no estimator is, so the pairs with two events decide.
    """
    if not test.measure.words.is_functional:
        return []
    complete = (pairs.event1 & pairs.event2)[None]
    if complete.sum() > 2:
        bound = test.measure.bind(data_sets(pairs), test.parameters, False)
        weights = complete * np.random.default_rng(0).exponential(size=len(pairs))
        weights *= complete.sum() / weights.sum()
        start, gradient = value_and_gradient(bound, complete)
        end, _ = value_and_gradient(bound, weights)
        changes = (gradient * (weights - 1))[complete]
        if abs(end - start - changes.sum()) <= 1e-8 * np.abs(changes).sum() + ROUNDING * abs(start):
            return []
    text = (
        f"{test.measure.words.short} does not behave as a mean over the pairs; a ratio is one example. The "
        "coefficients then describe its change only to first order, and predictions can be far off. Fit the means "
        "that it is made of, or use compare_groups."
    )
    return [Note(text, "not_a_mean")]
