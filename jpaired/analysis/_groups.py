"""Is a measure the same in several independent groups of pairs?"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jpaired._support import checks
from jpaired._support.errors import InputError
from jpaired.analysis._comparison import Comparison
from jpaired.analysis._group_tests import GroupTests
from jpaired.analysis._labels import members_by_group
from jpaired.columns.checked import MISSING_LABEL, label_text
from jpaired.data import Pairs, observations
from jpaired.inference import FittedPairs, Shared, Test, check_shared, takes_shared
from jpaired.measures import PAPERS_MEASURES, measure_named, refuse_idle_options
from jpaired.options import METHODS, Plan, Question
from jpaired.results import ENDS_EARLY, Result, doubts, warn_of

# The permutation test was simulated down to this size, and the other methods need more.
_LEAST_FOR = {"permutation": 15, "bootstrap": 30, "asymptotic": 50}


def _refuse_unusable(label: str, group: FittedPairs, test: Test) -> None:
    cure = "Merge it with another group, or leave it out."
    for name, event in zip(group.pairs.names, (group.pairs.event1, group.pairs.event2), strict=True):
        if not event.any():
            raise InputError(f"Group {label!r} has no events for {name}. {cure}")
    if reason := group.why_undefined(test):
        raise InputError(f"Group {label!r}: {reason}")
    if not group.normal_rule(test).error.item() > 0:
        raise InputError(
            f"The {test.measure.words.short} of group {label!r} has no standard error, since it has no events before "
            f"the horizon or all its pairs agree. {cure}"
        )


def reference_among(labels: Collection[str], wanted: object) -> str:
    if wanted is None:
        return next(iter(labels))
    fitting = [label for label in labels if label in (str(wanted), label_text(wanted), f"{wanted}.0")]
    return fitting[0] if fitting else checks.choice("reference", str(wanted), labels)


def analyses_of(pairs: Pairs, members: Mapping[str, NDArray[np.bool_]]) -> dict[str, FittedPairs]:
    for label, own in members.items():
        if own.sum() < 2:
            raise InputError(f"Group {label!r} has only one pair. Merge it with another group, or leave it out.")
    return {label: FittedPairs(pairs[own]) for label, own in members.items()}


def compare(
    groups: Mapping[str, FittedPairs],
    reference: str,
    test: Test,
    plan: Plan,
    question: Question,
    result_of: Callable[[str], Result],
) -> Comparison:
    """`result_of` gives a group's own result, which a report already has."""
    if len(groups) < 2:
        raise InputError(
            f"All pairs are in one group, {reference!r}, so there is nothing to compare. Give other labels."
        )
    test = test._replace(options=test.options._replace(transform=test.options.transform and "identity"))
    for label, group in groups.items():
        _refuse_unusable(label, group, test)
    results = {label: result_of(label) for label in groups}
    fitted = GroupTests(groups, reference, test, plan)
    found, notes = fitted.global_test(question.confidence_level)
    contrasts = {label: fitted.contrast(label, question) for label in groups if label != reference}
    simultaneous = fitted.simultaneous(contrasts)
    for kind, own in (("Contrast", contrasts), ("Simultaneous contrast", simultaneous)):
        notes += [f"{kind} {label}: {note}" for label, result in own.items() for note in doubts(result.notes)]
    if (least := min(len(group.pairs) for group in groups.values())) < _LEAST_FOR[plan.method]:
        notes.append(
            f"The smallest group has {least} pairs, so the comparison may be unreliable: the {plan.method} method "
            f"needs about {_LEAST_FOR[plan.method]}."
        )
    notes += [
        f"In group {label}, follow-up ends before the horizon, which can bias the comparison."
        for label, result in results.items()
        if any(ENDS_EARLY in note for note in result.notes)
    ]
    notes += ["The pairs with no label were compared as a group of their own."] * (MISSING_LABEL in groups)
    return Comparison(
        measure=test.measure.name,
        method=plan.method,
        reference=reference,
        groups=results,
        contrasts=contrasts,
        simultaneous=simultaneous,
        notes=tuple(notes),
        **found,
    )


@takes_shared
def compare_groups(
    pairs: Pairs,
    tau: float,
    *,
    by: ArrayLike | None = None,
    measure: str = PAPERS_MEASURES[0],
    delta: float = 1.0,
    tau2: float | None = None,
    tail: str | None = None,
    reference: object = None,
    **shared: Unpack[Shared],
) -> Comparison:
    """Test whether a measure is the same in all groups, and contrast each with a reference group.

    Each group has its own fit, so censoring may differ between them. "permutation" shuffles the group labels,
    "bootstrap" resamples within groups, and each resample is studentized.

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
    described, (plan, question) = measure_named(measure), check_shared(METHODS, **shared)
    refuse_idle_options(described, delta=delta, tau2=tau2, tail=tail or "drop")
    test = Test(described, described.options(tau, delta, tau2, tail or "tie"), described.no_effect)
    groups = analyses_of(pairs, members_by_group(pairs, by))

    def result_of(label: str) -> Result:
        return replace(groups[label].results([test], plan, question)[0], group=label)

    found = compare(groups, reference_among(groups, reference), test, plan, question, result_of)
    # A group's own interval may be unreliable where the comparison is not, so its notes stay with it.
    warn_of(found.notes)
    return found
