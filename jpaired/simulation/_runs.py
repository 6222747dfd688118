"""Apply the analysis's own fits and decision rules to many simulated data sets at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jpaired._support import checks
from jpaired._support.arrays import Floats, capacity_for
from jpaired._support.errors import InputError
from jpaired.classical import simulated_rules
from jpaired.data import Design
from jpaired.designs import N_COPIES, NO_SWAPS, why_no_units, why_not_offered, without_design
from jpaired.estimands import Estimand
from jpaired.inference import FittedSets, Test, feasible_method, tests_of
from jpaired.measures import MEASURES, OLDER, all_methods, chosen_measures, measure_in
from jpaired.options import Options, TrueValue, defaults
from jpaired.resampling import as_seed, derive_seed, run_jobs, worker_devices
from jpaired.rules import Rule
from jpaired.simulation._scenario import Scenario, draw_sets
from jpaired.simulation._truth import checked_truth

# Limits on one chunk of data sets: their pairs, and their stored statistics.
_PAIRS_IN_A_CHUNK = 2**15
_STATISTICS_IN_A_CHUNK = 2**22


class TestName(NamedTuple):
    measure: str
    method: str


def _in_fixed_order(option: str, names: object, offered: tuple[str, ...]) -> tuple[str, ...]:
    """A study then resumes however they are listed."""
    chosen = {checks.choice(option, name, offered) for name in checks.one_or_more(option, names)}
    return tuple(name for name in offered if name in chosen)


def simulation_options(
    *, measures: object, methods: object, rng: object, truth: object = None, **others: Any
) -> Options:
    """Map the keywords of a simulation to its options. `others` have the same names in both."""
    names, functionals = chosen_measures(measures, also=[OLDER.name])
    built_in = [name for name in (*MEASURES, OLDER.name) if name in names and name not in functionals]
    given = checked_truth(truth)
    options = Options(
        measures=(*built_in, *functionals),
        functionals=functionals,
        methods=_in_fixed_order("methods", methods, all_methods()),
        seed=as_seed(rng),
        truths={checks.choice("truth", name, names): TrueValue(value) for name, value in given.items()},
        **others,
    )
    if OLDER.name not in options.measures and not measures_with_methods(options):
        method = options.methods[0]
        owner = next(measure for measure in MEASURES.values() if method in measure.methods)
        raise InputError(f"method {method!r} is for the {owner.words.short} alone. Choose another method.")
    return options


def check_scenario(scenario: object) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario must be a Scenario, not {type(scenario).__name__}.")


def in_scenario(options: Options, scenario: Scenario) -> Options:
    return replace(options, tau=scenario.tau, deltas=(scenario.delta,))


def measures_with_methods(options: Options) -> dict[Estimand, list[str]]:
    """Return the chosen measures that have some of the chosen methods, each with those methods."""
    found = {}
    for name in options.measures:
        if name != OLDER.name:
            measure = measure_in(options, name)
            methods = [method for method in options.methods if method in measure.methods]
            if methods:
                found[measure] = methods
    return found


def resampling_seed(seed: int) -> int:
    """Keep the resamples' stream apart from that of the data."""
    return derive_seed(seed, 1)


def _parts(fitted: FittedSets, tests: Sequence[Test], n_wanted: int) -> Iterator[FittedSets]:
    """Give the data sets all at once, or one at a time to a functional that has a program for each."""
    mirrored = any(test.method == "permutation" for test in tests)
    if fitted.fit_together(tests[0], mirrored):
        yield fitted
    else:
        yield from map(fitted.only, range(min(n_wanted, len(fitted.sets))))


