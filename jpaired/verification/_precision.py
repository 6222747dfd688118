"""What rounding can explain: a variance that is truly 0, and a formula in float32.

The estimate's unit is unknown, so every allowance is measured on the user's own functions.
"""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jpaired._support.arrays import Floats
from jpaired.verification._influence import DifferentiatedFunctional
from jpaired.verification._rows import UserData

OfRows = Callable[[UserData], Floats]

_EPSILON = np.finfo(np.float64).eps
# A formula's value below this share of its size on other data is only rounding.
_ROUNDING = 1e-13


def _measurements(rows: UserData) -> dict[Any, Any]:
    """The numeric columns that are not plainly indicators or codes."""
    columns = {}
    for name, column in rows.columns.items():
        if column.dtype.kind == "f" and not np.isin(column, (0, 1)).all():
            columns[name] = column
    return columns


def _stretched(rows: UserData, by: float) -> UserData:
    """Ties stay."""
    return rows.with_columns({name: column * (1 + by) for name, column in _measurements(rows).items()})


def _shaken(rows: UserData, seed: int) -> UserData:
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


def size_of_terms(differentiated: DifferentiatedFunctional) -> Floats:
    """For each entry of the estimate, the size of what it adds up, even if that cancels."""
    function = differentiated.function
    noise = function.noise
    precision = np.finfo(np.float32 if noise.in_float32 else np.float64).eps
    return np.maximum(np.abs(differentiated.fit.estimate), np.maximum(noise.value, noise.derivatives) / precision)


def size_on_other_data(differentiated: DifferentiatedFunctional) -> Floats:
    """Terms that cancel exactly, or before the weights come in, show only when the data change."""
    shape = np.shape(differentiated.fit.estimate)

    def error_on(rows: UserData) -> Floats:
        return np.reshape(DifferentiatedFunctional(differentiated.functional, rows).fit.standard_error, shape)

    errors = _finite_results(error_on, lambda seed: _shaken(differentiated.rows, seed), range(2))
    return np.max([np.zeros(shape), *errors], 0)


def has_no_variance(differentiated: DifferentiatedFunctional, terms: Floats) -> Any:
    """For each entry, whether its standard error is 0 but for rounding."""
    rounding = 4 * np.maximum(_EPSILON * terms, differentiated.function.noise.derivatives)
    return differentiated.fit.standard_error <= rounding


def error_of_autodiff(differentiated: DifferentiatedFunctional, jitter: Floats) -> float:
    """The relative error that this `jitter` of the derivatives leaves. It is large where data lie far from 0."""
    noise = differentiated.function.noise
    error = differentiated.fit.standard_error
    has_variance = ~has_no_variance(differentiated, size_of_terms(differentiated))
    if noise.in_float32 or not np.any(has_variance):
        return 0.0
    return float(np.max(4 * jitter / np.where(has_variance, error, np.inf)))


def rounding_of_formula(formula: OfRows, rows: UserData, shape: tuple[int, ...]) -> Floats:
    """How far from 0 a formula may land: by its jitter on nearly the same data, and by its size on other data."""
    elsewhere = _finite_results(formula, lambda seed: _shaken(rows, seed), range(4))
    rounding = _ROUNDING * np.abs([np.zeros(shape), *elsewhere]).max(0)
    nearby = list(_finite_results(formula, lambda by: _stretched(rows, by), 1e-12 * np.sqrt(np.arange(1, 17))))
    if nearby:
        rounding = np.maximum(rounding, 10 * np.ptp(nearby, axis=0))
    return rounding


def works_in_float32(formula: OfRows, rows: UserData, claimed: Floats) -> bool:
    """Either its result is a float32, or it depends on the data and yet misses a change that float64 would show."""
    with np.errstate(over="ignore"):
        if np.array_equal(claimed, claimed.astype(np.float32)):
            return True
    results = list(_finite_results(formula, lambda by: _stretched(rows, by), (1e-12, 2e-12, 1e-4, 2e-4)))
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
