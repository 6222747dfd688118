"""The older methods of one analysis."""

import itertools
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from jpaired._support.errors import AnalysisWarning, InputError
from jpaired._support.wording import counted
from jpaired.data import Pairs
from jpaired.options import Plan, Question
from jpaired.results import Result
from jpaired.results.wording import method_name

# The kernel method's time grows as n^2.
MAX_KERNEL_PAIRS = 1000


def _kernel_if_quick(method: Callable[..., Result], plan: Plan, pairs: Pairs, *args: Any, **options: Any) -> Result:
    if len(pairs) > MAX_KERNEL_PAIRS:
        raise InputError(f"It is slow above {MAX_KERNEL_PAIRS:,} pairs. Call jpaired.classical.kernel_kaplan_meier.")
    return method(pairs, *args, rng=plan.seed, progress=plan.execution.label is not None, **options)


def older_results(
    pairs: Pairs, deltas: Sequence[float], null: float, plan: Plan, question: Question
) -> tuple[list[Result], list[tuple[str, str]]]:
    """Return their results, and the methods left out, each with its reason."""
    if censored := int(np.sum(~pairs.event1)):
        reason = f"{pairs.names[0]} is censored in {counted(censored, 'pair')}, and they need it observed."
        return [], [("the older methods", reason)]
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
    results, left_out = [], []
    for delta, (name, method) in itertools.product(deltas, methods.items()):
        try:
            with warnings.catch_warnings(action="ignore", category=AnalysisWarning):
                results.append(method(pairs, delta, null=null, **question._asdict()))
        except InputError as error:
            left_out.append((method_name(name), str(error)))
    return results, left_out
