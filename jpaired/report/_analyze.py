"""Run every measure, for each delta and subgroup."""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jpaired import _checks, _errors
from jpaired._checks import one_or_more
from jpaired._errors import AnalysisWarning, InputError, counted
from jpaired._version import versions
from jpaired.inference._plan import METHODS, RTE_METHODS, Plan, Question, check_plan, check_question
from jpaired.inference._result import Result, result_label
from jpaired.inference._rmst import ZeroMeanError, infer_rmst
from jpaired.inference._rte import RteOptions, check_rte_options, infer_rte
from jpaired.inference._wording import method_name
from jpaired.pairs import Pairs, account_of, observations
from jpaired.report._findings import OLDER
from jpaired.report._report import Report
from jpaired.resampling._draws import Rng, as_seed

MAX_GROUPS = 50
# The kernel method's time grows as n^2.
MAX_KERNEL_PAIRS = 1000
_MULTIPLICITY = "The subgroup results are exploratory: unadjusted for multiplicity."


@dataclass
class _Part:
    """The analysis of all pairs, or of one subgroup."""

    pairs: Pairs
    question: Question
    results: list[Result] = field(default_factory=list)
    left_out: list[tuple[str, str]] = field(default_factory=list)

    def add_rmst(self, tau: float, nulls: dict[str, float], plan: Plan) -> None:
        if math.isinf(tau):
            self.left_out.append(("the RMST", "It needs a finite tau."))
            return
        try:
            self.results += infer_rmst(self.pairs, tau, nulls, plan, self.question)
        except ZeroMeanError as error:
            self.left_out.append(("the RMST ratio", str(error)))
            self.add_rmst(tau, {"rmst_difference": nulls["rmst_difference"]}, plan)

    def add_classical(self, options: RteOptions, plan: Plan) -> None:
        if censored := int(np.sum(~self.pairs.event1)):
            reason = f"{self.pairs.names[0]} is censored in {counted(censored, 'pair')}, and they need it observed."
            self.left_out.append(("the older methods", reason))
            return
        from jpaired import classical

        methods: dict[str, Callable[..., Result]] = {
            "von_hoff": classical.von_hoff,
            "von_hoff_dropping_undecided": partial(classical.von_hoff, drop_undecided=True),
            "kaplan_meier_log-log": classical.kaplan_meier,
            "midrank_binomial": classical.midrank,
            "midrank_wald": partial(classical.midrank, interval="wald"),
            "weibull_frailty": classical.weibull_frailty,
            "kernel_kaplan_meier": partial(_kernel_if_quick, classical.kernel_kaplan_meier, plan),
        }
        for name, method in methods.items():
            try:
                with warnings.catch_warnings(action="ignore", category=AnalysisWarning):
                    self.results.append(method(self.pairs, options.delta, null=options.null, **self.question._asdict()))
            except InputError as error:
                self.left_out.append((method_name(name), str(error)))

    def doubts(self) -> list[str]:
        # An older method's first note is its standing caveat, which the tables give.
        notes = ((result_label(r), note) for r in self.results for note in r.notes[r.measure == OLDER :])
        return [f"{labels}: {note}" for note, labels in _merged(notes).items()]

    def omissions(self) -> list[str]:
        return [f"Left out {labels}: {reason}" for reason, labels in _merged(self.left_out).items()]


def _kernel_if_quick(method: Callable[..., Result], plan: Plan, pairs: Pairs, *args: Any, **options: Any) -> Result:
    if len(pairs) > MAX_KERNEL_PAIRS:
        raise InputError(f"It is slow above {MAX_KERNEL_PAIRS:,} pairs. Call jpaired.classical.kernel_kaplan_meier.")
    return method(pairs, *args, rng=plan.seed, progress=plan.execution.label is not None, **options)


