"""The older methods of one analysis."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jpaired._support.errors import AnalysisWarning, InputError
from jpaired._support.wording import counted
from jpaired.data import Pairs, design_of
from jpaired.measures import OLDER
from jpaired.options import Options
from jpaired.results import Result
from jpaired.results.wording import method_name

# The kernel method's time grows as n^2.
_MAX_KERNEL_PAIRS = 1000


class Omission(NamedTuple):
    """A measure or a method that a report leaves out."""

    what: str
    reason: str


def older_null(options: Options) -> float:
    return OLDER.beside.null_for(options, OLDER.beside.parameters(options, options.deltas[0]))


def _methods(options: Options) -> dict[str, Callable[..., Result]]:
    from jpaired import classical

    def kernel_if_quick(pairs: Pairs, delta: float, **question: Any) -> Result:
        if len(pairs) > _MAX_KERNEL_PAIRS:
            raise InputError(
                f"It is slow above {_MAX_KERNEL_PAIRS:,} pairs. Call jpaired.classical.kernel_kaplan_meier."
            )
        return classical.kernel_kaplan_meier(pairs, delta, rng=options.seed, progress=options.progress, **question)

    return {
        "von_hoff": classical.von_hoff,
        "von_hoff_dropping_undecided": partial(classical.von_hoff, drop_undecided=True),
        "kaplan_meier_log-log": classical.kaplan_meier,
        "midrank_binomial": classical.midrank,
        "midrank_wald": partial(classical.midrank, interval="wald"),
        "weibull_frailty": classical.weibull_frailty,
        "kernel_kaplan_meier": kernel_if_quick,
    }


def older_results(pairs: Pairs, options: Options) -> tuple[list[Result], list[Omission]]:
    design = design_of(pairs)
    if not design.is_plain:
        return [], [Omission("the older methods", f"They cannot allow for {design.name}.")]
    censored = int(np.sum(~pairs.event1))
    if censored:
        reason = f"{pairs.names[0]} is censored in {counted(censored, 'pair')}, and they need it observed."
        return [], [Omission("the older methods", reason)]
    question = {
        "null": older_null(options),
        "alternative": options.alternative,
        "confidence_level": options.confidence_level,
    }
    results = []
    omissions = []
    for delta in options.deltas:
        for name, method in _methods(options).items():
            try:
                with warnings.catch_warnings(action="ignore", category=AnalysisWarning):
                    results.append(method(pairs, delta, **question))
            except InputError as error:
                omissions.append(Omission(method_name(name), str(error)))
    return results, omissions
