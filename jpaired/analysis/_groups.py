"""Is a measure the same in several independent groups of pairs?"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jpaired._support import checks
from jpaired._support.errors import InputError
from jpaired._support.notes import Note, warn
from jpaired._support.wording import pvalue_text
from jpaired.analysis._censoring import dependent_censoring
from jpaired.analysis._first_time import first_time_note, is_made_from_first_time
from jpaired.analysis._group_tests import GroupTests
from jpaired.analysis._labels import members_by_group
from jpaired.analysis.comparison import Comparison, doubts_of
from jpaired.columns.checked import MISSING_LABEL, label_text
from jpaired.data import Observations, Pairs, observations
from jpaired.inference import FittedPairs, Test, refuse_idle_options, tests_of, the_method
from jpaired.inference.keywords import SharedKeywords, shared_options, takes_shared_keywords
from jpaired.measures import measure_named
from jpaired.options import METHODS, Options, defaults
from jpaired.results import Result
from jpaired.rules import rejects

# Two p-values tell different stories where one is this many times the other, unless both are large.
_DIFFERENT_FACTOR = 2
_WORTH_COMPARING = 0.2


def _refuse_unusable(label: str, group: FittedPairs, test: Test) -> None:
    cure = "Merge it with another group, or leave it out."
    without_events = group.times_without_events()
    if without_events:
        raise InputError(f"Group {label!r} has no events for {without_events[0]}. {cure}")
    reason = group.why_undefined(test)
    if reason:
        raise InputError(f"Group {label!r}: {reason}")
    if not group.normal_rule(test).error.item() > 0:
        raise InputError(
            f"The {test.measure.words.short} of group {label!r} has no standard error, since it has no events before "
            f"the horizon or all its pairs agree. {cure}"
        )


def reference_among(labels: Collection[str], wanted: object) -> str:
    if wanted is None:
        return next(iter(labels))
    spellings = (str(wanted), label_text(wanted), f"{wanted}.0")
    for label in labels:
        if label in spellings:
            return label
    return checks.choice("reference", str(wanted), labels)


def fitted_groups(pairs: Pairs, members: Mapping[str, NDArray[np.bool_]]) -> dict[str, FittedPairs]:
    for label, is_member in members.items():
        if is_member.sum() < 2:
            raise InputError(f"Group {label!r} has only one pair. Merge it with another group, or leave it out.")
    return {label: FittedPairs(pairs[is_member]) for label, is_member in members.items()}


def _censoring_notes(groups: Mapping[str, FittedPairs], test: Test) -> list[Note]:
    """Other measures do not depend on the censoring, as long as follow-up reaches the horizon."""
    if not test.measure.depends_on_follow_up:
        return []
    parts = [observations(group.pairs) for group in groups.values()]
    pooled = Observations._make(np.concatenate(column) for column in zip(*parts, strict=True))
    numbers = np.repeat(np.arange(len(parts)), [len(part.time1) for part in parts])
    indicators = np.eye(len(parts))[numbers]
    names = next(iter(groups.values())).pairs.names
    everyone = np.ones(len(numbers), bool)
    found = dependent_censoring(pooled, names, test.parameters, {"group": indicators}, [everyone])
    if not found:
        return []
    text = (
        f"Follow-up of {found['group']} differs between the groups. Unless the hazards are proportional, the "
        f"{test.measure.words.short} depends on follow-up, so the groups can differ in it though their times do not. "
        "Compare the RTE or an RMST, or take a horizon before which few pairs are censored."
    )
    return [Note(text, "unequal_censoring")]


def _first_time_notes(groups: Mapping[str, FittedPairs], test: Test) -> list[Note]:
    time1 = np.concatenate([group.pairs.time1 for group in groups.values()])
    labels = np.repeat(list(groups), [len(group.pairs) for group in groups.values()])
    if not is_made_from_first_time(labels, time1):
        return []
    return [first_time_note(test.measure, "a difference between groups that are formed by it")]


def _tail_notes(
    groups: Mapping[str, FittedPairs], reference: str, test: Test, options: Options, dropping: float
) -> list[Note]:
    """`dropping` is the global p-value. Give the one with tail="tie" too, where that tells another story."""
    if test.parameters.tail != "drop":
        return []
    with_ties = test._replace(parameters=test.parameters._replace(tail="tie"))
    fits = [
        (group.fit(test.measure, test.parameters), group.fit(test.measure, with_ties.parameters))
        for group in groups.values()
    ]
    if all(dropped.estimate == tied.estimate for dropped, tied in fits):
        return []
    other = GroupTests(groups, reference, with_ties, options).global_test()
    smaller, larger = sorted([dropping, other.pvalue])
    same_decision = rejects(smaller, options.confidence_level) == rejects(larger, options.confidence_level)
    if same_decision and (larger < _DIFFERENT_FACTOR * smaller or smaller > _WORTH_COMPARING):
        return []
    text = (
        f"The test that all groups are equal gives p = {pvalue_text(dropping)} with tail='drop', but p = "
        f"{pvalue_text(other.pvalue)} with tail='tie'. Dropping the probability that is left over lowers the "
        f"{test.measure.words.short} of a group with shorter follow-up. Use tail='tie' (--tail tie), "
        "or a shorter horizon."
    )
    return [Note(text, "tail_matters")]


def _notes_on_groups(results: Mapping[str, Result]) -> list[Note]:
    notes = []
    for label, result in results.items():
        if any(note.kind == "follow_up" for note in result.notes):
            text = f"In group {label}, follow-up ends before the horizon, which can bias the comparison."
            notes.append(Note(text, "follow_up"))
    if MISSING_LABEL in results:
        notes.append(Note("The pairs with no label were compared as a group of their own.", "missing_label"))
    return notes


def compare(
    groups: Mapping[str, FittedPairs], reference: str, test: Test, options: Options, result_of: Callable[[str], Result]
) -> Comparison:
    """`result_of` gives a group's own result, which a report already has."""
    if len(groups) < 2:
        raise InputError(
            f"All pairs are in one group, {reference!r}, so there is nothing to compare. Give other labels."
        )
    if test.parameters.transform is not None:
        test = test._replace(parameters=test.parameters._replace(transform="identity"))
    for label, group in groups.items():
        _refuse_unusable(label, group, test)
    results = {label: result_of(label) for label in groups}

    tests = GroupTests(groups, reference, test, options)
    overall = tests.global_test()
    contrasts = {label: tests.contrast(label) for label in groups if label != reference}
    simultaneous = tests.simultaneous(contrasts)
    return Comparison(
        measure=test.measure.name,
        method=test.method,
        reference=reference,
        statistic=overall.statistic,
        degrees_of_freedom=len(groups) - 1,
        pvalue=overall.pvalue,
        pvalue_error=overall.pvalue_error,
        n_resamples=overall.n_resamples,
        seed=test.seed_used(options),
        groups=results,
        contrasts=contrasts,
        simultaneous=simultaneous,
        notes=(
            *overall.notes,
            *doubts_of("Contrast", contrasts),
            *doubts_of("Simultaneous contrast", simultaneous),
            *_notes_on_groups(results),
            *_censoring_notes(groups, test),
            *_first_time_notes(groups, test),
            *_tail_notes(groups, reference, test, options, overall.pvalue),
        ),
    )


