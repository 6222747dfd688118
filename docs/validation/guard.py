"""How often does one end of a 95% interval miss with no note? `python docs/validation/guard.py [SET | MEASURE]...`

This asks the guard about thousands of simulated data sets at a time, so it uses private names. It counts only the
notes on thin data, follow-up and a zero standard error, so the misses with no note at all are no more than it prints.
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

import jpaired as jp
from jpaired.core import CENSORED
from jpaired.data.pairs import DataSets, Observations
from jpaired.data.sorting import sort_for_rte, sort_margins
from jpaired.inference.fitted import FittedSets
from jpaired.inference.tests import the_test
from jpaired.measures.catalogue import MEASURES
from jpaired.measures.rmst import area_falls_to_zero
from jpaired.measures.survival_difference import survival_falls_to_zero
from jpaired.options import Options
from jpaired.results.guard import shape_of, weaknesses
from jpaired.results.rules import interval
from jpaired.simulation._scenario import draw

RUNS = 2048
RESAMPLES = 199
# The highest of hundreds of noisy shares is too high. So a share above this is found anew, from more and fresh runs.
CLOSER_LOOK = 0.039
CLOSER_RUNS = 4 * RUNS
# No resampled critical value of data that pass the guard is this small, so such runs cover without resampling.
SURELY_COVERED = 1.3
SETS_AT_A_TIME = 32


def has_other_note(name, data, scenario, late_horizon=True):
    if name == "hazard_ratio":
        return np.zeros(len(data.time1), bool)
    if name in ("rte", "win_ratio"):
        grid = sort_for_rte(data, scenario.tau, scenario.delta, scenario.delta * scenario.tau)
        return grid.outcome[:, -1] == CENSORED
    sides = sort_margins(data, scenario.tau)
    flags = [side.before_horizon[:, -1] & ~side.event[:, -1] for side in sides]
    if late_horizon:
        flags.append(np.all([side.before_horizon[:, -1] for side in sides], 0))
    falls_to_zero = survival_falls_to_zero if name == "survival_difference" else area_falls_to_zero
    flags += [falls_to_zero(side) for side in sides]
    return np.any(flags, 0)


def count_misses(data, runs, test, options):
    """Return how many of these runs miss with their lower end, and with their upper end."""
    counts = np.zeros(2)
    for start in range(0, len(runs), SETS_AT_A_TIME):
        chosen = runs[start : start + SETS_AT_A_TIME]
        batch = Observations._make(values[np.resize(chosen, SETS_AT_A_TIME)] for values in data)
        [rule] = FittedSets(DataSets(batch), first_set=start).rules([test], options)
        low, high = interval(rule, 0.95, "two-sided")
        counts += [np.sum(low[: len(chosen)] > test.null), np.sum(high[: len(chosen)] < test.null)]
    return counts


def shares(scenario, name, methods, seed, n_runs):
    """For each method, return the shares of runs with the guard's note, and with a silent miss at the worse end."""
    measure = MEASURES[name]
    options = Options(tau=scenario.tau, deltas=(scenario.delta,), n_resamples=RESAMPLES, seed=seed + 10**6)
    test = the_test(measure, options)._replace(null=scenario.truth()[name])
    noted = defaultdict(int)
    misses = defaultdict(int)
    for first_run in range(0, n_runs, RUNS):
        data = draw(scenario, seed, first_run, RUNS)
        fitted = FittedSets(DataSets(data))
        normal = fitted.normal_rule(test)
        shape = shape_of(fitted.fit(measure, test.parameters).influence)
        limits = measure.guard_limits(data, test.parameters)
        at_risk = ~has_other_note(name, data, scenario) & (normal.error > 0)
        at_risk &= np.abs(normal.statistic()) > SURELY_COVERED
        for method in methods:
            is_thin = np.any(list(weaknesses(shape, limits.for_method(method)).values()), 0)
            noted[method] += is_thin.sum()
            misses[method] += count_misses(
                data, np.flatnonzero(at_risk & ~is_thin), test._replace(method=method), options
            )
    return {method: (noted[method] / n_runs, np.max(misses[method]) / n_runs) for method in methods}


def scenarios_of(title):
    if title == "paper":
        return jp.simulation.Study.preset("paper").scenarios
    return jp.simulation.Study.from_toml(Path(__file__).with_name(f"{title}.toml")).scenarios


def report(title, names):
    worst = defaultdict(float)
    noted_at_200 = defaultdict(float)
    for number, scenario in enumerate(scenarios_of(title)):
        for name in names:
            if title == "paper" and scenario.delta != 1 and "delta" not in MEASURES[name].takes:
                continue  # the same data as at delta 1
            methods = ["permutation", "asymptotic"]
            if title == "dependent":  # the bootstrap is too slow for all
                methods.append("bootstrap")
            for method, (noted, missed) in shares(scenario, name, methods, number, RUNS).items():
                if missed > CLOSER_LOOK:
                    _, missed = shares(scenario, name, [method], number + 10**5, CLOSER_RUNS)[method]
                    print(f"  {name}, {method}: {100 * missed:.1f} in scenario {number}, {scenario}", file=sys.stderr)
                worst[name, method] = max(worst[name, method], missed)
                if scenario.n == 200:
                    noted_at_200[name, method] = max(noted_at_200[name, method], noted)
    print(f"{title}: the highest shares, in percent, of silent misses at one end, and of the note with 200 pairs")
    for (name, method), missed in worst.items():
        print(f"{name}, {method}: {100 * missed:.1f} {100 * noted_at_200[name, method]:.1f}", flush=True)


if __name__ == "__main__":
    chosen_sets = [word for word in sys.argv[1:] if word not in MEASURES]
    chosen_measures = [word for word in sys.argv[1:] if word in MEASURES]
    for title in chosen_sets or ("paper", "extreme", "dependent", "outside"):
        report(title, chosen_measures or MEASURES)
