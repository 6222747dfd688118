"""Apply the analysis's own fits and decision rules to many simulated data sets at a time."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired import _checks
from jpaired._errors import InputError
from jpaired.classical._counts import midrank_rule
from jpaired.classical._kaplan_meier import kaplan_meier_rule, sort_ratios
from jpaired.inference._plan import METHODS, RTE_METHODS, Plan
from jpaired.inference._reference import Floats
from jpaired.inference._rmst_fit import NO_EFFECT, fit_rmst, rmst_rules
from jpaired.inference._rte_fit import TAILS, TRANSFORMS, fit_rte, rte_rule, tail_for
from jpaired.inference._rules import Rule
from jpaired.pairs import Observations
from jpaired.resampling._draws import as_seed, derive_seed
from jpaired.resampling._engine import Execution
from jpaired.resampling._layout import capacity_for, worker_devices
from jpaired.resampling._workers import run_jobs
from jpaired.simulation._scenario import Scenario, draw

VALID_MEASURES = ("rte", *NO_EFFECT)
MEASURES = (*VALID_MEASURES, "ratio_probability")
MAX_RUNS = 10**6

# Limits on one chunk of data sets: their pairs, and their stored statistics.
_PAIRS_IN_A_CHUNK = 2**15
_STATISTICS_IN_A_CHUNK = 2**22

Test = tuple[str, str]


class Settings(NamedTuple):
    n_runs: int
    n_resamples: int
    seed: int
    measures: tuple[str, ...]
    methods: tuple[str, ...]
    tail: str
    transform: str


def _several(name: str, values: object, choices: tuple[str, ...]) -> tuple[str, ...]:
    """Put the choices in a fixed order, so that a study resumes however they are listed."""
    chosen = {_checks.choice(name, value, choices) for value in _checks.one_or_more(name, values)}
    return tuple(choice for choice in choices if choice in chosen)


def check_settings(
    n_runs: object, n_resamples: object, rng: object, measures: object, methods: object, tail: object, transform: object
) -> Settings:
    settings = Settings(
        _checks.whole_number("n_runs", n_runs, 2, MAX_RUNS),
        _checks.resamples(n_resamples),
        as_seed(rng),
        _several("measures", measures, MEASURES),
        _several("methods", methods, RTE_METHODS),
        _checks.choice("tail", tail, TAILS),
        _checks.choice("transform", transform, TRANSFORMS),
    )
    if settings.methods == ("score",) and set(settings.measures) <= set(NO_EFFECT):
        raise InputError("method 'score' is for the RTE alone. Choose another method for the RMST.")
    return settings


def resampling_seed(seed: int) -> int:
    """Keep the resamples' stream apart from that of the data."""
    return derive_seed(seed, 1)


def _rules(
    data: Observations, scenario: Scenario, settings: Settings, nulls: Mapping[str, float], plans: list[Plan]
) -> Iterator[tuple[Test, Rule]]:
    if "rte" in settings.measures:
        fit = cache(lambda tail: fit_rte(data, scenario.tau, scenario.delta, scenario.delta * scenario.tau, tail))
        for plan in plans:
            tail = tail_for(plan.method, settings.tail)
            yield ("rte", plan.method), rte_rule(fit(tail), nulls["rte"], settings.transform, plan)
    if rmst_nulls := {measure: nulls[measure] for measure in NO_EFFECT if measure in settings.measures}:
        means = fit_rmst(data, scenario.tau)
        for plan in plans:
            if plan.method in METHODS:
                for measure, rule in rmst_rules(means, rmst_nulls, plan).items():
                    yield (measure, plan.method), rule
    if (measure := "ratio_probability") in settings.measures:
        ratios, count = sort_ratios(data, scenario.delta), midrank_rule(data, scenario.delta, nulls[measure])
        yield (measure, "kaplan_meier_log-log"), kaplan_meier_rule(ratios, nulls[measure], "log-log")[0]
        yield (measure, "midrank_binomial"), count
        yield (measure, "midrank_wald"), count.wald()


def simulate(
    scenario: Scenario,
    settings: Settings,
    nulls: Mapping[str, float],
    keep: Callable[[Rule], Floats],
    label: str | None = None,
) -> dict[Test, Floats]:
    """Return `keep(rule)` for each measure and method, with all runs along the last axis."""
    capacity = capacity_for(scenario.n)
    # Powers of two, so that few shapes are compiled.
    most = min(_PAIRS_IN_A_CHUNK // capacity, _STATISTICS_IN_A_CHUNK // capacity_for(settings.n_resamples))
    chunk = max(1, min(most, capacity_for(settings.n_runs)))
    starts = range(0, settings.n_runs, chunk)
    # A chunk holds about as much memory as eight lanes over all its pairs.
    devices = worker_devices("swaps", capacity * chunk, lanes=8)
    kept: dict[int, dict[Test, Floats]] = {}

    def work(worker: int, start: int) -> None:
        execution, seed = Execution(device=devices[worker]), resampling_seed(settings.seed)
        plans = [Plan(method, settings.n_resamples, seed, execution, start) for method in settings.methods]
        data = draw(scenario, settings.seed, start, chunk)
        kept[start] = {test: keep(rule) for test, rule in _rules(data, scenario, settings, nulls, plans)}

    run_jobs(work, starts, len(devices), label)
    return {
        test: np.concatenate([kept[start][test] for start in starts], -1)[..., : settings.n_runs] for test in kept[0]
    }


def check_scenario(scenario: object) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario must be a Scenario, not {type(scenario).__name__}.")


def share_with_error(hits: NDArray[np.bool_]) -> tuple[float, float]:
    share = float(hits.mean())
    return share, float(np.sqrt(share * (1 - share) / hits.size))
