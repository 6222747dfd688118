"""What makes a functional unfit for a test."""

import hashlib
from collections.abc import Callable, Hashable, Sequence

import jax
import numpy as np
from jax import Array

from jpaired._support.errors import InputError
from jpaired.data import Pairs, changed, observations
from jpaired.estimands import BoundFunction, value_and_gradient
from jpaired.functionals._binding import PairsFunction
from jpaired.functionals._differentiated import DifferentiatedFunction, Indices
from jpaired.functionals._row_probes import RowSource
from jpaired.functionals._smoothness import why_not_an_influence
from jpaired.functionals._tracing import NotTraceableError, at_mean_weight_one, explaining_jax_errors
from jpaired.rules.scales import ROUNDING, WHOLE_RANGES

_MOST_REMEMBERED = 256
_found_smooth: set[Hashable] = set()


def _refuse_unsmooth(function: PairsFunction, pairs: Pairs) -> None:
    def on_rows(rows: Indices, labels: Sequence[str], named_after: Indices) -> Callable[[Array], Array]:
        selected = pairs[rows]
        if labels:
            selected = changed(selected, ids=pairs[named_after].ids)
        return at_mean_weight_one(function, selected)

    differentiated = DifferentiatedFunction(at_mean_weight_one(function, pairs), len(pairs))
    source = RowSource(on_rows, possible_labels=lambda: [] if pairs.ids is None else ["ids"])
    objection = why_not_an_influence(differentiated, source)
    if objection:
        raise InputError(f"Autodiff gives no standard error for this functional: {objection.reason}.")


def bound_or_refused(function: PairsFunction, pairs: Pairs, bind: Callable[[], BoundFunction]) -> BoundFunction:
    try:
        return bind()
    except NotTraceableError:
        _refuse_unsmooth(function, pairs)  # a median often fails both ways, and this is the deeper fault
        raise


def why_no_estimate(bound: BoundFunction, transform: str) -> str | None:
    with explaining_jax_errors():
        estimate, gradient = value_and_gradient(bound, bound.real)
    if not np.isfinite(estimate).all() or not np.isfinite(gradient).all():
        return (
            f"The functional ({estimate.item():g}) or its derivative is not finite on these data. Look for a division "
            "by 0, also in the unused branch of a jnp.where, and for an index out of range."
        )
    low, high = WHOLE_RANGES[transform]
    if not low - ROUNDING <= estimate.item() <= high + ROUNDING:
        return f"The estimate, {estimate.item():g}, has no {transform}. Choose another transform."
    return None


def refuse_unsmooth(function: PairsFunction, pairs: Pairs, bound: BoundFunction) -> None:
    """The probes take longer than a test, so they are not repeated for the same program on the same data."""
    digest = hashlib.sha256()
    for array in jax.tree.leaves((bound.arrays, observations(pairs))):
        digest.update(array.tobytes())
    key = (bound.function, digest.digest())
    if key in _found_smooth:
        return
    _refuse_unsmooth(function, pairs)
    if len(_found_smooth) >= _MOST_REMEMBERED:
        _found_smooth.clear()
    _found_smooth.add(key)
