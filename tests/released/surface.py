"""Describe what a release offers. `python -m tests.released.surface` prints the record of the installed one."""

import importlib
import inspect
import json
import warnings

import typer

import jpaired as jp

MODULES = ("", ".core", ".classical", ".datasets", ".report", ".simulation", ".verification", ".pairs", ".grid", ".cli")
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


def seeded():
    """Map a call to its figures."""
    found, methods = {}, ["permutation", "bootstrap", "asymptotic", "score"]
    runs = {
        "bladder": {"tau": 9, "delta": [1, 1.3]},
        "leukemia": {"tau": 15, "alternative": "greater", "null": 0.3, "null_ratio": 1.2, "null_difference": 1},
        "retinopathy": {"tau": 60, "tail": "tie", "confidence_level": 0.9, "alternative": "less"},
    }
    with warnings.catch_warnings(action="ignore", category=jp.AnalysisWarning):
        for name, options in runs.items():
            report = jp.analyze(jp.datasets.load(name), method=methods, n_resamples=999, rng=7, **options)
            for row, result in enumerate(report.results):
                found[f"{name} {row} {result.measure} {result.method}"] = _figures(result)
        bladder = jp.datasets.load("bladder")
        for method in methods[:3]:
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


if __name__ == "__main__":
    parts = {"names": names(), "flags": flags(), "seeded": seeded()}
    lines = (
        ",\n".join(f"{json.dumps(key)}: {json.dumps(own)}" for key, own in part.items()) for part in parts.values()
    )
    print("{" + ",\n".join(f'"{name}": {{\n{text}\n}}' for name, text in zip(parts, lines, strict=True)) + "}")
