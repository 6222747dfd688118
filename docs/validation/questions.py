"""Simulate the group test, regression, bands and the median ratio: `python docs/validation/questions.py [PART]...`"""

import sys
import warnings
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import optimize

import jpaired as jp

RUNS = 2000
MODELS = [
    jp.Scenario(n=2, tau=1.2),
    jp.Scenario(n=2, tau=1.2, scale=(1, 1.6), shape=(1.3, 1.3), dependence=0.6),
]


def joined(parts, **covariates):
    columns = {name: np.concatenate([getattr(own, name) for own in parts]) for name in ("time1", "time2", "event2")}
    return jp.Pairs(**columns, covariates=covariates)


def holds(result, truth):
    return result.confidence_interval.low <= truth <= result.confidence_interval.high


def groups():
    """Yield the share of rejections of a true null. A refused comparison is no rejection, so those are left out."""
    designs = [((15, 45), (1, 0.2)), ((15, 45), (0.2, 1)), ((15, 25, 60), (1, 0.5, 0))]
    for measure, model, (sizes, rates) in product(MEASURES, MODELS, designs):
        labels, pvalues = np.repeat(range(len(sizes)), sizes), []
        for run in range(RUNS):
            parts = [
                replace(model, n=n, censoring_rate=rate).sample(1000 * run + n)
                for n, rate in zip(sizes, rates, strict=True)
            ]
            try:
                pvalues.append(
                    jp.compare_groups(joined(parts), 1.2, by=labels, measure=measure, n_resamples=199, rng=run).pvalue
                )
            except jp.InputError:
                continue
        yield measure, np.mean(np.array(pvalues) <= 0.05)


def regression():
    """Yield the coverage of the intercept, and of two slopes: a factor's with an effect, and a number's with none."""
    links = [
        ("rte", "identity"),
        ("rte", "logit"),
        ("rmst_difference", "identity"),
        ("rmst_ratio", "log"),
        ("survival_difference", "identity"),
    ]
    scales = {"identity": lambda x: x, "log": np.log, "logit": lambda x: np.log(x / (1 - x))}
    for (measure, link), model, n, rate in product(links, MODELS, (30, 100), (0.3, 1)):
        arms = [
            replace(model, n=n // 2, censoring_rate=rate, scale=(1, model.scale[1] * factor)) for factor in (1, 1.3)
        ]
        base, other = (scales[link](arm.truth()[measure]) for arm in arms)
        hits = []
        for run in range(RUNS):
            x = np.random.default_rng([run, 1]).normal(size=n)
            pairs = joined(
                [arm.sample(2 * run + number) for number, arm in enumerate(arms)],
                arm=np.repeat(["a", "b"], n // 2),
                x=x,
            )
            try:
                terms = jp.regress(pairs, "arm + x", 1.2, measure=measure, link=link).terms.values()
            except jp.InputError:
                continue
            hits.append(list(map(holds, terms, (base, other - base, 0))))
        print(f"  {measure}, {link}, n = {n}: {RUNS - len(hits)} refused", file=sys.stderr)
        for term, share in zip(("intercept", "slopes", "slopes"), np.mean(hits, 0), strict=True):
            yield f"{measure}, {link}, {term}", share


def bands():
    """Yield the joint coverage with 50 pairs."""
    ranges = [("rte", "delta", [1, 1.3, 1.5]), *((measure, "tau", [0.6, 0.9, 1.2]) for measure in MEASURES[:4])]
    for (measure, name, values), model, rate in product(ranges, MODELS, (0.3, 1)):
        scenario = replace(model, n=50, censoring_rate=rate)
        truths = [replace(scenario, **{name: value}).truth()[measure] for value in values]
        options = {"tau": 1.2, name: values, "measure": measure, "simultaneous": True, "n_resamples": 499}
        curves = (jp.sensitivity(scenario.sample(run), rng=RUNS + run, **options) for run in range(RUNS))
        yield f"{measure} over {name}", np.mean([all(map(holds, curve.results, truths)) for curve in curves])


def median():
    for model, n, rate in product(MODELS, (30, 100), (0, 1)):
        scenario = replace(model, n=n, censoring_rate=rate)
        truth = optimize.brentq(lambda delta, own=scenario: replace(own, delta=delta).truth().rte - 0.5, 0.1, 10)
        yield f"n = {n}", np.mean([holds(jp.median_ratio(scenario.sample(run), 1.2), truth) for run in range(RUNS)])


MEASURES = ["rte", "rmst_difference", "rmst_ratio", "survival_difference", "win_ratio", "hazard_ratio"]
PARTS = {part.__name__: part for part in (groups, regression, bands, median)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", jp.AnalysisWarning)
    for part in sys.argv[1:] or PARTS:
        found = {}
        for label, share in PARTS[part]():
            found.setdefault(label, []).append(100 * share)
        for label, shares in found.items():
            print(f"{part}, {label}: {min(shares):.1f}% to {max(shares):.1f}%", flush=True)
