"""Apply the analysis's own fits and decision rules to many simulated data sets at a time."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jpaired._support import checks
from jpaired._support.arrays import Floats, capacity_for
from jpaired._support.errors import InputError
from jpaired.classical import simulated_rules
from jpaired.data import Observations
from jpaired.estimands import Measure
from jpaired.inference import FittedSets, Test, sharing_work
from jpaired.measures import MEASURES, OLDER, PAPERS_MEASURES, all_methods
from jpaired.options import TAILS, TRANSFORMS, Parameters, Plan
from jpaired.resampling import Execution, as_seed, derive_seed, run_jobs, worker_devices
from jpaired.rules import Rule
from jpaired.simulation._scenario import Scenario, draw

DEFAULT_MEASURES = (*PAPERS_MEASURES, OLDER.words.name)
MAX_RUNS = 10**6

# Limits on one chunk of data sets: their pairs, and their stored statistics.
_PAIRS_IN_A_CHUNK = 2**15
_STATISTICS_IN_A_CHUNK = 2**22

Label = tuple[str, str]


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
    chosen = {checks.choice(name, value, choices) for value in checks.one_or_more(name, values)}
    return tuple(choice for choice in choices if choice in chosen)


def check_settings(
    n_runs: object, n_resamples: object, rng: object, measures: object, methods: object, tail: object, transform: object
) -> Settings:
    settings = Settings(
        checks.whole_number("n_runs", n_runs, 2, MAX_RUNS),
        checks.resamples(n_resamples),
        as_seed(rng),
        _several("measures", measures, (*MEASURES, OLDER.words.name)),
        _several("methods", methods, all_methods()),
        checks.choice("tail", tail, TAILS),
        checks.choice("transform", transform, TRANSFORMS),
    )
    offered = {method for measure in chosen_measures(settings) for method in measure.methods}
    if OLDER.words.name not in settings.measures and offered.isdisjoint(settings.methods):
        owner = next(measure for measure in MEASURES.values() if settings.methods[0] in measure.methods)
        raise InputError(f"method {settings.methods[0]!r} is for the {owner.words.short} alone. Choose another method.")
    return settings


def resampling_seed(seed: int) -> int:
    """Keep the resamples' stream apart from that of the data."""
    return derive_seed(seed, 1)


def chosen_measures(settings: Settings) -> list[Measure]:
    return [MEASURES[name] for name in settings.measures if name in MEASURES]


def options_in(scenario: Scenario, settings: Settings, measure: Measure) -> Parameters:
    return measure.options(scenario.tau, scenario.delta, None, settings.tail, settings.transform)


def _rules(
    data: Observations, scenario: Scenario, settings: Settings, nulls: Mapping[str, float], plans: list[Plan]
) -> Iterator[tuple[Label, Rule]]:
    sample = FittedSets(data)
    tests = (Test(own, options_in(scenario, settings, own), nulls[own.name]) for own in chosen_measures(settings))
    for group in sharing_work(tests):
        for plan in plans:
            if plan.method in group[0].measure.methods:
                for test, rule in zip(group, sample.rules(group, plan)[0], strict=True):
                    yield (test.measure.name, plan.method), rule
    if (name := OLDER.words.name) in settings.measures:
        for method, rule in simulated_rules(data, scenario.delta, nulls[name]).items():
            yield (name, method), rule


def simulate(
    scenario: Scenario,
    settings: Settings,
    nulls: Mapping[str, float],
    keep: Callable[[str, Rule], Floats],
    label: str | None = None,
) -> dict[Label, Floats]:
    """Return `keep(measure, rule)` for each measure and method, with all runs along the last axis."""
    capacity = capacity_for(scenario.n)
    # Powers of two, so that few shapes are compiled.
    most = min(_PAIRS_IN_A_CHUNK // capacity, _STATISTICS_IN_A_CHUNK // capacity_for(settings.n_resamples))
    chunk = max(1, min(most, capacity_for(settings.n_runs)))
    starts = range(0, settings.n_runs, chunk)
    # A chunk holds about as much memory as 32 lanes over all its pairs.
    devices = worker_devices(capacity * chunk, lanes=32)
    kept: dict[int, dict[Label, Floats]] = {}

    def work(worker: int, start: int) -> None:
        execution, seed = Execution(device=devices[worker]), resampling_seed(settings.seed)
        plans = [Plan(method, settings.n_resamples, seed, execution, start) for method in settings.methods]
        data = draw(scenario, settings.seed, start, chunk)
        with jax.default_device(devices[worker]):
            kept[start] = {test: keep(test[0], rule) for test, rule in _rules(data, scenario, settings, nulls, plans)}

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
