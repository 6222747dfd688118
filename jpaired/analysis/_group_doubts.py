"""What can bias a comparison of groups, apart from thin data."""

from collections.abc import Mapping

import numpy as np

from jpaired._support.notes import Note
from jpaired._support.wording import pvalue_text
from jpaired.analysis._contrasts import contrast_of
from jpaired.analysis._first_time import first_time_note, is_made_from_first_time
from jpaired.analysis._global_test import global_test
from jpaired.analysis._group_fits import GroupFits
from jpaired.columns.checked import MISSING_LABEL
from jpaired.data import joined
from jpaired.designs import dependent_censoring
from jpaired.inference import SPREAD_NOTE, FittedPairs, Test
from jpaired.results import Result
from jpaired.rules import rejects

# Two p-values tell different stories where one is this many times the other, unless both are large.
_DIFFERENT_FACTOR = 2
_WORTH_COMPARING = 0.2


def notes_on_groups(results: Mapping[str, Result]) -> list[Note]:
    notes = []
    for label, result in results.items():
        if any(note.kind == "follow_up" for note in result.notes):
            cause = "follow-up ends before the horizon" if result.worst is None else "the last pair stands for many"
            text = f"In group {label}, {cause}, which can bias the comparison."
            notes.append(Note(text, "follow_up"))
    if any(note.kind == "kink" for result in results.values() for note in result.notes):
        text = (
            "This functional has a kink at no effect, so the comparison's intervals and p-values fail if any group "
            "has little effect. Only the permutation test that the groups are alike holds."
        )
        notes.append(Note(text, "kink"))
    if any(result.left_over for result in results.values()):
        shares = ", ".join(f"{result.left_over:.3g} in group {label}" for label, result in results.items())
        text = (
            f"Follow-up cannot reach a probability of {shares}. The tests and intervals allow for the worst and the "
            "best case of each group, so they show no difference while those ranges overlap."
        )
        notes.append(Note(text, "unreached"))
    if any(result.scan1 is not None for result in results.values()):
        notes.append(SPREAD_NOTE)
    if MISSING_LABEL in results:
        notes.append(Note("The pairs with no label were compared as a group of their own.", "missing_label"))
    return notes


def unequal_follow_up_notes(groups: Mapping[str, FittedPairs], test: Test) -> list[Note]:
    """Other measures do not depend on the censoring, as long as follow-up reaches the horizon."""
    if not test.measure.depends_on_follow_up:
        return []
    parts = [group.pairs for group in groups.values()]
    if parts[0].successive:  # its two cases do not depend on the censoring
        return []
    numbers = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    indicators = np.eye(len(parts))[numbers]
    everyone = np.ones(len(numbers), bool)
    found = dependent_censoring(joined(parts), test.parameters, {"group": indicators}, [everyone])
    if not found:
        return []
    text = (
        f"Follow-up of {found['group']} differs between the groups. Unless the hazards are proportional, the "
        f"{test.measure.words.short} depends on follow-up, so the groups can differ in it though their times do not. "
        "Compare the RTE or an RMST, or take a horizon before which few pairs are censored."
    )
    return [Note(text, "unequal_censoring")]


def banded_groups_notes(groups: Mapping[str, FittedPairs], test: Test) -> list[Note]:
    time1 = np.concatenate([group.pairs.time1 for group in groups.values()])
    labels = np.repeat(list(groups), [len(group.pairs) for group in groups.values()])
    if not is_made_from_first_time(labels, time1):
        return []
    return [first_time_note(test.measure, "a difference between groups that are formed by it")]


def _shown_pvalue(fits: GroupFits) -> float:
    first, *others = fits.others()
    return global_test(fits).pvalue if others else contrast_of(fits, first).pvalue


def other_tail_notes(fits: GroupFits, dropping: float) -> list[Note]:
    """`dropping` is the p-value that is shown. Give the one with tail="tie" too, where that tells another story."""
    test = fits.test
    if test.parameters.tail != "drop":
        return []
    with_ties = test._replace(parameters=test.parameters._replace(tail="tie"))
    both_ways = [
        (group.fit(test.measure, test.parameters), group.fit(test.measure, with_ties.parameters))
        for group in fits.groups.values()
    ]
    if all(dropped.estimate == tied.estimate for dropped, tied in both_ways):
        return []
    other = _shown_pvalue(GroupFits(fits.groups, fits.reference, with_ties, fits.options))
    smaller, larger = sorted([dropping, other])
    level = fits.options.confidence_level
    same_decision = rejects(smaller, level) == rejects(larger, level)
    if same_decision and (larger < _DIFFERENT_FACTOR * smaller or smaller > _WORTH_COMPARING):
        return []
    text = (
        f"The groups' test gives p = {pvalue_text(dropping)} with tail='drop', but p = "
        f"{pvalue_text(other)} with tail='tie'. Dropping the probability that is left over lowers the "
        f"{test.measure.words.short} of a group with shorter follow-up. Use tail='tie' (--tail tie), "
        "or a shorter horizon."
    )
    return [Note(text, "tail_matters")]
