"""Tests and intervals for a user's own estimand."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Unpack

import numpy as np
from jax import Array
from numpy.typing import NDArray

from jpaired._support import checks
from jpaired._support.arrays import unsort
from jpaired._support.errors import InputError
from jpaired.data import Observations, Pairs, changed, observations, with_mirror_images
from jpaired.data.sorting import pair_keys
from jpaired.estimands import WHOLE_RANGES, BoundFunction, Estimand, FittedTest, value_and_gradient
from jpaired.functionals._smoothness import DifferentiatedFunction, why_not_an_influence
from jpaired.functionals._tracing import (
    NotTraceableError,
    at_mean_weight_one,
    explaining_jax_errors,
    fingerprint,
    trace,
)
from jpaired.inference import FittedPairs, Shared, Test, check_shared, takes_shared
from jpaired.options import METHODS, Parameters
from jpaired.results import Result, announce
from jpaired.rules import resamples_of
from jpaired.rules.scales import ROUNDING, without_rounding

Functional = Callable[[Pairs, Array], Any]

_TRANSFORMS = ("identity", "log", "logit")
# Below this share of the variance, what the swaps vary is clearly not what the standard error estimates.
_LEAST_SWAPPED_SHARE = 0.95
_FEW_PAIRS, _MOST_REMEMBERED = 30, 256
_checked: set[bytes] = set()


@dataclass(frozen=True, eq=False, kw_only=True)
class _UserEstimand(Estimand):
    bound: Callable[[bool], BoundFunction]

    def bind(self, data: Observations, options: Parameters, mirrored: bool) -> BoundFunction:
        return self.bound(mirrored)


def _with_images(pairs: Pairs, delta: float) -> Pairs:
    twice = pairs[np.tile(np.arange(len(pairs)), 2)]
    return changed(twice, **with_mirror_images(observations(pairs), delta)._asdict())


def _draw_numbers(pairs: Pairs) -> NDArray[np.int64]:
    """Number the pairs by their values. Covariates and groups tell those with equal times apart."""
    others = [pairs.covariates[name] for name in sorted(pairs.covariates)] + [pairs.groups]
    codes = [
        np.unique(np.asarray(own, str if own.dtype == object else None), return_inverse=True)[1]
        for own in others
        if own is not None
    ]
    return unsort(np.arange(len(pairs)), np.lexsort([*codes, pair_keys(observations(pairs))]))


def _bind(functional: Functional, pairs: Pairs, rows: Pairs) -> BoundFunction:
    program, constants = trace(at_mean_weight_one(functional, rows), len(rows))
    if (shape := program.jaxpr.outvars[0].aval.shape) != ():  # type: ignore[attr-defined]
        raise InputError(f"functional must return one number for a test, not a vector of shape {shape}.")
    everyone, arrays = np.ones((1, len(pairs)), bool), [constant[None] for constant in constants]
    return BoundFunction(
        program, arrays, np.arange(len(pairs))[None], _draw_numbers(pairs)[None], everyone, everyone, program.memory
    )


def _refuse_unsmooth(functional: Functional, pairs: Pairs) -> None:
    function = DifferentiatedFunction(at_mean_weight_one(functional, pairs), len(pairs))
    longest = max(pairs.time1.max(), pairs.time2.max())
    if reason := why_not_an_influence(function, lambda rows: at_mean_weight_one(functional, pairs[rows]), longest):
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
    if (key := fingerprint(hash(bound.function), bound.arrays, observations(pairs))) in _checked:
        return
    _refuse_unsmooth(functional, pairs)
    if len(_checked) >= _MOST_REMEMBERED:
        _checked.clear()
    _checked.add(key)


def _centre_of_swaps(estimand: _UserEstimand, analysis: FittedPairs, options: Parameters) -> float | str:
    """Return the value at equal weights on the pairs and their images, or the reason why swaps are not valid."""
    try:
        bound = estimand.bound(True)
    except (TypeError, ValueError, IndexError):
        return "it fails on the pairs together with their mirror images"
    fit = analysis.fit(estimand, options)
    unswapped, _ = value_and_gradient(bound, np.concatenate([bound.real, ~bound.real], -1))
    if not np.isclose(unswapped, fit.estimate, 1e-8, 1e-8 * np.max(fit.size)).all():
        return "rows of weight 0 change it (divide by weights.sum(), not by a fixed n)"
    centre, own, image = estimand.general.at_equal_weights(analysis.data, options)
    swapped, whole = np.sum((own - image) ** 2) / 4, np.sum(own**2 + image**2) / 2
    noise = (ROUNDING * max(abs(centre), np.max(fit.size), np.max(analysis.data[::2]))) ** 2
    if not swapped >= _LEAST_SWAPPED_SHARE * whole - noise:
        return "it is no contrast: its influence does not change sign when the two times change sides"
    return float(f"{without_rounding(np, centre, np.max(fit.size)):.12g}")


def _notes(case: FittedTest) -> list[str]:
    notes, reference = [], resamples_of(case.rule)
    if math.isnan(case.rule.null):
        notes.append("This functional is no contrast, so it has no null value of its own. Give null= for a p-value.")
    if reference and (infinite := int(np.isinf(reference.values).sum())):
        notes.append(
            f"{infinite:,} of {reference.sizes.item():,} resamples are not finite, with an infinite estimate or a zero "
            "standard error. Each counts as the most extreme on its side."
        )
    if len(case.pairs) < _FEW_PAIRS:
        notes.append(f"With {len(case.pairs)} pairs the interval may be unreliable: it holds in large samples.")
    return notes


@takes_shared
def infer(
    functional: Functional,
    pairs: Pairs,
    *,
    null: float | None = None,
    delta: float = 1.0,
    transform: str = "identity",
    **shared: Unpack[Shared],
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
    analysis, (plan, question) = FittedPairs(pairs), check_shared(METHODS, **shared)
    options = Parameters(
        delta=checks.positive("delta", delta), transform=checks.choice("transform", transform, _TRANSFORMS)
    )
    name = getattr(functional, "__name__", "functional").strip("<>")
    estimand = _UserEstimand(
        name="functional",
        title=f"Functional {name}",
        short=name,
        describe=lambda *_: f"The value of {name}(pairs, weights), with its standard error by autodiff.",
        scale=transform,
        notes=_notes,
        bound=cache(lambda mirrored: _bind(functional, pairs, _with_images(pairs, delta) if mirrored else pairs)),
    )
    value = None if null is None else estimand.check_null("null", null, options)
    _refuse_unfit(functional, pairs, estimand, transform)
    centre = _centre_of_swaps(estimand, analysis, options) if null is None or plan.method == "permutation" else math.nan
    if isinstance(centre, str):
        if plan.method == "permutation":
            raise InputError(f"Swaps are not valid for this functional, since {centre}. Use method='bootstrap'.")
        centre = math.nan
    test = Test(replace(estimand, no_effect=centre), options, centre if value is None else value)
    return announce(analysis.results([test], plan, question)[0])
