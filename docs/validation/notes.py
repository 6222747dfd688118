"""How often does a permutation interval miss without a note? `python docs/validation/notes.py`

This asks the rules behind the notes about thousands of simulated data sets at a time, so it uses private names.
It counts only the notes on small samples, so the misses without any note are no more than those printed.
"""

from collections import defaultdict
from pathlib import Path

import numpy as np

import jpaired as jp
from jpaired.data.sorting import sort_margins
from jpaired.inference import FittedSets, sharing_work, the_test
from jpaired.measures import MEASURES, _margins
from jpaired.measures._rte._doubts import weaknesses
from jpaired.options import ALTERNATIVES, Options
from jpaired.rules import interval
from jpaired.simulation._scenario import draw

RUNS, CHUNK = 5000, 1000


def noted(sample, test):
    if test.measure.name == "rte":
        even = sample.fit(test.measure, test.parameters._replace(tail="tie"))
        return np.any(list(weaknesses(even, "permutation").values()), 0)
    margins = sort_margins(sample.data, test.parameters.tau)
    count, events = _margins.effective_pairs_and_events(margins)
    ends_early = np.any([side.before_horizon[:, -1] & ~side.event[:, -1] for side in margins], 0)
    return (count < _margins.LEAST_EFFECTIVE_PAIRS) | (events < _margins.LEAST_EVENTS) | ends_early


def shares(scenario, names, seed):
    """Return, for each measure, the share of runs with a note, and of those that miss without one on each side."""
    truth, runs = scenario.truth(), defaultdict(list)
    options = Options(tau=scenario.tau, deltas=(scenario.delta,), n_resamples=999, seed=seed + 10**6)
    tests = [the_test(MEASURES[name], options)._replace(null=truth[name]) for name in names]
    for start in range(0, RUNS, CHUNK):
        sample = FittedSets(draw(scenario, seed, start, CHUNK), first_set=start)
        for group in sharing_work(tests):
            rules = sample.rules(group, options)
            for test, rule in zip(group, rules, strict=True):
                flags, ends = noted(sample, test), (interval(rule, 0.95, side) for side in ALTERNATIVES)
                misses = [~((low <= test.null) & (test.null <= high)) & ~flags for low, high in ends]
                runs[test.measure.name].append([flags, *misses])
    return {name: np.mean(own, (0, 2)) for name, own in runs.items()}


if __name__ == "__main__":
    study = jp.simulation.Study
    print("set, measure: noted at n = 50, at n = 200; misses without a note: two-sided, lower, upper (highest, in %)")
    for title, own in (
        ("paper", study.preset("paper")),
        ("extreme", study.from_toml(Path(__file__).with_name("extreme.toml"))),
    ):
        found = defaultdict(list)
        for seed, scenario in enumerate(own.scenarios):
            names = ["rte", "rmst_difference", "rmst_ratio"][: 3 if scenario.delta == 1 and scenario.n >= 30 else 1]
            for name, (flagged, *misses) in shares(scenario, names, seed).items():
                found[name].append([flagged * (scenario.n == 50), flagged * (scenario.n == 200), *misses])
        for name, rows in found.items():
            print(f"{title}, {name}:", *(f"{100 * share:.1f}" for share in np.max(rows, 0)), flush=True)
