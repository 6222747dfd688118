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
from jpaired.verification._influence import DifferentiatedFunctional, UserFunction
from jpaired.verification._rows import UserData
from jpaired.verification._verdict import FLOOR, Check

Formula = Callable[[Any], Any]
_MOST_SHRINKING_TRIALS = 300


class ClaimedFormula(NamedTuple):
    """A formula for the "variance" or for the "influence" values of a functional."""

    what: str
    functional: UserFunction
    formula: Formula
    tolerance: float


class FormulaTrial(NamedTuple):
    """`check` is None where the functional or the formula is undefined, and `claimed` where the functional is."""

    differentiated: DifferentiatedFunctional
    claimed: Floats | None = None
    true: Floats | None = None
    check: Check | None = None

    @property
    def rows(self) -> UserData:
        return self.differentiated.rows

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
        message = f"{claim.what} must return {wanted}, not an array of shape {claimed.shape}."
        if len(shape) == 2:
            message += " The functional returns a vector, not one real number."
        raise InputError(message)
    return claimed


def _spread(differentiated: DifferentiatedFunctional) -> Floats:
    """The standard error of each entry of the estimate, or an allowance for rounding where that is 0."""
    size = np.abs(differentiated.fit.estimate)
    error = differentiated.fit.standard_error
    # The estimate's unit is unknown, so rounding is allowed for only where the true variance is 0.
    possible_units = (1.0, differentiated.rows.magnitude)
    is_zero = error <= 1e-13 * np.maximum(size, min(possible_units))
    allowance = np.sqrt(FLOOR) * np.maximum(size, max(possible_units))
    return np.where(is_zero, allowance, error)


def _check_of_worst_entry(claim: ClaimedFormula, rows: UserData, claimed: Floats, true: Floats, scale: Floats) -> Check:
    errors = np.abs(claimed - true) / np.maximum(np.abs(claimed), scale)
    worst = np.unravel_index(np.argmax(errors), errors.shape)
    largest_error = float(errors[worst])
    entry = claim.what
    if errors.ndim > 0:
        entry += str([int(index) for index in worst])
    size = counted(len(rows), "pair" if isinstance(rows.data, Pairs) else "row")
    return Check(
        name=f"{entry} on {size}",
        formula=float(claimed[worst]),
        autodiff=float(true[worst]),
        relative_error=largest_error,
        passed=largest_error <= claim.tolerance,
    )


def try_on(claim: ClaimedFormula, rows: UserData) -> FormulaTrial:
    differentiated = DifferentiatedFunctional(claim.functional, rows)
    if not differentiated.is_finite:
        return FormulaTrial(differentiated)
    # Each entry has its own scale, so that a large one cannot hide a slip in a small one.
    spread = _spread(differentiated)
    if claim.what == "variance":
        true = np.asarray(differentiated.fit.covariance)
        scale = np.multiply.outer(spread, spread)
    else:
        true = differentiated.fit.values
        scale = spread
    claimed = _evaluated(claim, rows.data, true.shape)
    check = None
    if np.isfinite(claimed).all():
        check = _check_of_worst_entry(claim, rows, claimed, true, scale)
    return FormulaTrial(differentiated=differentiated, claimed=claimed, true=true, check=check)


def try_on_changed(claim: ClaimedFormula, rows: UserData) -> FormulaTrial | None:
    """The user's functions need not accept data that we cut down or altered."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return try_on(claim, rows)
    except (ValueError, IndexError, KeyError, TypeError, ZeroDivisionError):
        return None


def shrink(claim: ClaimedFormula, trial: FormulaTrial) -> FormulaTrial:
    """Drop ever smaller runs of rows while the mismatch stays."""
    run_length = len(trial.rows) // 2
    start = 0
    for _ in range(_MOST_SHRINKING_TRIALS):
        rows = trial.rows
        if start >= len(rows):
            run_length //= 2
            start = 0
        if run_length == 0:
            break
        keep = np.concatenate([np.arange(start), np.arange(start + run_length, len(rows))])
        smaller = try_on_changed(claim, rows.select(keep)) if len(keep) >= 2 else None
        if smaller is not None and smaller.fails:
            trial = smaller
            start = 0
        else:
            start += run_length
    return trial
