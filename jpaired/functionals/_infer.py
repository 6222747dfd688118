"""Tests and intervals for a user's own estimand."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Unpack

import numpy as np
from jax import Array
from numpy.typing import NDArray

from jpaired._support import checks
from jpaired._support.arrays import unsort
from jpaired._support.errors import InputError
from jpaired._support.notes import Note, warn
from jpaired.columns.typed import as_objects
from jpaired.data import Observations, Pairs, changed, observations, with_mirror_images
from jpaired.data.sorting import pair_keys
from jpaired.estimands import BoundFunction, Estimand, FittedTest, value_and_gradient
from jpaired.functionals._smoothness import DifferentiatedFunction, why_not_an_influence
from jpaired.functionals._tracing import (
    NotTraceableError,
    at_mean_weight_one,
    explaining_jax_errors,
    fingerprint,
    trace,
)
from jpaired.inference import FittedPairs, Test, the_method
from jpaired.inference.keywords import SharedKeywords, shared_options, takes_shared_keywords
from jpaired.options import METHODS, Parameters, defaults
from jpaired.results import Result
from jpaired.rules import resamples_of
from jpaired.rules.scales import ROUNDING, WHOLE_RANGES, without_rounding

Functional = Callable[[Pairs, Array], Any]

_TRANSFORMS = ("identity", "log", "logit")
# Below this share of the variance, what the swaps vary is clearly not what the standard error estimates.
_LEAST_SWAPPED_SHARE = 0.95
_MOST_REMEMBERED = 256
_checked: set[bytes] = set()


@dataclass(frozen=True, eq=False, kw_only=True)
class _UserEstimand(Estimand):
    bound: Callable[[bool], BoundFunction]

    def bind(self, data: Observations, parameters: Parameters, mirrored: bool) -> BoundFunction:
        return self.bound(mirrored)


def _with_images(pairs: Pairs, delta: float) -> Pairs:
    twice = pairs[np.tile(np.arange(len(pairs)), 2)]
    return changed(twice, **with_mirror_images(observations(pairs), delta)._asdict())


def _draw_numbers(pairs: Pairs) -> NDArray[np.int64]:
    """Number the pairs by their values. Covariates and groups tell those with equal times apart."""
    columns = [pairs.covariates[name] for name in sorted(pairs.covariates)]
    if pairs.groups is not None:
        columns.append(pairs.groups)
    keys = []
    for column in columns:
        sortable = as_objects([str(cell) for cell in column]) if column.dtype == object else column
        _, codes = np.unique(sortable, return_inverse=True)
        keys.append(codes)
    keys.append(pair_keys(observations(pairs)))  # the last key sorts first
    return unsort(np.arange(len(pairs)), np.lexsort(keys))


def _bind(functional: Functional, pairs: Pairs, delta: float, mirrored: bool) -> BoundFunction:
    rows = _with_images(pairs, delta) if mirrored else pairs
    program, constants = trace(at_mean_weight_one(functional, rows), len(rows))
    shape = program.jaxpr.outvars[0].aval.shape  # type: ignore[attr-defined]
    if shape != ():
        raise InputError(f"functional must return one number for a test, not a vector of shape {shape}.")
    everyone = np.ones((1, len(pairs)), bool)
    return BoundFunction(
        function=program,
        arrays=[constant[None] for constant in constants],
        order=np.arange(len(pairs))[None],
        number=_draw_numbers(pairs)[None],
        real=everyone,
        moves=everyone,
        memory=program.memory,
    )


def _refuse_unsmooth(functional: Functional, pairs: Pairs) -> None:
    function = DifferentiatedFunction(at_mean_weight_one(functional, pairs), len(pairs))
    longest = max(pairs.time1.max(), pairs.time2.max())
    reason = why_not_an_influence(function, lambda rows: at_mean_weight_one(functional, pairs[rows]), longest)
    if reason:
        raise InputError(f"Autodiff gives no standard error for this functional: {reason}.")


def _refuse_unfit(functional: Functional, pairs: Pairs, estimand: _UserEstimand, transform: str) -> None:
    try:
        bound = estimand.bound(False)
    except NotTraceableError:
        _refuse_unsmooth(functional, pairs)  # a median often fails both ways, and this is the deeper fault
        raise
    with explaining_jax_errors():
        estimate, gradient = value_and_gradient(bound, bound.real)
    if not np.isfinite(estimate).all() or not np.isfinite(gradient).all():
        raise InputError(
            f"The functional ({estimate.item():g}) or its derivative is not finite on these data. Look for a division "
            "by 0, also in the unused branch of a jnp.where."
        )
    low, high = WHOLE_RANGES[transform]
    if not low - ROUNDING <= estimate.item() <= high + ROUNDING:
        raise InputError(f"The estimate, {estimate.item():g}, has no {transform}. Choose another transform.")
    key = fingerprint(hash(bound.function), bound.arrays, observations(pairs))
    if key in _checked:
        return
    _refuse_unsmooth(functional, pairs)
    if len(_checked) >= _MOST_REMEMBERED:
        _checked.clear()
    _checked.add(key)


def _centre_of_swaps(estimand: _UserEstimand, fitted: FittedPairs, parameters: Parameters) -> float | str:
    """Return the value at equal weights on the pairs and their images, or the reason why swaps are not valid."""
    try:
        bound = estimand.bound(True)
    except (TypeError, ValueError, IndexError):
        return "it fails on the pairs together with their mirror images"
    fit = fitted.fit(estimand, parameters)
    size = np.max(fit.size)
    unswapped, _ = value_and_gradient(bound, np.concatenate([bound.real, ~bound.real], -1))
    if not np.isclose(unswapped, fit.estimate, rtol=1e-8, atol=1e-8 * size).all():
        return "rows of weight 0 change it (divide by weights.sum(), not by a fixed n)"
    centre, of_pairs, of_images = estimand.general.at_equal_weights(fitted.data, parameters)
    variance_of_swaps = np.sum((of_pairs - of_images) ** 2) / 4
    whole_variance = np.sum(of_pairs**2 + of_images**2) / 2
    noise = (ROUNDING * max(abs(centre), size, fitted.data.time1.max(), fitted.data.time2.max())) ** 2
    if not variance_of_swaps >= _LEAST_SWAPPED_SHARE * whole_variance - noise:
        return "it is no contrast: its influence does not change sign when the two times change sides"
    return float(f"{without_rounding(np, centre, size):.12g}")


def _value_of_no_effect(estimand: _UserEstimand, fitted: FittedPairs, parameters: Parameters, method: str) -> float:
    """Return NaN where there is none, unless the method needs one."""
    centre = _centre_of_swaps(estimand, fitted, parameters)
    if not isinstance(centre, str):
        return centre
    if method == "permutation":
        raise InputError(f"Swaps are not valid for this functional, since {centre}. Use method='bootstrap'.")
    return math.nan


def _notes(test: FittedTest) -> list[Note]:
    notes = []
    if math.isnan(test.rule.null):
        text = "This functional is no contrast, so it has no null value of its own. Give null= for a p-value."
        notes.append(Note(text, "no_null"))
    reference = resamples_of(test.rule)
    if reference is not None and np.isinf(reference.values).any():
        text = (
            f"{np.isinf(reference.values).sum():,} of {reference.sizes.item():,} resamples are not finite, with an "
            "infinite estimate or a zero standard error. Each counts as the most extreme on its side."
        )
        notes.append(Note(text, "failed_resamples"))
    return notes


def _as_estimand(functional: Functional, pairs: Pairs, parameters: Parameters) -> _UserEstimand:
    name = getattr(functional, "__name__", "functional").strip("<>")
    return _UserEstimand(
        name="functional",
        title=f"Functional {name}",
        short=name,
        describe=lambda *_: f"The value of {name}(pairs, weights), with its standard error by autodiff.",
        scale=parameters.transform,
        notes=_notes,
        bound=cache(partial(_bind, functional, pairs, parameters.delta)),
    )


@takes_shared_keywords
def infer(
    functional: Functional,
    pairs: Pairs,
    *,
    null: float | None = None,
    delta: float = defaults.DELTA,
    transform: str = defaults.TRANSFORM,
    **shared: Unpack[SharedKeywords],
) -> Result:
    """Estimate and test `functional(pairs, weights)`, with each resample studentized by autodiff.

    A resample is a vector of case weights with mean 1. For swaps, the functional gets the n pairs followed by their
    mirror images, with weight on one of each two. It must use `jax.numpy` on the weights; the pairs are NumPy arrays.

    Args:
        null: None is the value of no effect: that at equal weights on the pairs and their images.
        delta: a pair's mirror image is (time2 / delta, delta * time1). Give the delta that the functional uses.
        transform: test on the "identity", "log" or "logit" scale. With "log", the standard error is that of the log.

    The other options are those of `rte`; "greater" means that the functional is above `null`.

    >>> from jpaired import Curve, datasets
    >>> def gain(pairs, weights):
    ...     first, second = Curve(pairs.time1, pairs.event1, weights), Curve(pairs.time2, pairs.event2, weights)
    ...     return second.restricted_mean(9) - first.restricted_mean(9)
    >>> result = infer(gain, datasets.load("bladder"), method="asymptotic")
    >>> print(f"{result.estimate:.3f} {result.standard_error:.3f}")
    1.413 0.726
    """
    if not callable(functional):
        raise InputError(f"functional must be a function of (pairs, weights), not {type(functional).__name__}.")
    fitted = FittedPairs(pairs)
    options = replace(shared_options(**shared), deltas=(delta,))
    method = the_method(options, METHODS)
    parameters = Parameters(delta=options.deltas[0], transform=checks.choice("transform", transform, _TRANSFORMS))
    estimand = _as_estimand(functional, pairs, parameters)
    if null is not None:
        options = replace(options, nulls=(estimand.null_value(null),))
        null = estimand.null_for(options, parameters)
    _refuse_unfit(functional, pairs, estimand, transform)
    if null is None or method == "permutation":
        estimand = replace(estimand, no_effect=_value_of_no_effect(estimand, fitted, parameters, method))
    test = Test(estimand, parameters, estimand.no_effect if null is None else null, method)
    result = fitted.result(test, options)
    warn(result.notes)
    return result
