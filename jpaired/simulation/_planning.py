"""The checked options of a power calculation, and the doubts about a plan."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from jpaired._support import checks
from jpaired._support.errors import InputError
from jpaired.columns.ties import NEAR_TIE
from jpaired.measures import (
    MEASURES,
    OLDER,
    PAPERS_MEASURES,
    Nulls,
    gather_nulls,
    idle_note,
    idle_options,
    true_value,
    words_for,
)
from jpaired.options import ALTERNATIVES, METHODS, RESAMPLING_METHODS
from jpaired.results.wording import MeasureWords
from jpaired.rules import sides_of
from jpaired.simulation._runs import Settings, chosen_measures, options_in
from jpaired.simulation._scenario import Scenario, model_of

DEFAULT_RESAMPLES = 999
# A level should rest on about this many extreme resamples. With fewer than half of them, the test loses power.
_EXTREME_RESAMPLES, _MOST_RESAMPLES = 10, 10**6


class Design(NamedTuple):
    settings: Settings
    alternative: str
    alpha: float
    nulls: Mapping[str, float]
    notes: tuple[str, ...]


def _enough_resamples(settings: Settings, tail: float) -> tuple[Settings, list[str]]:
    extreme, wanted = tail * (settings.n_resamples + 1) * (1 + 1e-12), math.ceil(_EXTREME_RESAMPLES / tail - 1e-6) - 1
    if extreme >= _EXTREME_RESAMPLES / 2 or set(settings.methods).isdisjoint(RESAMPLING_METHODS):
        return settings, []
    if extreme >= 1:
        return settings, [
            f"{settings.n_resamples:,} resamples barely reach this alpha, which costs power. Use {wanted:,}."
        ]
    if wanted > _MOST_RESAMPLES:
        raise InputError(
            f"n_resamples must be about {wanted:,} for this alpha, which is slow to simulate. "
            "Give that many, or use the asymptotic method."
        )
    note = f"{settings.n_resamples:,} resamples cannot reach this alpha, so {wanted:,} were used. Analyse with as many."
    return settings._replace(n_resamples=wanted), [note]


def _direction_notes(words: MeasureWords, truth: float, null: float, alternative: str) -> list[str]:
    if math.isclose(truth, null, rel_tol=1e-9, abs_tol=1e-9):
        return []
    where = f"The true {words.short}, {truth:.4g}, lies on the"
    if (truth < null) != words.falls:
        meaning = (
            "this test has no power" if alternative == "greater" else "any power is that to show a worse second time"
        )
        return [
            f"{where} unfavourable side of the null value {null:g}, so {meaning}. Check the effect, delta and the null."
        ]
    return [f"{where} favourable side of {null:g}, so a test of 'less' has no power."] * (alternative == "less")


def _horizon_notes(scenario: Scenario, horizon: float) -> list[str]:
    end = model_of(scenario).end_of_study
    if end > horizon * (1 + NEAR_TIE) or (end >= horizon * (1 - NEAR_TIE) and scenario.accrual == 0):
        return []
    return [
        f"The study ends before the horizon: nobody is followed beyond {end:g}, and the horizon is {horizon:g}. That "
        "biases the estimates, so a test can reject often with no effect. Shorten tau or follow up longer."
    ]


def _idle(scenario: Scenario, settings: Settings, nulls: Nulls, all_named: bool) -> list[str]:
    measures = chosen_measures(settings)
    tested = [own for own in measures if not set(own.methods).isdisjoint(settings.methods)]
    older = [OLDER.beside] * (OLDER.words.name in settings.measures)
    usual = tested if not set(METHODS).isdisjoint(settings.methods) else []
    resampled = usual and not set(RESAMPLING_METHODS).isdisjoint(settings.methods)
    return [
        *("rte_null" if name == "null" else name for name in nulls.unused([own.name for own in tested + older])),
        *idle_options(tested + older, delta=scenario.delta),
        *idle_options(tested, tail=settings.tail),
        *idle_options(usual, transform=settings.transform),
        *["n_resamples"] * (not resampled and settings.n_resamples != DEFAULT_RESAMPLES),
        *(f"measure {own.name}" for own in measures if all_named and own not in tested),
        *(f"method {name}" for name in settings.methods if tested and not any(name in own.methods for own in tested)),
    ]


def check_design(
    scenario: Scenario,
    settings: Settings,
    alternative: object,
    alpha: object,
    by_option: Mapping[str, object],
    by_name: Mapping[str, float] | None,
) -> Design:
    side, level = checks.choice("alternative", alternative, ALTERNATIVES), checks.fraction("alpha", alpha)
    given, nulls = gather_nulls(by_option, by_name), {}
    idle = _idle(scenario, settings, given, all_named=settings.measures != PAPERS_MEASURES)
    settings, notes = _enough_resamples(settings, level / sides_of(side))
    horizons = [0.0]
    for name in settings.measures:
        measure = MEASURES.get(name, OLDER.beside)
        test = given.test(measure, options_in(scenario, settings, measure))
        nulls[name] = test.null
        if name not in MEASURES or not set(measure.methods).isdisjoint(settings.methods):
            notes += _direction_notes(words_for(name), true_value(name, model_of(scenario)), test.null, side)
            horizons += [test.options.tau2 or test.options.tau] * (name in MEASURES)
    notes += _horizon_notes(scenario, max(horizons)) + idle_note(idle)
    return Design(settings, side, level, nulls, tuple(notes))


def at_null(scenario: Scenario, measure: str, null: float) -> Scenario | None:
    """Rescale the second time until the null hypothesis is true. Return None where no scale does that."""
    from scipy import optimize

    def rescaled(log_factor: float) -> Scenario:
        return replace(scenario, scale=(scenario.scale[0], scenario.scale[0] * math.exp(log_factor)))

    def gap(log_factor: float) -> float:
        return true_value(measure, model_of(rescaled(log_factor))) - null

    reach = 8 / max(scenario.shape)
    return rescaled(round(optimize.brentq(gap, -reach, reach), 9)) if gap(-reach) * gap(reach) < 0 else None
