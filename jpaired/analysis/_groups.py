"""Is a measure the same in several independent groups of pairs?"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jpaired._support import InputError, checks
from jpaired.analysis._between import ManyToOne, bootstrap_within, contrast, shuffle_job, wald
from jpaired.analysis._comparison import Comparison, contrast_words
from jpaired.analysis._labels import members_by_group
from jpaired.data import MISSING_LABEL, Observations, Pairs, label_text, observations
from jpaired.inference import (
    ENDS_EARLY,
    METHODS,
    RESAMPLING_METHODS,
    Analysis,
    Floats,
    Plan,
    PValue,
    Question,
    Reference,
    Resampled,
    Result,
    Sample,
    Shared,
    Studentized,
    Test,
    check_shared,
    conclude,
    counted_pvalue,
    doubts,
    draw_until,
    drawn,
    extremes_of,
    made_simultaneous,
    monte_carlo_notes,
    pvalue,
    references,
    sides_of,
    takes_shared,
    undefined_notes,
    warn_of,
)
from jpaired.measures import PAPERS_MEASURES, measure_named, refuse_idle_options

# The permutation test was simulated down to this size, and the other methods need more.
_LEAST_FOR = {"permutation": 15, "bootstrap": 30, "asymptotic": 50}


def _refuse_unusable(label: str, group: Analysis, test: Test) -> None:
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


class _Groups:
    """The groups' fits and resamples. A comparison of None is the global test, and a label is its contrast."""

    def __init__(self, groups: Mapping[str, Analysis], reference: str, test: Test, plan: Plan) -> None:
        self.groups, self.reference, self.test, self.plan = groups, reference, test, plan
        self.rules = {label: group.normal_rule(test) for label, group in groups.items()}
        self.size = float(sum(np.max(rule.size) for rule in self.rules.values()))
        self.values = np.concatenate([rule.resampled_round() for rule in self.rules.values()])
        self.errors = np.concatenate([rule.error for rule in self.rules.values()])
        self._bootstrap = lru_cache(1)(
            lambda size: bootstrap_within([*groups.values()], test, plan._replace(n_resamples=size))
        )
        self._shuffles = lru_cache(1)(self._shuffle)

    def _shuffle(self, labels: tuple[str, ...], size: int) -> list[Resampled]:
        parts = [self.groups[label].data for label in labels]
        pooled = Sample(Observations._make(np.concatenate(own, -1) for own in zip(*parts, strict=True)))
        job = shuffle_job(pooled, self.test, [own.time1.size for own in parts])
        return references(self.plan._replace(n_resamples=size), job)

    def _two(self, label: str) -> list[int]:
        return [list(self.groups).index(own) for own in (self.reference, label)]

    @np.errstate(all="ignore")
    def bootstrapped(self, label: str | None, size: int) -> Floats:
        chosen, statistic = (slice(None), wald) if label is None else (self._two(label), contrast)
        deviations, errors = (own[chosen] for own in self._bootstrap(size))
        return np.where(np.isnan(deviations + errors).any(0), np.nan, statistic(np, deviations, errors, self.size))

    def resampled(self, label: str | None, judge: Callable[[Resampled], PValue]) -> Resampled:
        def draw(size: int) -> Resampled:
            if self.plan.method == "bootstrap":
                return drawn(self.bootstrapped(label, size))
            others = [own for own in self.groups if own != self.reference and label in (None, own)]
            return self._shuffles((self.reference, *others), size)[label is not None]

        first = draw(self.plan.n_resamples)
        return first if self.plan.precision is None else draw_until(self.plan.precision, first, draw, judge)

    def normal_contrast(self, label: str) -> Studentized:
        (base, own), (low, high) = self._two(label), self.rules[label].limits
        gap, error = self.values[[own]] - self.values[base], np.hypot(self.errors[[own]], self.errors[base])
        if self.test.measure.scale == "log":
            return Studentized(np.exp(gap), error, 1.0, "log", (0.0, math.inf))
        return Studentized(gap, error, 0.0, "identity", (low - high, high - low), size=self.size)

    def contrast(self, label: str, question: Question) -> Result:
        (measure, options, _), rule, plan = self.test, self.normal_contrast(label), self.plan
        side = measure.words.side(question.alternative)

        def judge(reference: Resampled) -> PValue:
            return counted_pvalue(pvalue(replace(rule, reference=reference), side).item(), sides_of(side), reference)

        link = "divided by" if measure.scale == "log" else "minus"
        return conclude(
            replace(rule, reference=self.resampled(label, judge)) if plan.method in RESAMPLING_METHODS else rule,
            question,
            [],
            words=contrast_words(measure.words),
            precision=plan.precision,
            method=plan.method,
            standard_error=rule.error.item(),
            n=len(self.groups[label].pairs) + len(self.groups[self.reference].pairs),
            seed=plan.seed_used,
            group=label,
            description=f"The {measure.words.short} in group {label}, {link} that in group {self.reference}.",
            **options._asdict(),
        )

    def simultaneous(self, contrasts: Mapping[str, Result]) -> dict[str, Result]:
        if len(contrasts) < 2:
            return {}
        base = list(self.groups).index(self.reference)
        reference: Reference = ManyToOne(self.errors[base], np.delete(self.errors, base))
        if size := max(own.n_resamples or 0 for own in contrasts.values()):
            reference = extremes_of(self.bootstrapped(label, size) for label in contrasts)
        return {
            label: made_simultaneous(own, self.normal_contrast(label), reference, self.plan.seed)
            for label, own in contrasts.items()
        }

    def global_test(self, level: float) -> tuple[dict[str, Any], list[str]]:
        statistic, freedom = np.array([wald(np, self.values, self.errors, self.size)]), len(self.groups) - 1
        found = {"statistic": statistic.item(), "degrees_of_freedom": freedom, "seed": self.plan.seed_used}
        if self.plan.method not in RESAMPLING_METHODS:
            from scipy.special import chdtrc

            return found | {"pvalue": chdtrc(freedom, statistic).item(), "pvalue_error": None, "n_resamples": None}, []

        def judge(reference: Resampled) -> PValue:
            return counted_pvalue(reference.tails(statistic)[0].item(), 1, reference)

        reference = self.resampled(None, judge)
        counted = judge(reference)
        notes = [*undefined_notes(reference), *monte_carlo_notes(counted, reference, 1, level, self.plan.precision)]
        return found | {
            "pvalue": counted.value,
            "pvalue_error": counted.error,
            "n_resamples": reference.sizes.item(),
        }, notes


