"""A formula against autodiff on one data set, and the shrinking of a counterexample."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jpaired._support.arrays import Floats
from jpaired._support.errors import InputError
from jpaired._support.wording import counted
from jpaired.data import Pairs
from jpaired.resampling.float64 import package_settings
from jpaired.verification._influence import DifferentiatedFunctional, Functional
from jpaired.verification._rows import UserData
from jpaired.verification._verdict import FLOOR, Check

Formula = Callable[[Any], Any]
_MOST_SHRINKING_TRIALS = 300


class ClaimedFormula(NamedTuple):
    """A formula for the "variance" or for the "influence" values of a functional."""

    what: str
    functional: Functional
    formula: Formula
    tolerance: float


class FormulaTrial(NamedTuple):
    """`check` is None where the functional or the formula is undefined, and `claimed` where the functional is."""

    found: DifferentiatedFunctional
    claimed: Floats | None = None
    true: Floats | None = None
    check: Check | None = None

    @property
    def fails(self) -> bool:
        return self.check is not None and not self.check.passed


def _evaluated(claim: ClaimedFormula, data: Any, shape: tuple[int, ...]) -> Floats:
    try:
        with package_settings(), np.errstate(all="ignore"):
            claimed = np.asarray(claim.formula(data), np.float64)
    except (ZeroDivisionError, FloatingPointError, np.linalg.LinAlgError):
        return np.full(shape, np.nan)
    if claimed.shape != shape:
        wanted = f"an array of shape {shape}" if shape else "one number"
        cause = " The functional returns a vector, not one real number." * (len(shape) == 2)
        raise InputError(f"{claim.what} must return {wanted}, not an array of shape {claimed.shape}.{cause}")
    return claimed


def try_on(claim: ClaimedFormula, rows: UserData) -> FormulaTrial:
    found = DifferentiatedFunctional(claim.functional, rows)
    if not found.is_finite:
        return FormulaTrial(found)
    estimate, error, values = found.fit
    # The estimate's unit is unknown, so rounding is allowed for only where the true variance is 0.
    units = (1.0, rows.magnitude)
    is_zero = error <= 1e-13 * np.maximum(np.abs(estimate), min(units))
    spread = np.where(is_zero, np.sqrt(FLOOR) * np.maximum(np.abs(estimate), max(units)), error)
    # Each entry has its own scale, so that a large one cannot hide a slip in a small one.
    true, scale = (
        (np.asarray(found.fit.covariance), np.multiply.outer(spread, spread))
        if claim.what == "variance"
        else (values, spread)
    )
    claimed = _evaluated(claim, rows.data, true.shape)
    if not np.isfinite(claimed).all():
        return FormulaTrial(found, claimed, true)
    errors = np.abs(claimed - true) / np.maximum(np.abs(claimed), scale)
    worst = np.unravel_index(np.argmax(errors), errors.shape)
    size = counted(len(rows), "pair" if isinstance(rows.data, Pairs) else "row")
    name = f"{claim.what}{[int(index) for index in worst] or ''} on {size}"
    largest = float(errors[worst])
    return FormulaTrial(
        found,
        claimed,
        true,
        Check(name, float(claimed[worst]), float(true[worst]), largest, largest <= claim.tolerance),
    )


def try_on_changed(claim: ClaimedFormula, rows: UserData) -> FormulaTrial | None:
    """The user's functions need not accept data that we cut down or altered."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return try_on(claim, rows)
    except (ValueError, IndexError, KeyError, TypeError, ZeroDivisionError):
        return None


def shrink(claim: ClaimedFormula, trial: FormulaTrial) -> FormulaTrial:
    """Drop ever smaller runs of rows while the mismatch stays."""
    run, start = len(trial.found.rows) // 2, 0
    for _ in range(_MOST_SHRINKING_TRIALS):
        rows = trial.found.rows
        if start >= len(rows):
            run, start = run // 2, 0
        if run == 0:
            break
        keep = np.r_[:start, start + run : len(rows)]
        smaller = try_on_changed(claim, rows.select(keep)) if len(keep) >= 2 else None
        if smaller and smaller.fails:
            trial, start = smaller, 0
        else:
            start += run
    return trial
