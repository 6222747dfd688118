"""Simulate the family-wise error and the joint coverage: `python docs/validation/families.py [METHOD [N]...]`

First times are never censored. Second ones are, at rate 0.5.
"""

import sys
import warnings

import numpy as np
from scipy import special

import jpaired as jp

RUNS = 2000
TAU = 1.2
HORIZONS = [0.4, 0.6, 0.8, 1.0, 1.2]
MEASURES = ["rte", "rmst_difference", "rmst_ratio", "hazard_ratio"]


def times(rng, n, n_endpoints):
    """Standard exponential times of shape (endpoints, 2, n). A patient's response is shared by the endpoints."""
    patient = rng.normal(size=n)
    period = rng.normal(size=(2, n))
    own = rng.normal(size=(n_endpoints, 2, n))
    return -special.log_ndtr(np.sqrt(0.3) * patient + np.sqrt(0.35) * period + np.sqrt(0.35) * own)


def censored(rng, first, second, rate):
    end = rng.exponential(1, len(first)) / rate if rate else np.inf
    return jp.Pairs(first, np.minimum(second, end), event2=second <= end, ids=np.arange(len(first)))


def endpoints(rng, n, has_effect, rate):
    """Six endpoints, each missing in 15% of the patients. With an effect, three second times are doubled."""
    data = {}
    for number, (first, second) in enumerate(times(rng, n, 6)):
        factor = 2 if has_effect and number < 3 else 1
        data[number] = censored(rng, first, factor * second, rate)[rng.random(n) > 0.15]
    return data, {"tau": TAU, "measure": "rmst_difference"}


def horizons(rng, n, has_effect, rate):
    """Five horizons. An effect starts at 0.8, so the first three nulls stay true."""
    [(first, second)] = times(rng, n, 1)
    if has_effect:
        second = second + 3 * np.maximum(second - 0.8, 0)
    return censored(rng, first, second, rate), {"tau": HORIZONS, "measure": "rmst_difference"}


def measures(rng, n, has_effect, rate):
    """Four measures, with the RTE at two deltas. An effect of 1.5 makes the null of that delta the only true one."""
    [(first, second)] = times(rng, n, 1)
    factor = 1.5 if has_effect else 1
    return censored(rng, first, factor * second, rate), {"tau": TAU, "measure": MEASURES, "delta": [1, 1.5]}


def truths(family, has_effect):
    """Return the true values from a large uncensored sample, and which of the nulls are true."""
    data, options = family(np.random.default_rng(0), 400_000, has_effect, rate=0)
    results = jp.joint_test(data, method="asymptotic", **options).pointwise.values()
    is_null = np.array([abs(result.statistic) < 5 for result in results])
    return np.where(is_null, [result.null for result in results], [result.estimate for result in results]), is_null


def one_run(family, n, has_effect, method, run, truth, is_null):
    data, options = family(np.random.default_rng([n, run]), n, has_effect, rate=0.5)
    statistic = "wald" if is_null.all() else "max"
    found = jp.joint_test(data, method=method, n_resamples=999, rng=run, statistic=statistic, **options)
    adjusted = np.array([result.pvalue for result in found.results.values()])
    pointwise = np.array([result.pvalue for result in found.pointwise.values()])
    low, high = np.array([result.confidence_interval for result in found.results.values()]).T
    return (
        np.any(pointwise[is_null] <= 0.05),
        np.any(adjusted[is_null] <= 0.05),
        np.all((low <= truth) & (truth <= high)),
        found.pvalue <= 0.05 if statistic == "wald" else np.nan,
    )


def main(method="permutation", *sizes):
    warnings.simplefilter("ignore", jp.AnalysisWarning)
    print("| family | effect | pairs | unadjusted | family-wise error | joint coverage | Wald's size |")
    for family in (endpoints, horizons, measures):
        for has_effect in (False, True):
            known = truths(family, has_effect)
            for n in map(int, sizes or (30, 60, 200)):
                runs = [one_run(family, n, has_effect, method, run, *known) for run in range(RUNS)]
                shares = " | ".join(f"{share:.1f}" for share in 100 * np.mean(runs, 0))
                print(f"| {family.__name__} | {has_effect} | {n} | {shares} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