def _merged(remarks: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Give each remark once, with all the labels that it is about."""
    labels: dict[str, dict[str, None]] = {}
    for label, remark in remarks:
        labels.setdefault(remark, {})[label] = None
    return {remark: "; ".join(own) for remark, own in labels.items()}


def _subgroups(pairs: Pairs, by: ArrayLike | None) -> dict[str, np.ndarray]:
    if isinstance(by, str):
        raise InputError("by must hold a label for each pair. To use a column, give by= to read_pairs or from_frame.")
    groups = pairs.groups if by is None else Pairs(pairs.time1, pairs.time2, groups=by).groups
    if groups is None:
        return {}
    labels, codes = np.unique(groups.astype(str), return_inverse=True)
    if len(labels) > MAX_GROUPS:
        raise InputError(
            f"There are {len(labels):,} subgroups; the limit is {MAX_GROUPS}. Use broader groups for --by."
        )
    return {str(label): codes == code for code, label in enumerate(labels)}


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
) -> Report:
    """Report the RTE for each delta, both RMST measures and the older methods.

    Each result equals that of its own function with the report's seed. A method that the data rule out is left
    out, with the reason in the notes. Options not listed here are those of `rte`.

    Args:
        delta, method: one or several. With method "score", the RMSTs are tested by permutation.
        null: for the RTE and the older methods.
        null_difference, null_ratio: for the RMST measures.
        classical: whether to add the older methods.
        by: a subgroup label for each pair; None uses `pairs.groups`, if there are any.
    """
    observations(pairs)
    seed, question = as_seed(rng), check_question(alternative, confidence_level)
    rtes = list(
        dict.fromkeys(check_rte_options(tau, d, tau2, null, tail, transform) for d in one_or_more("delta", delta))
    )
    plans = [check_plan(name, RTE_METHODS, n_resamples, seed, progress, None) for name in one_or_more("method", method)]
    plans = list(dict.fromkeys(plans))
    rmst_plans = [plan for plan in plans if plan.method in METHODS] or [plans[0]._replace(method="permutation")]
    nulls = {
        "rmst_difference": _checks.number("null_difference", null_difference),
        "rmst_ratio": _checks.positive("null_ratio", null_ratio),
    }
    subgroups = _subgroups(pairs, by)

    results: list[Result] = []
    doubts: list[str] = []
    omissions: list[str] = []
    for group, members in [(None, None), *subgroups.items()]:
        prefix = "" if group is None else f"Subgroup {group}: "
        if members is not None and members.sum() < 2:
            omissions.append(f"{prefix}Left out, since it has only one pair.")
            continue
        part = _Part(pairs if members is None else pairs[members], question)
        part.results += [infer_rte(part.pairs, options, plan, question) for options in rtes for plan in plans]
        for plan in rmst_plans:
            part.add_rmst(rtes[0].tau, nulls, plan)
        for options in rtes if classical else []:
            part.add_classical(options, plans[0])
        results += [replace(result, group=group) for result in part.results]
        doubts += [prefix + note for note in part.doubts()]
        omissions += [prefix + note for note in part.omissions()]
    _errors.warn(doubts)

    settings = {
        "tau": rtes[0].tau,
        "delta": [options.delta for options in rtes],
        "tau2": None if tau2 is None else rtes[0].tau2,
        "method": [plan.method for plan in plans],
        "n_resamples": plans[0].n_resamples,
        "seed": seed,
        **question._asdict(),
        "null": rtes[0].null,
        "null_difference": nulls["rmst_difference"],
        "null_ratio": nulls["rmst_ratio"],
        "tail": tail,
        "transform": transform,
        "classical": bool(classical),
    }
    return Report(
        results=tuple(sorted(results, key=lambda result: result.measure == OLDER)),
        notes=(*pairs.notes, *doubts, *omissions, *[_MULTIPLICITY] * bool(subgroups)),
        n=len(pairs),
        names=pairs.names,
        reading=account_of(pairs),
        settings=settings,
        versions=versions(),
        pairs=pairs,
    )