@takes_shared_keywords
def compare_groups(
    pairs: Pairs,
    tau: float,
    *,
    by: ArrayLike | None = None,
    measure: str = defaults.MEASURE,
    delta: float = defaults.DELTA,
    tau2: float | None = None,
    tail: str | None = None,
    reference: object = None,
    **shared: Unpack[SharedKeywords],
) -> Comparison:
    """Test whether a measure is the same in all groups, and contrast each with a reference group.

    Each group has its own fit, so censoring may differ between them if each is followed to the horizon. The hazard
    ratio is the exception: unless hazards are proportional it depends on follow-up, and a note says where that
    differs. "permutation" shuffles the group labels, "bootstrap" resamples within groups, and each resample is
    studentized.

    Args:
        by: a label for each pair, or the name of a covariate. None uses `pairs.groups`.
        tail: as in `rte`, but None means "tie". Dropping the probability that is left over would lower the RTE of the
            group with the shorter follow-up.
        reference: the label of the reference group. None is the first in alphabetical order.

    The other options are those of `rte`. `alternative` is for the contrasts, where "greater" means that the second
    time gains more than in the reference group.

    >>> from jpaired import datasets
    >>> found = compare_groups(datasets.load("retinopathy", by="type"), tau=60, method="asymptotic")
    >>> print(f"{found.contrasts['juvenile'].estimate:.3f}, p = {found.pvalue:.3f}")
    -0.133, p = 0.017
    """
    observations(pairs)
    described = measure_named(measure)
    options = replace(shared_options(**shared), tau=tau, deltas=(delta,), tau2=tau2, tail=tail or defaults.TAIL)
    method = the_method(options, METHODS)
    refuse_idle_options(described, options)
    options = replace(options, tail=tail or defaults.GROUPS_TAIL)
    [test] = tests_of(described, options, [method])
    groups = fitted_groups(pairs, members_by_group(pairs, by))

    def result_of(label: str) -> Result:
        return replace(groups[label].result(test, options), group=label)

    comparison = compare(groups, reference_among(groups, reference), test, options, result_of)
    # A group's own interval may be unreliable where the comparison is not, so its notes stay with it.
    warn(comparison.notes)
    return comparison
