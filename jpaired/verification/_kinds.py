"""What kind of mismatch it is: a constant factor, or one that a change of the data cures."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from jpaired._support.arrays import Floats
from jpaired.columns.ties import NEAR_TIE
from jpaired.verification._rows import UserData
from jpaired.verification._trial import ClaimedFormula, FormulaTrial, try_on_changed

_TIMES, _EVENTS = r"time|^t\d?$", r"event|status|^delta\d?$|^d\d?$"
_MOST_RETRIED, _NOISE = 10, 1e-10
# What the formula gives, from the right value and the number of rows or clusters.
_SLIPS: dict[str, Callable[[Floats, int], Floats]] = {
    "a constant factor n": lambda true, n: true * n,
    "a constant factor 1 / n": lambda true, n: true / n,
    "a constant factor n / (n - 1)": lambda true, n: true * n / (n - 1),
    "a constant factor (n - 1) / n": lambda true, n: true * (n - 1) / n,
    "a constant factor n - 1": lambda true, n: true * (n - 1),
    "a constant factor n^2": lambda true, n: true * n**2,
    "a constant factor -n": lambda true, n: -true * n,
    "a constant factor -1": lambda true, n: -true,
    "a standard error in place of the variance": lambda true, n: np.sqrt(true),
}


@np.errstate(all="ignore")
def _by_a_factor(trials: Sequence[FormulaTrial]) -> str | None:
    cases = [(own.claimed, own.true, np.int64(len(own.found.fit.values))) for own in trials if own.fails]
    usable = [(claimed, true, n) for claimed, true, n in cases if claimed is not None and true is not None]
    # A factor would show on every data set that has a variance.
    if any(np.any(own.found.fit.standard_error > _NOISE) for own in trials if not own.fails):
        return None

    def explains(slip: Callable[[Floats, Any], Floats]) -> bool:
        return all(np.abs(slip(true, n) - claimed).max() <= 1e-7 * np.abs(claimed).max() for claimed, true, n in usable)

    if named := next((kind for kind, slip in _SLIPS.items() if explains(slip)), None):
        return named
    claimed, true, _ = usable[0]
    factor = np.sum(claimed * true) / np.sum(true**2)
    has_evidence = sum(true.size for _, true, _ in usable) > 1
    return (
        f"a constant factor {factor:.6g}"
        if has_evidence and factor and explains(lambda true, _: factor * true)
        else None
    )


def _without_censoring(rows: UserData) -> dict[str, Any]:
    return {name: np.where(own == 0, np.ones_like(own), own) for name, own in rows.named(_EVENTS).items()}


def _without_ties(rows: UserData) -> dict[str, Any]:
    times = rows.named(_TIMES)
    nudges = np.random.default_rng(0).permutation(len(times) * len(rows)).reshape(len(times), len(rows)) + 1
    step = 1e-4 * rows.magnitude / max(1, nudges.size)
    return {name: own + step * nudge for (name, own), nudge in zip(times.items(), nudges, strict=True)}


def _off_the_horizon(horizons: Sequence[float], rows: UserData) -> dict[str, Any]:
    """Move the times at a horizon a little below it. Their ties stay."""
    return {
        name: np.where(np.isclose(own[:, None], horizons, NEAR_TIE, 0).any(1), own * 0.999, own)
        for name, own in rows.named(_TIMES).items()
    }


def _within_the_horizon(horizons: Sequence[float], rows: UserData) -> dict[str, Any]:
    times = rows.named(_TIMES)
    longest = max((own.max() for own in times.values()), default=0.0)
    return {name: own * min(1.0, 0.9 * min(horizons) / longest) for name, own in times.items()} if longest else {}


def kind_of_mismatch(claim: ClaimedFormula, trials: Sequence[FormulaTrial], horizons: Sequence[float]) -> str | None:
    """Take the trials in which both values are defined. Times and events are known by their columns' names."""
    failing = [own.found.rows for own in trials if own.fails]
    retried = failing[:: -(-len(failing) // _MOST_RETRIED)]

    def cures(change: Callable[[UserData], dict[str, Any]]) -> bool:
        informative = False
        for rows in retried:
            trial = try_on_changed(claim, rows.with_columns(columns)) if (columns := change(rows)) else None
            if trial is None or trial.fails:
                return False
            informative |= trial.check is not None and bool(np.any(trial.found.fit.standard_error > _NOISE))
        return informative

    if factor := _by_a_factor(trials):
        return factor
    at_horizon = "only with an atom at the horizon"
    if horizons and cures(partial(_off_the_horizon, horizons)):
        return at_horizon
    changes = {"only with ties": _without_ties, "only with censoring": _without_censoring}
    if causes := [cause for cause, change in changes.items() if cures(change)]:
        return " and ".join(causes)
    return at_horizon if horizons and cures(partial(_within_the_horizon, horizons)) else None
