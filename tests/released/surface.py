"""Describe what a release offers. `python -m tests.released.surface` prints the record of the installed one.

Each release has a function for the seeded results of what it added.
"""

import importlib
import inspect
import json
import warnings

import numpy as np
import typer

import jpaired as jp

MODULES = ("", ".core", ".classical", ".datasets", ".report", ".simulation", ".verification", ".pairs", ".grid", ".cli")
METHODS = ("permutation", "bootstrap", "asymptotic")
FIGURES = ("estimate", "standard_error", "statistic", "pvalue", "n_resamples", "exact")


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        [one.name, one.kind.name, "required" if one.default is one.empty else repr(one.default)]
        for one in found
        if not one.name.startswith("_")
    ]


def names():
    """Map each public name, and each public member of a class, to its parameters."""
    found = {}
    for module in (importlib.import_module("jpaired" + suffix) for suffix in MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{module.__name__}.{name}"] = parameters(value)
            for base in value.__mro__ if inspect.isclass(value) else ():
                for member in vars(base) if base.__module__.startswith("jpaired") else ():
                    if not member.startswith("_"):
                        own = getattr(value, member)
                        found[f"{module.__name__}.{name}.{member}"] = parameters(own) if callable(own) else None
    return found


def flags():
    from jpaired.cli._app import app

    return {
        f"{name} {flag}": [str(option.default), option.nargs, bool(option.multiple), option.required]
        for name, command in typer.main.get_command(app).commands.items()
        for option in command.params
        for flag in (*option.opts, *option.secondary_opts)
    }


def _figures(result):
    resamples = () if result.null_distribution is None else result.null_distribution[:5]
    values = (*(getattr(result, name) or 0 for name in FIGURES), *result.confidence_interval, *resamples)
    return list(map(float, values))


def _added_in_0_1_0():
    found = {}
    methods = [*METHODS, "score"]
    runs = {
        "bladder": {"tau": 9, "delta": [1, 1.3]},
        "leukemia": {"tau": 15, "alternative": "greater", "null": 0.3, "null_ratio": 1.2, "null_difference": 1},
        "retinopathy": {"tau": 60, "tail": "tie", "confidence_level": 0.9, "alternative": "less"},
    }
    for name, options in runs.items():
        report = jp.analyze(jp.datasets.load(name), method=methods, n_resamples=999, rng=7, **options)
        for row, result in enumerate(report.results):
            found[f"{name} {row} {result.measure} {result.method}"] = _figures(result)
    bladder = jp.datasets.load("bladder")
    for method in METHODS:
        found[f"logit {method}"] = _figures(jp.rte(bladder, 9, transform="logit", method=method, rng=3))
        found[f"ratio {method}"] = _figures(jp.rmst_ratio(bladder, 9, method=method, rng=3))
    found["enumerated"] = _figures(jp.rmst_difference(bladder[:12], 9))
    found["sensitivity"] = _figures(jp.sensitivity(bladder, [6, 9], method="permutation", rng=2).results[0])
    scenario = jp.Scenario(n=40, tau=1.2, scale=(1, 1.6), dependence=0.7, censoring_rate=0.4)
    found["sample"], found["truth"] = scenario.sample(5).time2[:5].tolist(), list(scenario.truth().values())
    for row, record in enumerate(jp.coverage(scenario, 60, 199, rng=4, methods=methods)):
        found[f"coverage {row} {record.measure} {record.method}"] = [record.coverage, record.bias, record.width]
    found["power"] = [record.power for record in jp.power(scenario, 60, 199, rng=4)]
    size = jp.sample_size(scenario, method="asymptotic", n_runs=200, rng=4)
    found["sample_size"] = [size.n, size.n_se, size.power]
    return found


def _rmst_gain(pairs, weights):
    first = jp.Curve(pairs.time1, pairs.event1, weights)
    second = jp.Curve(pairs.time2, pairs.event2, weights)
    return second.restricted_mean(9) - first.restricted_mean(9)


def _single_tests(bladder):
    for method in METHODS:
        options = {"method": method, "n_resamples": 499, "rng": 3}
        yield f"survival_difference {method}", jp.survival_difference(bladder, 9, null=0.1, **options)
        yield f"win_ratio {method}", jp.win_ratio(bladder, 9, delta=1.3, **options)
        yield f"hazard_ratio {method}", jp.hazard_ratio(bladder, 9, alternative="greater", **options)
        yield f"infer {method}", jp.infer(_rmst_gain, bladder, **options)
    yield "beta", jp.rte(bladder, 9, delta=1.3, method="beta")
    yield "median_ratio", jp.median_ratio(bladder, 9)
    band = jp.sensitivity(bladder, 9, delta=[1, 1.3, 1.5], simultaneous=True, n_resamples=499, rng=3)
    for delta, result in zip(band.values, band.results, strict=True):
        yield f"band {delta}", result


def _comparisons(eyes):
    bands = np.digitize(eyes.covariates["age"], [12, 20])
    for method in METHODS:
        options = {"method": method, "n_resamples": 499, "rng": 3}
        yield f"three groups {method}", jp.compare_groups(eyes, 60, by=bands, **options)
        yield f"two groups {method}", jp.compare_groups(eyes, 60, by="type", measure="rmst_ratio", **options)


def _regressions(eyes):
    yield "regress logit", jp.regress(eyes, "age + laser * type", 60, link="logit")
    yield "regress ratio", jp.regress(eyes, "log(age) + type", 60, measure="rmst_ratio", variance="HC2")
    yield "regress strata", jp.regress(eyes, "age + type", 60, measure="survival_difference", strata="type")


def _of_comparison(call, comparison):
    found = {call: [comparison.statistic, comparison.pvalue]}
    for part in ("groups", "contrasts", "simultaneous"):
        for label, result in getattr(comparison, part).items():
            found[f"{call} {part} {label}"] = _figures(result)
    return found


def _of_regression(call, fit):
    found = {f"{call} {name}": _figures(term) for name, term in fit.terms.items()}
    return found | {f"{call} tests": [test.pvalue for test in fit.tests.values()]}


def _added_in_0_2_0():
    bladder = jp.datasets.load("bladder")
    eyes = jp.datasets.load("retinopathy")
    found = {call: _figures(result) for call, result in _single_tests(bladder)}
    for call, comparison in _comparisons(eyes):
        found |= _of_comparison(call, comparison)
    for call, fit in _regressions(eyes):
        found |= _of_regression(call, fit)
        found[f"{call} prediction"] = list(fit.predict()[0].values())
    scenario = jp.Scenario(n=40, tau=1.2, scale=(1, 1.6), dependence=0.7, censoring_rate=0.4)
    measures = ["rte", "survival_difference", "win_ratio"]
    for record in jp.coverage(scenario, 60, rng=4, measures=measures, methods=["asymptotic", "beta"]):
        call = f"coverage {record.measure} {record.method} {record.alternative}"
        found[call] = [record.coverage, record.bias, record.width, record.truth]
    for record in jp.power(scenario, 60, 199, rng=4, nulls={"rmst_ratio": 0.9}):
        found[f"power {record.measure} {record.method}"] = [record.power, record.size]
    return found


def redeclared(pairs, **design):
    return jp.Pairs(pairs.time1, pairs.time2, event1=pairs.event1, event2=pairs.event2, **design)


def with_designs():
    """Return an example of each design, with a covariate x and two groups."""
    cohort = jp.datasets.load("bladder_cohort")[:60]
    bladder = jp.datasets.load("bladder")
    designs = {
        "successive": (cohort, {"successive": True}),
        "clusters": (bladder, {"clusters": np.arange(46) % 16}),
        "scans": (bladder, {"scans": (1, 2)}),
    }
    found = {}
    for name, (pairs, design) in designs.items():
        rows = np.arange(len(pairs))
        found[name] = redeclared(pairs, covariates={"x": rows % 5}, groups=np.where(rows % 2, "odd", "even"), **design)
    return found


def _under_designs():
    found = {}
    for name, pairs in with_designs().items():
        for method in METHODS:
            options = {"method": method, "n_resamples": 199, "rng": 3}
            result = jp.rte(pairs, 9, **options)
            found[f"{name} {method}"] = [*_figures(result), result.worst or 0, result.best or 0]
            found |= _of_comparison(f"{name} groups {method}", jp.compare_groups(pairs, 9, **options))
        found[f"{name} ratio"] = _figures(jp.rmst_ratio(pairs, 9, method="asymptotic"))
        # With x itself some pairs have no weight, and in that release rounding chose their case.
        found |= _of_regression(f"{name} regress", jp.regress(pairs, "log(x + 1)", 9))
        band = jp.sensitivity(pairs, 9, delta=[1, 1.3], simultaneous=True, n_resamples=199, rng=3)
        found[f"{name} band"] = _figures(band.results[1])
    return found


def adjusted_gain(pairs, weights):
    gains = np.log(pairs.time2 / pairs.time1) - pairs.covariates["x2"] + pairs.covariates["x1"]
    return weights @ gains / weights.sum()


def _with_covariates(rng, n):
    x1, x2 = rng.normal(size=(2, n))
    time1, time2 = rng.exponential(size=(2, n)) * np.exp([x1, x2 + 0.3])
    return jp.Pairs(time1, time2, covariates={"x1": x1, "x2": x2})


def _added_in_0_3_0():
    found = _under_designs()
    sampled = jp.Scenario.from_sampler(_with_covariates, n=30, tau=2, truth={"adjusted_gain": 0.3})
    functional = jp.Functional(adjusted_gain, sides={"x1": "x2"})
    [result] = jp.analyze(sampled.sample(1), 2, measures=functional, classical=False, n_resamples=199, rng=3).results
    found["functional with sides"] = _figures(result)
    row = jp.coverage(sampled, 8, rng=4, measures=functional, methods="asymptotic")[0]
    found["coverage of a sampler"] = [row.coverage, row.bias, row.width]

    eyes = jp.datasets.load("retinopathy")
    found["tilted swaps"] = _figures(jp.rte(eyes, 60, precision=0.1, n_resamples=999, rng=3))
    apart = np.where((eyes.time2 > eyes.time1) & (np.arange(197) % 3 == 0), "a", "b")[:60]
    tilted = jp.compare_groups(eyes[:60], 40, by=apart, measure="rmst_difference", precision=0.2, rng=3)
    found |= _of_comparison("tilted shuffles", tilted)

    for design in ({"successive": True, "accrual": 2, "follow_up": 2}, {"scans": (0.2, 0.3)}):
        scenario = jp.Scenario(n=40, tau=1.2, scale=(1, 1.6), censoring_rate=0.2, **design)
        [record] = jp.power(scenario, 32, rng=4, measures="rte", methods="asymptotic")
        found[f"power {next(iter(design))}"] = [record.power, record.size, record.naive_size, record.truth]
    return found


RELEASES = {"0.1.0": _added_in_0_1_0, "0.2.0": _added_in_0_2_0, "0.3.0": _added_in_0_3_0}


def seeded(release):
    """Map a call to its figures."""
    with warnings.catch_warnings(action="ignore", category=jp.AnalysisWarning):
        return RELEASES[release]()


if __name__ == "__main__":
    parts = {"names": names(), "flags": flags(), "seeded": seeded(jp.__version__)}
    lines = (
        ",\n".join(f"{json.dumps(key)}: {json.dumps(own)}" for key, own in part.items()) for part in parts.values()
    )
    print("{" + ",\n".join(f'"{name}": {{\n{text}\n}}' for name, text in zip(parts, lines, strict=True)) + "}")
