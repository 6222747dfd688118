"""What comes before a simulation's runs: a trial of each user's functional, and each measure's true value."""

import math
from dataclasses import replace
from difflib import get_close_matches

import numpy as np

from jpaired._support.errors import InputError
from jpaired._support.notes import Note, labelled
from jpaired.data import Pairs
from jpaired.functionals import KINK_NOTE, FunctionalMeasure
from jpaired.inference import FittedPairs
from jpaired.measures import MEASURES, true_value
from jpaired.options import Options, TrueValue
from jpaired.resampling import derive_seed
from jpaired.simulation._runs import design_in, fit_for, in_scenario, simulate
from jpaired.simulation._scenario import SampledScenario, Scenario, draw_sets, model_of, uncensored

_TRIAL_RUNS = 5
# A large sample comes in parts, so that a functional of all pairs of rows still fits in memory.
_PART = 4096
_LEAST_LARGE = 2**18
_MOST_LARGE = 2**22
# With this many pairs for each of a run's, the error of the truth is 3% of a run's standard error.
_LARGE_FOR_A_PAIR = 1000
_LEAST_PARTS = 16
_TRUTH_STREAM = 7


def _first_fit_sample(measure: FunctionalMeasure, scenario: Scenario, options: Options) -> Pairs:
    parameters = measure.parameters(options, scenario.delta)
    for run in range(_TRIAL_RUNS):
        fitted = FittedPairs(draw_sets(scenario, options.seed, run, 1).pairs(0))
        reason = fitted.why_unfit(measure, parameters)
        if reason is None:
            return fitted.pairs_of_rows(parameters)
    raise InputError(f"{measure.name} fails on each of the first {_TRIAL_RUNS} simulated data sets. {reason}")


def _tried(measure: FunctionalMeasure, scenario: Scenario, options: Options) -> FunctionalMeasure:
    """Refuse what `infer` would refuse. Return the functional with its value of no effect, if that is constant."""
    pairs = _first_fit_sample(measure, scenario, options)
    verdict = measure.swaps_of(pairs, measure.parameters(options, scenario.delta))
    if verdict.fault and "permutation" in options.methods:
        raise InputError(
            f"Swaps are not valid for {measure.name}, since {verdict.fault}. Simulate the method 'bootstrap' or "
            "'asymptotic'."
        )
    return replace(measure, no_effect=verdict.centre if verdict.is_constant else math.nan, trial=verdict)


def _notes_on_censoring(name: str, large: Scenario, seed: int) -> tuple[Note, ...]:
    sets = draw_sets(large, seed, 0, 1)
    data = sets.observations
    if sets.design.scans is not None:
        flaw = "has scans, so a bias from them"
    elif not (data.event1.all() and data.event2.all()):
        flaw = "is censored, so a bias from the censoring"
    else:
        return ()
    text = f"The true value of {name} comes from a large sample that {flaw} does not show. Give it in truth=."
    return (Note(text, "doubtful_truth"),)


def _from_a_large_sample(name: str, scenario: Scenario, options: Options) -> TrueValue:
    """The parts are independent, so their spread gives the error."""
    size = max(_PART, scenario.n)
    total = min(max(_LEAST_LARGE, _LARGE_FOR_A_PAIR * scenario.n), _MOST_LARGE)
    large = replace(uncensored(scenario), n=size)
    of_parts = replace(
        options,
        measures=(name,),
        methods=("asymptotic",),
        n_runs=max(_LEAST_PARTS, math.ceil(total / size)),
        seed=derive_seed(options.seed, _TRUTH_STREAM),
    )
    by_method = simulate(large, of_parts, {name: 0.5}, lambda _, rule: rule.estimate, "true value")  # any null serves
    estimates = next(iter(by_method.values()))
    if not np.isfinite(estimates).all():
        raise InputError(f"{name} is not finite on a large sample, so its true value is unknown. Give it in truth=.")
    error = float(estimates.std(ddof=1)) / math.sqrt(len(estimates))
    return TrueValue(float(estimates.mean()), error, _notes_on_censoring(name, large, of_parts.seed))


def _truth(name: str, scenario: Scenario, options: Options) -> TrueValue:
    if name in options.truths:
        return options.truths[name]
    if isinstance(scenario, SampledScenario):
        known = dict(scenario.known)
        if name in known:
            return TrueValue(known[name])
        misspelt = get_close_matches(name, known.keys() - {*MEASURES, *options.measures}, cutoff=0.75)
        if misspelt:
            raise InputError(
                f"The scenario has no true value for {name!r}, but one for {misspelt[0]!r}. Mend it, or give both."
            )
    elif name not in options.functionals:
        return TrueValue(true_value(name, model_of(scenario)))
    return _from_a_large_sample(name, scenario, options)


def prepared(scenario: Scenario, options: Options) -> Options:
    options = fit_for(design_in(scenario, options), in_scenario(options, scenario))
    functionals = {name: _tried(measure, scenario, options) for name, measure in options.functionals.items()}
    options = replace(options, functionals=functionals)
    truths = {name: _truth(name, scenario, options) for name in options.measures}
    for name, measure in functionals.items():
        if measure.trial is not None and measure.trial.has_kink:
            truths[name] = truths[name]._replace(notes=(*truths[name].notes, labelled(name, KINK_NOTE)))
    return replace(options, truths=truths)
