"""The tests that an analysis was asked for, checked before any work is done."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from jpaired._support import checks
from jpaired.estimands import Measure
from jpaired.inference import Test
from jpaired.measures import OLDER, Nulls, idle_options
from jpaired.options import Parameters, Plan, refuse_idle_precision


class Request(NamedTuple):
    """`impossible` are the measures left out, each with its reason, and `idle` the options that have no effect."""

    tests: list[Test]
    plans: list[Plan]
    deltas: list[float]
    older_null: float | None
    impossible: list[tuple[str, str]]
    idle: list[str]


def plans_for(methods: Collection[str], plans: list[Plan]) -> list[Plan]:
    return [plan for plan in plans if plan.method in methods] or [plans[0]._replace(method="permutation")]


def check_analysis(
    measures: Sequence[Measure], plans: list[Plan], nulls: Nulls, asked: Parameters, classical: bool
) -> Request:
    """`asked` holds the options as the user gave them, with one delta or several."""
    given = asked._asdict()
    every = [OLDER.beside.options(**given | {"delta": own}) for own in checks.one_or_more("delta", asked.delta)]
    deltas, older_null = list(dict.fromkeys(own.delta for own in every)), nulls.test(OLDER.beside, every[0]).null
    possible = [measure for measure in measures if measure.endless or math.isfinite(every[0].tau)]
    impossible = [(f"the {own.words.short}", "It needs a finite tau.") for own in measures if own not in possible]
    # Where no measure is possible, its own check says why.
    tests = [
        nulls.test(own, own.options(**given | {"delta": delta})) for own in possible or measures for delta in deltas
    ]
    used = [plan for own in possible for plan in plans_for(own.methods, plans)]
    refuse_idle_precision(used)
    with_older = [*measures, *[OLDER.beside] * classical]
    idle = [
        *nulls.unused([own.name for own in with_older]),
        *idle_options(with_older, delta=max(deltas, key=lambda own: own != 1)),
        *idle_options(measures, tau2=asked.tau2, tail=asked.tail, transform=asked.transform),
        *(f"method {plan.method}" for plan in plans if plan not in used),
    ]
    return Request(list(dict.fromkeys(tests)), plans, deltas, older_null if classical else None, impossible, idle)
