"""Autodiff for a user's own estimator, and a check of their variance formula."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jpaired._support import InputError, checks, counted
from jpaired.data import Pairs, observations
from jpaired.inference import Floats
from jpaired.resampling import Rng, as_seed
from jpaired.verification._verdict import TOLERANCE, Check, Verification, compare

Functional = Callable[[Pairs, jax.Array], Any]
Formula = Callable[[Pairs], Any]

# Few sizes, since JAX compiles for each; small ones first, since they make the clearest counterexamples.
_SIZES = (4, 10, 30)
_CENSORING_CHANCES = (0.0, 0.3, 0.7)
_MOST_SHRINKING_TRIALS = 300


class Influence(NamedTuple):
    """`values` are the derivatives in the pairs' weights. Their squares sum to the squared standard error."""

    estimate: float
    standard_error: float
    values: Floats


def influence(functional: Functional, pairs: Pairs) -> Influence:
    """Differentiate `functional(pairs, weights)` in the weights, all 1: the infinitesimal jackknife.

    The functional must use `jax.numpy` on the weights and return one number. It may use NumPy on the pairs. The
    total weight is held at n, so it need not divide by that total.

    >>> mean_gain = lambda pairs, weights: weights @ (pairs.time2 - pairs.time1) / weights.sum()
    >>> influence(mean_gain, Pairs([1, 1], [2, 4])).values.tolist()
    [-0.5, 0.5]
    """
    n = len(observations(pairs).time1)

    def at_fixed_total(weights: jax.Array) -> jax.Array:
        value = jnp.asarray(functional(pairs, weights / weights.mean()))
        if value.shape != () or not jnp.issubdtype(value.dtype, jnp.floating):
            raise InputError(f"functional must return one real number, not {value.dtype} of shape {value.shape}.")
        return value

    with jax.enable_x64(True):
        try:
            estimate, gradient = jax.value_and_grad(at_fixed_total)(jnp.ones(n))
        except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
            raise InputError("functional must apply jax.numpy to the weights, not NumPy or float().") from error
        values = np.asarray(gradient)
    return Influence(float(estimate), float(np.sqrt(values @ values)), values)


def _check_on(functional: Functional, formula: Formula, pairs: Pairs, tolerance: float) -> Check | None:
    """Return None where the estimator itself is undefined."""
    fit = influence(functional, pairs)
    if not np.isfinite([fit.estimate, fit.standard_error]).all():
        return None
    with jax.enable_x64(True), np.errstate(all="ignore"):
        claimed = np.asarray(formula(pairs), np.float64)
    if claimed.shape != ():
        raise InputError(f"variance must return one number, not an array of shape {claimed.shape}.")
    # The estimate's unit is unknown, so rounding is allowed for only where the true variance is 0.
    units = (1.0, float(max(pairs.time1.max(), pairs.time2.max())))
    is_zero = fit.standard_error <= 1e-13 * max(abs(fit.estimate), min(units))
    terms = max(abs(fit.estimate), *units) ** 2 if is_zero else 0.0
    return compare(f"variance on {len(pairs)} pairs", claimed, fit.standard_error**2, terms, tolerance)


def _generated(tau: float, delta: float, count: int, generator: np.random.Generator) -> Iterator[Pairs]:
    """Mix tied and untied data with light and heavy censoring. Tied data have atoms at and past the horizons."""
    for number in range(count):
        n = _SIZES[number * len(_SIZES) // count]
        times = generator.uniform(0, 1.4, (2, n)) if number % 4 == 3 else generator.integers(1, 6, (2, n)) / 4
        event1, event2 = generator.random((2, n)) >= _CENSORING_CHANCES[number % len(_CENSORING_CHANCES)]
        yield Pairs(tau * times[0], delta * tau * times[1], event1=event1, event2=event2)


def _shrink(pairs: Pairs, check: Check, check_on: Callable[[Pairs], Check | None]) -> tuple[Pairs, Check]:
    """Drop ever smaller runs of pairs while the mismatch stays."""
    run, start = len(pairs) // 2, 0
    for _ in range(_MOST_SHRINKING_TRIALS):
        if start >= len(pairs):
            run, start = run // 2, 0
        if run == 0:
            break
        keep = np.r_[:start, start + run : len(pairs)]
        found = check_on(pairs[keep]) if len(keep) >= 2 else None
        if found and not found.passed:
            pairs, check, start = pairs[keep], found, 0
        else:
            start += run
    return pairs, check


def check_variance(
    functional: Functional,
    variance: Formula,
    pairs: Pairs | None = None,
    *,
    tau: float | None = None,
    delta: float = 1.0,
    n_datasets: int = 60,
    rng: Rng = 0,
    tolerance: float = TOLERANCE,
) -> Verification:
    """Compare `variance(pairs)` with the squared standard error from `influence(functional, pairs)`.

    On a mismatch, the result's `counterexample` is a small data set that shows it.

    Args:
        pairs: the data to check on. None generates data with ties, atoms at the horizon and heavy censoring.
        tau: for generated data, the horizon or the fixed time of your estimand.
        delta: generated second times are scaled by this, so that they tie with delta * time1.
        n_datasets: how many data sets to generate.
        tolerance: the largest relative error that passes.
    """
    limit = checks.positive("tolerance", tolerance)
    if pairs is not None:
        datasets = iter([pairs])
    elif tau is None:
        raise InputError("Give pairs to check on, or tau, the horizon round which to generate data.")
    else:
        count, generator = checks.whole_number("n_datasets", n_datasets, 1, 10**5), np.random.default_rng(as_seed(rng))
        datasets = _generated(checks.positive("tau", tau), checks.positive("delta", delta), count, generator)

    def check_on(data: Pairs) -> Check | None:
        return _check_on(functional, variance, data, limit)

    passed, undefined = [], 0
    for data in datasets:
        if (check := check_on(data)) is None:
            undefined += 1
        elif check.passed:
            passed.append(check)
        else:
            smallest, check = _shrink(data, check, check_on)
            return Verification((check,), counterexample=smallest)
    if not passed:
        raise InputError("The functional or its gradient is not finite on any data set, so nothing was checked.")
    worst = max(passed, key=lambda check: check.relative_error)
    notes = (f"Skipped {counted(undefined, 'data set')} on which the functional is not finite.",) if undefined else ()
    return Verification((replace(worst, name=f"variance, worst of {counted(len(passed), 'data set')}"),), notes)
