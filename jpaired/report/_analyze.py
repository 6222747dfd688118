"""Run every measure, for each delta and subgroup."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jpaired._support import InputError, checks, versions
from jpaired.analysis import members_by_group
from jpaired.data import Margin, Pairs, account_of, masses, observations, sort_margins
from jpaired.inference import (
    Analysis,
    Plan,
    Question,
    Result,
    Test,
    check_plan,
    check_question,
    refuse_idle_precision,
    result_label,
    sharing_work,
    warn_of,
    words_of,
)
from jpaired.measures import OLDER, PAPERS_MEASURES, all_methods, gather_nulls, idle_note, idle_options, measure_named
from jpaired.report._findings import MULTIPLICITY, merged
from jpaired.report._older import older_results
from jpaired.report._report import Report
from jpaired.resampling import Rng, as_seed


@dataclass
class _Part:
    """The analysis of all pairs, or of one subgroup."""

    analysis: Analysis
    question: Question
    results: list[Result] = field(default_factory=list)
    left_out: list[tuple[str, str]] = field(default_factory=list)

    def add(self, tests: list[Test], plans: list[Plan]) -> None:
        reasons = {test: self.analysis.why_undefined(test) for test in tests}
        self.left_out += [(f"the {test.measure.words.short}", reason) for test, reason in reasons.items() if reason]
        for group in sharing_work(test for test in tests if not reasons[test]):
            for plan in _plans_for(group[0].measure.methods, plans):
                self.results += self.analysis.results(group, plan, self.question)

    def remarks(self) -> list[str]:
        # An older method's first note is its standing caveat, which the tables give.
        notes = ((result_label(r), note) for r in self.results for note in r.notes[words_of(r).older :])
        return [f"{labels}: {note}" for note, labels in merged(notes).items()]

    def omissions(self) -> list[str]:
        return [f"Left out {labels}: {reason}" for reason, labels in merged(self.left_out).items()]


def _plans_for(methods: Collection[str], plans: list[Plan]) -> list[Plan]:
    return [plan for plan in plans if plan.method in methods] or [plans[0]._replace(method="permutation")]


def _medians(pairs: Pairs) -> tuple[float, float]:
    """Where a curve is exactly one half over a stretch, take its middle, as R does."""

    def median(side: Margin) -> float:
        survival = 1 - np.cumsum(masses(side.event)[:-1])
        reached, passed = (side.time[survival < 0.5 + slack] for slack in (1e-9, -1e-9))
        return float(reached[0] + (passed[0] if passed.size else reached[0])) / 2 if reached.size else math.inf

    first, second = sort_margins(observations(pairs), math.inf)
    return median(first), median(second)


def _subgroups(pairs: Pairs, by: ArrayLike | None) -> dict[str, NDArray[np.bool_]]:
    if by is None and pairs.groups is None:
        return {}
    return dict(sorted(members_by_group(pairs, by).items()))


def analyze(
    pairs: Pairs,
    tau: float,
    *,
    delta: float | Sequence[float] = 1.0,
    tau2: float | None = None,
    method: str | Sequence[str] = "permutation",
    n_resamples: int = 9999,
    rng: Rng = None,
    alternative: str = "two-sided",
    confidence_level: float = 0.95,
    null: float = 0.5,
    null_difference: float = 0.0,
    null_ratio: float = 1.0,
    tail: str = "drop",
    transform: str = "identity",
    classical: bool = True,
    by: ArrayLike | None = None,
    progress: bool = False,
    measures: str | Sequence[str] = PAPERS_MEASURES,
    nulls: Mapping[str, float] | None = None,
    precision: float | None = None,
    title: str | None = None,
    seed: int | None = None,
    input: Mapping[str, Any] | None = None,
) -> Report:
    """Report several measures, for each delta and subgroup, beside the older methods.

    Each result equals that of its own function with the report's seed. A method that the data rule out is left
    out, with the reason in the notes. Options not listed here are those of `rte`.

    Args:
        delta, method: one or several. A measure that has none of the methods is tested by permutation.
        null: for the RTE and the older methods.
        null_difference, null_ratio: for the RMST measures.
        classical: whether to add the older methods.
        by: a subgroup label for each pair; None uses `pairs.groups`, if there are any.
        measures: the names of the measures' functions, such as "hazard_ratio". The default is the paper's three.
        nulls: null values by measure, such as {"hazard_ratio": 1.25}. The default is no effect.
        title: the heading of the HTML page.
        seed, input: so that `analyze(pairs, **report.settings)` repeats a run. `seed` stands for `rng`, and `input`,
            which says where the data came from, is only recorded.
    """
    observations(pairs)
    seed, question = as_seed(seed if rng is None else rng), check_question(alternative, confidence_level)
    chosen = [measure_named(name, "measures") for name in dict.fromkeys(checks.one_or_more("measures", measures))]
    every = [OLDER.beside.options(tau, own, tau2, tail, transform) for own in checks.one_or_more("delta", delta)]
    deltas = list(dict.fromkeys(options.delta for options in every))
    names = dict.fromkeys(checks.choice("method", name, all_methods()) for name in checks.one_or_more("method", method))
    plans = [check_plan(name, names, n_resamples, seed, progress, None, precision) for name in names]
    null_options = {"null": null, "null_difference": null_difference, "null_ratio": null_ratio}
    given = gather_nulls(null_options, nulls)
    older_null = given.test(OLDER.beside, every[0]).null

    possible = [measure for measure in chosen if measure.endless or math.isfinite(every[0].tau)]
    impossible = [(f"the {own.words.short}", "It needs a finite tau.") for own in chosen if own not in possible]
    tests = [given.test(own, own.options(tau, d, tau2, tail, transform)) for own in possible or chosen for d in deltas]
    used = [plan for own in possible for plan in _plans_for(own.methods, plans)]
    refuse_idle_precision(used)
    with_older = chosen + [OLDER.beside] * bool(classical)
    idle = [
        *given.unused([own.name for own in with_older]),
        *idle_options(with_older, delta=max(deltas, key=lambda own: own != 1)),
        *idle_options(chosen, tau2=tau2, tail=tail, transform=transform),
        *(f"method {plan.method}" for plan in plans if plan not in used),
    ]
    subgroups = _subgroups(pairs, by)

    results: list[Result] = []
    remarks, omissions = idle_note(idle), []
    for group, members in [(None, None), *subgroups.items()]:
        prefix = "" if group is None else f"Subgroup {group}: "
        if members is not None and members.sum() < 2:
            omissions.append(f"{prefix}Left out, since it has only one pair.")
            continue
        part = _Part(Analysis(pairs if members is None else pairs[members]), question, left_out=list(impossible))
        part.add(tests, plans)
        if group is None and not part.results:
            raise InputError(part.left_out[-1][1])
        if classical:
            older, left_out = older_results(part.analysis.pairs, deltas, older_null, plans[0], question)
            part.results, part.left_out = part.results + older, part.left_out + left_out
        results += [replace(result, group=group) for result in part.results]
        remarks += [prefix + note for note in part.remarks()]
        omissions += [prefix + note for note in part.omissions()]
    warn_of(remarks)

    # Options that release 0.1.0 lacked are recorded only where they are used.
    further = {
        "measures": None if (own_names := [own.name for own in chosen]) == list(PAPERS_MEASURES) else own_names,
        "nulls": nulls and {name: given.values[name] for name in nulls},
        "precision": plans[0].precision,
        "title": None if title is None else str(title),
        "input": input,
        "by": by if by is None or isinstance(by, str) else np.asarray(by).tolist(),
    }
    settings = {
        "tau": every[0].tau,
        "delta": deltas,
        "tau2": None if tau2 is None else every[0].tau2,
        "method": list(names),
        "n_resamples": plans[0].n_resamples,
        "seed": seed,
        **question._asdict(),
        **{name: checks.number(name, value) for name, value in null_options.items()},
        "tail": tail,
        "transform": transform,
        "classical": bool(classical),
        **{name: value for name, value in further.items() if value},
    }
    return Report(
        results=tuple(sorted(results, key=lambda result: words_of(result).older)),
        notes=(*pairs.notes, *remarks, *omissions, *[MULTIPLICITY] * bool(subgroups)),
        n=len(pairs),
        names=pairs.names,
        reading=account_of(pairs),
        settings=settings,
        versions=versions(),
        pairs=pairs,
        unit=pairs.unit,
        medians=_medians(pairs),
        data_notes=pairs.notes,
    )
