"""The kind of a mismatch: a constant factor, or one that vanishes without ties, censoring or an atom at the horizon."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jpaired._support.arrays import NEAR_TIE, Floats
from jpaired.verification._influence import UserData
from jpaired.verification._trial import ClaimedFormula, FormulaTrial, in_float64, try_on_changed

_TIME_NAMES = r"time|^t\d?$"
_EVENT_NAMES = r"event|status|^delta\d?$|^d\d?$"
_MOST_RETRIED = 10
_AT_THE_HORIZON = "only with an atom at the horizon"

# What the formula gives, from the right value and the number of rows or clusters.
_COMMON_MISTAKES: dict[str, Callable[[Floats, int], Floats]] = {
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


class _Mismatch(NamedTuple):
    claimed: Floats
    true: Floats
    n: np.int64
    tolerance: float


def _explains(mistake: Callable[[Floats, Any], Floats], mismatches: Sequence[_Mismatch]) -> bool:
    for claimed, true, n, tolerance in mismatches:
        if not np.abs(mistake(true, n) - claimed).max() <= tolerance * np.abs(claimed).max():
            return False
    return True


@np.errstate(all="ignore")
def _by_a_factor(trials: Sequence[FormulaTrial]) -> str | None:
    # A factor would show on every data set that has a variance.
    if any(trial.has_variance.any() for trial in trials if not trial.fails):
        return None
    mismatches = []
    for trial in trials:
        if trial.fails and trial.claimed is not None and trial.true is not None:
            n = np.int64(len(trial.differentiated.fit.values))
            tolerance = 1e-7 if in_float64(trial.rows) is None else 1e-6
            mismatches.append(_Mismatch(trial.claimed, trial.true, n, tolerance))

    for kind, mistake in _COMMON_MISTAKES.items():
        if _explains(mistake, mismatches):
            return kind

    # A single number is always off by some factor.
    if sum(mismatch.true.size for mismatch in mismatches) <= 1:
        return None
    first = mismatches[0]
    largest = np.argmax(np.abs(first.true))
    factor = first.claimed.flat[largest] / first.true.flat[largest]
    if factor != 0 and _explains(lambda true, _: factor * true, mismatches):
        return f"a constant factor {factor:.6g}"
    return None


def _without_censoring(rows: UserData) -> dict[str, Any]:
    events = rows.named(_EVENT_NAMES)
    return {name: np.where(event == 0, np.ones_like(event), event) for name, event in events.items()}


def _without_ties(rows: UserData) -> dict[str, Any]:
    times = rows.named(_TIME_NAMES)
    shuffled = np.random.default_rng(0).permutation(len(times) * len(rows))
    nudges = shuffled.reshape(len(times), len(rows)) + 1
    longest = max((np.max(np.abs(time), initial=0, where=np.isfinite(time)) for time in times.values()), default=0)
    step = 1e-4 * float(longest) / max(1, nudges.size)
    return {name: times[name] + step * nudge for name, nudge in zip(times, nudges, strict=True)}


def _off_the_horizon(horizons: Sequence[float], rows: UserData) -> dict[str, Any]:
    """Move the times at a horizon a little below it. Their ties stay."""
    moved = {}
    for name, time in rows.named(_TIME_NAMES).items():
        at_a_horizon = np.isclose(time[:, None], horizons, rtol=NEAR_TIE, atol=0).any(1)
        moved[name] = np.where(at_a_horizon, time * 0.999, time)
    return moved


def _within_the_horizon(horizons: Sequence[float], rows: UserData) -> dict[str, Any]:
    times = rows.named(_TIME_NAMES)
    longest = max((time.max() for time in times.values()), default=0.0)
    if longest == 0:
        return {}
    factor = min(1.0, 0.9 * min(horizons) / longest)
    return {name: time * factor for name, time in times.items()}


def _removes_mismatch(
    change: Callable[[UserData], dict[str, Any]], claim: ClaimedFormula, failing: Sequence[UserData]
) -> bool:
    """`change` returns new columns. Return whether no data set fails after it, while some still have a variance."""
    informative = False
    for rows in failing:
        columns = change(rows)
        if not columns:
            return False
        trial = try_on_changed(claim, rows.with_columns(columns))
        if trial is None or trial.fails:
            return False
        if trial.check is not None and trial.has_variance.any():
            informative = True
    return informative


def kind_of_mismatch(claim: ClaimedFormula, trials: Sequence[FormulaTrial], horizons: Sequence[float]) -> str | None:
    """Return the kind in words, or None. Times and events are recognised by their columns' names.

    `trials` are those in which both the formula and the derivative are defined.
    """
    factor = _by_a_factor(trials)
    if factor:
        return factor

    failing = [trial.rows for trial in trials if trial.fails]
    stride = math.ceil(len(failing) / _MOST_RETRIED)
    retried = failing[::stride]
    if horizons and _removes_mismatch(partial(_off_the_horizon, horizons), claim, retried):
        return _AT_THE_HORIZON
    causes = []
    if _removes_mismatch(_without_ties, claim, retried):
        causes.append("only with ties")
    if _removes_mismatch(_without_censoring, claim, retried):
        causes.append("only with censoring")
    if causes:
        return " and ".join(causes)
    if horizons and _removes_mismatch(partial(_within_the_horizon, horizons), claim, retried):
        return _AT_THE_HORIZON
    return None