def _rules(
    fitted: FittedSets, options: Options, nulls: Mapping[str, float], n_wanted: int
) -> Iterator[tuple[TestName, Rule]]:
    """A test may come several times, for consecutive runs."""
    by_estimator: dict[object, list[Test]] = {}
    for measure, methods in measures_with_methods(options).items():
        tests = [test._replace(null=nulls[measure.name]) for test in tests_of(measure, options, methods)]
        by_estimator.setdefault(measure.estimator, []).extend(tests)
    for tests in by_estimator.values():
        for part in _parts(fitted, tests, n_wanted):
            for group in part.sharing_work(tests):
                for test, rule in zip(group, part.rules(group, options), strict=True):
                    yield TestName(test.measure.name, test.method), rule
    if OLDER.name in options.measures:
        for method, rule in simulated_rules(fitted.data, options.deltas[0], nulls[OLDER.name]).items():
            yield TestName(OLDER.name, method), rule


def design_in(scenario: Scenario, options: Options) -> Design:
    """A sampler shows its design only in its data."""
    return draw_sets(scenario, options.seed, 0, 1).design


def _refuse_unfit(design: Design, options: Options) -> None:
    reasons = [why_no_units(design), *(why_not_offered(design, method) for method in options.methods)]
    if OLDER.name in options.measures and not design.is_plain:
        reasons.append(f"The older methods cannot allow for {design.name}. Leave out {OLDER.name}.")
    if "permutation" in options.methods and design.successive:
        reasons.append(f"{NO_SWAPS} Give all simulated data sets one design.")
    for reason in reasons:
        if reason:
            raise InputError(reason)


def fit_for(design: Design, options: Options) -> Options:
    """Leave out the defaults that a design rules out, and refuse what the user chose against it."""
    if design.is_plain:
        return options
    measures = defaults.MEASURES if options.measures == defaults.COVERAGE_MEASURES else options.measures
    methods = defaults.POWER_METHODS if options.methods == defaults.COVERAGE_METHODS else options.methods
    methods = tuple(dict.fromkeys(feasible_method(method, design) for method in methods))
    options = replace(options, measures=measures, methods=methods)
    _refuse_unfit(design, options)
    return options


def _chunk_size(n_rows: int, options: Options) -> int:
    """Return a power of two, so that few shapes are compiled."""
    by_pairs = _PAIRS_IN_A_CHUNK // capacity_for(n_rows)
    by_statistics = _STATISTICS_IN_A_CHUNK // capacity_for(options.n_resamples)
    return max(1, min(by_pairs, by_statistics, capacity_for(options.n_runs)))


def simulate(
    scenario: Scenario,
    options: Options,
    nulls: Mapping[str, float],
    keep: Callable[[str, Rule], Floats],
    label: str,
    *,
    naive: bool = False,
) -> dict[TestName, Floats]:
    """Return `keep(measure, rule)` for each measure and method, with all runs along the last axis.

    `naive` analyses the same data sets as if they had no design.
    """
    n_rows = scenario.n if naive or design_in(scenario, options).scans is None else N_COPIES * scenario.n
    chunk = _chunk_size(n_rows, options)
    starts = range(0, options.n_runs, chunk)
    # A chunk holds about as much memory as 32 lanes over all its pairs.
    devices = worker_devices(capacity_for(n_rows) * chunk, lanes=32)
    within_a_chunk = replace(in_scenario(options, scenario), seed=resampling_seed(options.seed), progress=False)
    kept: dict[int, dict[TestName, list[Floats]]] = {start: {} for start in starts}

    def work(worker: int, start: int) -> None:
        sets = draw_sets(scenario, options.seed, start, chunk)
        fitted = FittedSets(without_design(sets) if naive else sets, first_set=start, device=devices[worker])
        _refuse_unfit(fitted.design, options)
        with jax.default_device(devices[worker]):
            for name, rule in _rules(fitted, within_a_chunk, nulls, options.n_runs - start):
                kept[start].setdefault(name, []).append(keep(name.measure, rule))

    run_jobs(work, starts, len(devices), label if options.progress else None)
    joined = {}
    for name in kept[0]:
        all_chunks = np.concatenate([part for start in starts for part in kept[start][name]], -1)
        joined[name] = all_chunks[..., : options.n_runs]
    return joined


def share_with_error(hits: NDArray[np.bool_]) -> tuple[float, float]:
    share = float(hits.mean())
    return share, float(np.sqrt(share * (1 - share) / hits.size))
