"""Coverage, bias and width of the intervals in one scenario."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jpaired._support import checks
from jpaired._support.arrays import Floats
from jpaired._support.record import Record
from jpaired.measures import true_value
from jpaired.options import ALTERNATIVES
from jpaired.resampling import Rng
from jpaired.rules import Rule, interval
from jpaired.simulation._runs import (
    DEFAULT_MEASURES,
    Settings,
    check_scenario,
    check_settings,
    share_with_error,
    simulate,
)
from jpaired.simulation._scenario import Scenario, model_of

DEFAULT_METHODS = ("permutation", "asymptotic", "score")


@dataclass(frozen=True)
class Coverage(Record):
    """How one kind of interval fared. Each `_se` is a Monte Carlo standard error.

    Attributes:
        alternative: "greater" is the interval from a lower bound upwards, and "less" its opposite.
        coverage: the share of all runs whose interval holds the truth. A run with no interval does not cover.
        width: the mean length of the intervals; for a one-sided one, from the estimate to the bound.
        no_interval: the number of runs without an interval.
        seed: pass it as `rng` to repeat the simulation.
    """

    measure: str
    method: str
    alternative: str
    coverage: float
    coverage_se: float
    bias: float
    bias_se: float
    width: float
    width_se: float
    no_interval: int
    n_runs: int
    truth: float
    seed: int


@np.errstate(invalid="ignore")
def _mean_with_error(values: Floats) -> tuple[float, float]:
    known = values[~np.isnan(values)]
    if known.size < 2:
        return math.nan, math.nan
    return float(known.mean()), float(known.std(ddof=1) / math.sqrt(known.size))


def measure_coverage(
    scenario: Scenario, settings: Settings, confidence_level: float, label: str | None = None
) -> list[Coverage]:
    def estimate_and_bounds(_: str, rule: Rule) -> Floats:
        return np.stack(
            [rule.estimate, *(end for side in ALTERNATIVES for end in interval(rule, confidence_level, side))]
        )

    truths, records = {name: true_value(name, model_of(scenario)) for name in settings.measures}, []
    for (measure, method), runs in simulate(scenario, settings, truths, estimate_and_bounds, label).items():
        truth, estimate = truths[measure], runs[0]
        for side, low, high in zip(ALTERNATIVES, runs[1::2], runs[2::2], strict=True):
            width = (estimate if side == "greater" else high) - (estimate if side == "less" else low)
            records.append(
                Coverage(
                    measure,
                    method,
                    side,
                    *share_with_error((low <= truth) & (truth <= high)),
                    *_mean_with_error(estimate - truth),
                    *_mean_with_error(width),
                    no_interval=int(np.isnan(low).sum()),
                    n_runs=settings.n_runs,
                    truth=truth,
                    seed=settings.seed,
                )
            )
    return records


def coverage(
    scenario: Scenario,
    n_runs: int = 5000,
    n_resamples: int = 1000,
    *,
    rng: Rng = None,
    measures: Sequence[str] = DEFAULT_MEASURES,
    methods: Sequence[str] = DEFAULT_METHODS,
    confidence_level: float = 0.95,
    tail: str = "drop",
    transform: str = "identity",
    progress: bool = False,
) -> list[Coverage]:
    """Simulate a scenario, and return a record for each measure, method and alternative.

    Args:
        measures: any that `analyze` takes. "ratio_probability" stands for the Kaplan-Meier and midrank methods.
        methods: add "bootstrap" or "beta" if you want them. "score" and "beta" are for the RTE alone.
        tail, transform: as in `jpaired.rte`.
    """
    check_scenario(scenario)
    settings = check_settings(n_runs, n_resamples, rng, measures, methods, tail, transform)
    level = checks.fraction("confidence_level", confidence_level)
    return measure_coverage(scenario, settings, level, "coverage" if progress else None)
