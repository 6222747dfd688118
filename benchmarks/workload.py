"""The simulated data of all benchmarks, and the record that each benchmark leaves."""

from functools import cache
from typing import Any

import jpaired as jp

TAU = 1.2
TESTS = {"rte": jp.rte, "rmst_difference": jp.rmst_difference}
METHODS = ("permutation", "bootstrap")


@cache
def trial(n: int) -> jp.Pairs:
    """Independent standard exponential times; a third of the second ones are censored."""
    return jp.Scenario(n=n, tau=TAU, censoring_rate=0.5).sample(rng=0)


def endpoints(n_endpoints: int, n: int = 238) -> dict[int, jp.Pairs]:
    """Independent trials like that, as endpoints of the same patients."""
    samples = [jp.Scenario(n=n, tau=TAU, censoring_rate=0.5).sample(rng=number) for number in range(n_endpoints)]
    return {
        number: jp.Pairs(pairs.time1, pairs.time2, event2=pairs.event2, ids=range(n))
        for number, pairs in enumerate(samples)
    }


def run(measure: str, method: str, n: int, n_resamples: int) -> jp.Result:
    return TESTS[measure](trial(n), TAU, method=method, n_resamples=n_resamples, rng=0)


def rmst_gain(pairs: jp.Pairs, weights: Any) -> Any:
    first, second = jp.Curve(pairs.time1, pairs.event1, weights), jp.Curve(pairs.time2, pairs.event2, weights)
    return second.restricted_mean(TAU) - first.restricted_mean(TAU)