def reference_among(labels: Collection[str], wanted: object) -> str:
    if wanted is None:
        return next(iter(labels))
    fitting = [label for label in labels if label in (str(wanted), label_text(wanted), f"{wanted}.0")]
    return fitting[0] if fitting else checks.choice("reference", str(wanted), labels)


def analyses_of(pairs: Pairs, members: Mapping[str, NDArray[np.bool_]]) -> dict[str, Analysis]:
    for label, own in members.items():
        if own.sum() < 2:
            raise InputError(f"Group {label!r} has only one pair. Merge it with another group, or leave it out.")
    return {label: Analysis(pairs[own]) for label, own in members.items()}


def compare(
    groups: Mapping[str, Analysis],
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
    fitted = _Groups(groups, reference, test, plan)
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
    tail: str = "drop",
    reference: object = None,
    **shared: Unpack[Shared],
) -> Comparison:
    """Test whether a measure is the same in all groups, and contrast each with a reference group.

    Each group has its own fit, so censoring may differ between them. "permutation" shuffles the group labels,
    "bootstrap" resamples within groups, and each resample is studentized.

    Args:
        by: a label for each pair, or the name of a covariate. None uses `pairs.groups`.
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
    refuse_idle_options(described, delta=delta, tau2=tau2, tail=tail)
    test = Test(described, described.options(tau, delta, tau2, tail), described.no_effect)
    groups = analyses_of(pairs, members_by_group(pairs, by))

    def result_of(label: str) -> Result:
        return replace(groups[label].results([test], plan, question)[0], group=label)

    found = compare(groups, reference_among(groups, reference), test, plan, question, result_of)
    # A group's own interval may be unreliable where the comparison is not, so its notes stay with it.
    warn_of(found.notes)
    return found
