"""A user's formula against autodiff on one data set, with an allowance for rounding.

Where the formula fails, `shrink` cuts the data down to a small counterexample.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jpaired._support.arrays import Floats
from jpaired._support.errors import InputError
from jpaired._support.wording import counted
from jpaired.data.pairs import Pairs
from jpaired.resampling.compiling import package_settings
from jpaired.verification._influence import DifferentiatedFunctional, UserData, UserFunction
from jpaired.verification._verdict import FLOOR, TOLERANCE, Check

Formula = Callable[[Any], Any]
OfRows = Callable[[UserData], Floats]

_EPSILON = np.finfo(np.float64).eps
# A formula's value below this share of its size on other data is only rounding.
_ROUNDING = 1e-13
_FLOAT32_TOLERANCE = 1e-5
# A relative error above this is not put down to float32.
_BEYOND_FLOAT32 = 1e-2
_MOST_AUTODIFF_ERROR = 1e-4
_MOST_SHRINKING_TRIALS = 300

_NOTE_ON_FLOAT32_DATA = (
    "The formula misses the tolerance only through the precision of the float32 data. It was checked on the same "
    "numbers as float64."
)
_NOTE_ON_FLOAT32_CODE = (
    "The {culprit} works in float32, so the tolerance followed its precision, up to a relative {tolerance:g}."
)
_NOTE_ON_AUTODIFF_ERROR = (
    "Rounding blurs the functional's derivatives, so the tolerance followed it, up to a relative "
    f"{_MOST_AUTODIFF_ERROR:g}. Data that lie far from 0 do this."
)


class ClaimedFormula(NamedTuple):
    """A formula for the "variance" or for the "influence" values of a functional."""

    what: str
    functional: UserFunction
    formula: Formula
    tolerance: float


class FormulaTrial(NamedTuple):
    """One comparison of a formula with autodiff, on one data set.

    `check` is None where the functional or the formula is undefined, and `claimed` where the functional is.

    Attributes:
        has_variance: for each entry of the estimate, whether its variance is more than rounding.
        concession: the text of a note, if the check passed only with regard to rounding.
        is_swamped: the rounding error is too large for any check.
        lacks: "formula" or "derivative", if that is not finite though the other gives a variance.
    """

    differentiated: DifferentiatedFunctional
    claimed: Floats | None = None
    true: Floats | None = None
    check: Check | None = None
    has_variance: Any = False
    concession: str | None = None
    is_swamped: bool = False
    lacks: str | None = None

    @property
    def rows(self) -> UserData:
        return self.differentiated.rows

    @property
    def fails(self) -> bool:
        return self.check is not None and not self.check.passed


# What rounding can explain: a variance that is truly 0, and a formula in float32. The estimate's unit is unknown, so
# every allowance is measured on the user's own functions.


def _measurements(rows: UserData) -> dict[Any, Any]:
    """The numeric columns that are not plainly indicators or codes."""
    columns = {}
    for name, column in rows.columns.items():
        if column.dtype.kind == "f" and not np.isin(column, (0, 1)).all():
            columns[name] = column
    return columns


def _rescaled(rows: UserData, by: float) -> UserData:
    """Multiply the measurements by 1 + `by`, which keeps their ties."""
    return rows.with_columns({name: column * (1 + by) for name, column in _measurements(rows).items()})


def _perturbed(rows: UserData, seed: int) -> UserData:
    """Data of the same scale, in which nothing cancels by coincidence."""
    generator = np.random.default_rng(seed)
    columns = {name: generator.permutation(column) for name, column in rows.named(".").items()}
    for name, column in _measurements(rows).items():
        columns[name] = column * generator.uniform(0.5, 1.5, column.shape)
    return rows.with_columns(columns)


def _finite_results(function: OfRows, change: Callable[[Any], UserData], settings: Any) -> Iterator[Floats]:
    for setting in settings:
        try:
            with warnings.catch_warnings(action="ignore"):
                result = function(change(setting))
        except Exception:  # the user's functions need not accept altered data, and then nothing is allowed for
            continue
        if np.isfinite(result).all():
            yield result


def _size_of_terms(differentiated: DifferentiatedFunctional) -> Floats:
    """For each entry of the estimate, the size of what it adds up, even if that cancels."""
    function = differentiated.function
    noise = function.noise
    precision = np.finfo(np.float32 if noise.in_float32 else np.float64).eps
    return np.maximum(np.abs(differentiated.fit.estimate), np.maximum(noise.value, noise.derivatives) / precision)


def _size_on_other_data(differentiated: DifferentiatedFunctional) -> Floats:
    """Terms that cancel exactly, or before the weights come in, show only when the data change."""
    shape = np.shape(differentiated.fit.estimate)

    def error_on(rows: UserData) -> Floats:
        return np.reshape(DifferentiatedFunctional(differentiated.functional, rows).fit.standard_error, shape)

    errors = _finite_results(error_on, lambda seed: _perturbed(differentiated.rows, seed), range(2))
    return np.max([np.zeros(shape), *errors], 0)


def _has_no_variance(differentiated: DifferentiatedFunctional, terms: Floats) -> Any:
    """For each entry, whether its standard error is 0 but for rounding."""
    rounding = 4 * np.maximum(_EPSILON * terms, differentiated.function.noise.derivatives)
    return differentiated.fit.standard_error <= rounding


def _error_of_autodiff(differentiated: DifferentiatedFunctional, jitter: Floats) -> float:
    """The relative error from this rounding noise in the derivatives. It is large where data lie far from 0."""
    noise = differentiated.function.noise
    error = differentiated.fit.standard_error
    has_variance = ~_has_no_variance(differentiated, _size_of_terms(differentiated))
    if noise.in_float32 or not np.any(has_variance):
        return 0.0
    return float(np.max(4 * jitter / np.where(has_variance, error, np.inf)))


def _rounding_of_formula(formula: OfRows, rows: UserData, shape: tuple[int, ...]) -> Floats:
    """How far from 0 a formula may land: by its noise on nearly the same data, and by its size on other data."""
    elsewhere = _finite_results(formula, lambda seed: _perturbed(rows, seed), range(4))
    rounding = _ROUNDING * np.abs([np.zeros(shape), *elsewhere]).max(0)
    nearby = list(_finite_results(formula, lambda by: _rescaled(rows, by), 1e-12 * np.sqrt(np.arange(1, 17))))
    if nearby:
        rounding = np.maximum(rounding, 10 * np.ptp(nearby, axis=0))
    return rounding


def _works_in_float32(formula: OfRows, rows: UserData, claimed: Floats) -> bool:
    """Either its result is a float32, or it depends on the data and yet misses a change that float64 would show."""
    with np.errstate(over="ignore"):
        if np.array_equal(claimed, claimed.astype(np.float32)):
            return True
    results = list(_finite_results(formula, lambda by: _rescaled(rows, by), (1e-12, 2e-12, 1e-4, 2e-4)))
    if len(results) < 4:
        return False
    misses_small_change = np.array_equal(results[0], results[1])
    sees_large_change = not np.allclose(results[2], results[3], rtol=1e-6, atol=0)
    return misses_small_change and sees_large_change


def in_float64(rows: UserData) -> UserData | None:
    """The same numbers with all their floats as float64, or None if they already are."""
    widened = {}
    for name, column in rows.columns.items():
        if column.dtype.kind == "f" and column.dtype.itemsize < 8:
            widened[name] = column.astype(np.float64)
    return rows.with_columns(widened) if widened else None


# The comparison.


def _evaluated(claim: ClaimedFormula, shape: tuple[int, ...], rows: UserData) -> Floats:
    try:
        with package_settings(), np.errstate(all="ignore"):
            claimed = np.asarray(claim.formula(rows.data), np.float64)
    except (ZeroDivisionError, FloatingPointError, np.linalg.LinAlgError):
        return np.full(shape, np.nan)
    if claimed.shape != shape:
        wanted = f"an array of shape {shape}" if shape else "one number"
        message = f"{claim.what} must return {wanted}, not an array of shape {claimed.shape}."
        if len(shape) == 2:
            message += " The functional returns a vector, not one real number."
        raise InputError(message)
    return claimed


def _scale_of(claim: ClaimedFormula, spread: Floats) -> Floats:
    """Each entry has its own scale, so that a large one cannot hide an error in a small one."""
    return np.multiply.outer(spread, spread) if claim.what == "variance" else spread


def _terms(differentiated: DifferentiatedFunctional, claimed: Floats, true: Floats) -> Floats:
    terms = _size_of_terms(differentiated)
    smaller = np.minimum(np.abs(claimed), np.abs(true))
    # Other data cost a new trace, and can matter only if one of the two is negligible beside the other.
    if np.any(smaller < FLOOR * np.abs(claimed - true)):
        return np.maximum(terms, _size_on_other_data(differentiated))
    return terms


def _scale_with_rounding(claim: ClaimedFormula, trial: FormulaTrial, terms: Floats, true: Floats) -> Floats:
    """Where the true variance is 0, the scale is that of the terms which cancel."""
    is_zero = ~trial.has_variance
    scale = _scale_of(claim, np.where(is_zero, np.sqrt(FLOOR) * terms, trial.differentiated.fit.standard_error))
    if not is_zero.any():
        return scale
    rounding = _rounding_of_formula(partial(_evaluated, claim, true.shape), trial.rows, true.shape)
    should_be_zero = _scale_of(claim, np.where(is_zero, 0.0, 1.0)) == 0
    return np.where(should_be_zero, np.maximum(scale, rounding / TOLERANCE), scale)


def _check_of_worst_entry(claim: ClaimedFormula, rows: UserData, claimed: Floats, true: Floats, scale: Floats) -> Check:
    gaps = np.abs(claimed - true)
    errors = gaps / np.where(gaps > 0, np.maximum(np.abs(claimed), scale), 1.0)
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


def _with_regard_to_float32(claim: ClaimedFormula, trial: FormulaTrial) -> FormulaTrial:
    """Pass a failed trial if float32 explains the mismatch.

    Data can be converted to float64, which keeps the tolerance; the user's functions cannot.
    """
    assert trial.check is not None
    assert trial.claimed is not None
    if trial.check.relative_error > _BEYOND_FLOAT32:
        return trial
    widened = in_float64(trial.rows)
    if widened is not None:
        again = try_on_changed(claim, widened)
        if again is not None and again.check is not None:
            return trial if again.fails else again._replace(concession=again.concession or _NOTE_ON_FLOAT32_DATA)

    if trial.check.relative_error > _FLOAT32_TOLERANCE:
        return trial
    if trial.differentiated.function.noise.in_float32:
        culprit = "functional"
    elif _works_in_float32(partial(_evaluated, claim, trial.claimed.shape), trial.rows, trial.claimed):
        culprit = "formula"
    else:
        return trial
    concession = _NOTE_ON_FLOAT32_CODE.format(culprit=culprit, tolerance=_FLOAT32_TOLERANCE)
    return trial._replace(check=replace(trial.check, passed=True), concession=concession)


def _compared(
    claim: ClaimedFormula, differentiated: DifferentiatedFunctional, claimed: Floats, true: Floats
) -> FormulaTrial:
    rows = differentiated.rows
    check = _check_of_worst_entry(claim, rows, claimed, true, _scale_of(claim, differentiated.fit.standard_error))
    terms = _size_of_terms(differentiated) if check.passed else _terms(differentiated, claimed, true)
    has_variance = ~_has_no_variance(differentiated, terms)
    trial = FormulaTrial(differentiated, claimed=claimed, true=true, has_variance=has_variance)
    if not check.passed:
        check = _check_of_worst_entry(claim, rows, claimed, true, _scale_with_rounding(claim, trial, terms, true))
    trial = trial._replace(check=check)
    if check.passed:
        return trial
    noise = differentiated.function.noise
    autodiff_error = _error_of_autodiff(differentiated, noise.derivatives)
    if check.relative_error <= autodiff_error <= _MOST_AUTODIFF_ERROR:
        return trial._replace(check=replace(check, passed=True), concession=_NOTE_ON_AUTODIFF_ERROR)
    # A rounded estimate can shift all derivatives alike, which does not show as noise. The formula then neither passes
    # nor fails.
    shift = _error_of_autodiff(differentiated, noise.value / np.sqrt(rows.n_units))
    if check.relative_error <= max(autodiff_error, shift):
        return trial._replace(check=None, is_swamped=True)
    return _with_regard_to_float32(claim, trial)


def _without_derivative(
    claim: ClaimedFormula, differentiated: DifferentiatedFunctional, shape: tuple[int, ...]
) -> FormulaTrial:
    """A formula that gives a variance for a finite estimate makes a claim, which would go unchecked."""
    if np.isfinite(differentiated.fit.estimate).all():
        with suppress(Exception):  # the formula may refuse such data in any way
            claimed = _evaluated(claim, shape, differentiated.rows)
            if np.isfinite(claimed).all() and claimed.any():
                return FormulaTrial(differentiated, lacks="derivative")
    return FormulaTrial(differentiated)


def try_on(claim: ClaimedFormula, rows: UserData) -> FormulaTrial:
    """Compare the formula with autodiff on these rows."""
    differentiated = DifferentiatedFunctional(claim.functional, rows)
    fit = differentiated.fit
    with np.errstate(invalid="ignore"):
        true = np.asarray(fit.covariance) if claim.what == "variance" else fit.values
    if not differentiated.is_finite:
        return _without_derivative(claim, differentiated, true.shape)
    claimed = _evaluated(claim, true.shape, rows)
    is_undefined = ~np.isfinite(claimed)
    # One undefined entry must not hide an error in the others.
    trial = _compared(claim, differentiated, np.where(is_undefined, true, claimed), true)
    if trial.fails or not is_undefined.any():
        return trial
    # 0 / 0 where the variance is 0, as in Greenwood's formula for a curve that reaches 0, leaves nothing unchecked.
    is_needed = _scale_of(claim, np.where(trial.has_variance, 1.0, 0.0)) > 0
    lacks = "formula" if np.any(is_undefined & is_needed) else None
    return FormulaTrial(differentiated, claimed=claimed, true=true, has_variance=trial.has_variance, lacks=lacks)


def try_on_changed(claim: ClaimedFormula, rows: UserData) -> FormulaTrial | None:
    """As `try_on`, or None if that raises: the user's functions need not accept data that we cut down or altered."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return try_on(claim, rows)
    except Exception:  # they may refuse in any way
        return None


def shrink(claim: ClaimedFormula, trial: FormulaTrial) -> FormulaTrial:
    """Drop ever smaller runs of rows, or of whole clusters, while the mismatch stays. At least two are left."""
    run_length = trial.rows.n_units // 2
    start = 0
    for _ in range(_MOST_SHRINKING_TRIALS):
        rows = trial.rows
        if start >= rows.n_units:
            run_length //= 2
            start = 0
        if run_length == 0:
            break
        kept_units = np.concatenate([np.arange(start), np.arange(start + run_length, rows.n_units)])
        kept_rows = np.flatnonzero(np.isin(rows.unit_of_row, kept_units))
        smaller = try_on_changed(claim, rows.select(kept_rows)) if len(kept_units) >= 2 else None
        if smaller is not None and smaller.fails:
            trial = smaller
            start = 0
        else:
            start += run_length
    return trial
