"""Cross-check autodiff by finite changes: a derivative in the weights is not always an influence."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jpaired._support.arrays import Floats
from jpaired.functionals._tracing import NotTraceableError, TracedProgram, explaining_jax_errors, trace
from jpaired.resampling.float64 import float64_program, package_settings

OnRows = Callable[[NDArray[np.int64]], Callable[[Array], Array]]

_BATCH, _NUMBERS_IN_A_BATCH = 32, 2**20
# How far a path moves the log weights, its points, and the share of the change that may stay unexplained.
# Long paths cross jumps. Short ones show a derivative that is slightly off.
_PATHS = ((1.2, 32, 1e-2), (0.01, 8, 1e-3))
# Larger data get fewer paths: there, any path crosses many jumps.
_FEW_ROWS = 2000
_IGNORES_WEIGHTS = (
    "a weight of 0 is not the same as dropping the row, or a weight of 2 not the same as repeating it. Let all that is "
    "estimated from the data depend on the weights, take every array from the data argument, and treat tied rows alike"
)
_NOT_SMOOTH = (
    "its derivative does not account for how it changes with the weights, as with a median, a trimmed mean, a search "
    "by bisection or a stopped gradient. For the root of a smooth equation, use jpaired.core.solve"
)


def _both(value_at: Callable[[Array], Array], weights: Array) -> tuple[Array, Array]:
    jacobian, value = jax.jacrev(lambda weights: (value_at(weights),) * 2, has_aux=True)(weights)
    return value, jacobian


@lru_cache(maxsize=256)
def _batched(program: TracedProgram) -> Callable[..., Any]:
    return float64_program(jax.vmap(lambda constants, weights: _both(partial(program, constants), weights), (None, 0)))


class DifferentiatedFunction:
    """A function of n weights, with its values and Jacobians at many weights at a time."""

    def __init__(self, value_at: Callable[[Array], Array], n: int) -> None:
        self.value_at, self.n = value_at, n
        self.traced = None
        with suppress(NotTraceableError):  # an `if` on the weights still works, one call at a time
            self.traced = trace(value_at, n)

    def batches(self, weights: Iterable[Floats]) -> Iterator[tuple[Floats, Floats]]:
        """Yield the value and the Jacobian for each vector of weights."""
        if self.traced is None:
            for own in weights:
                with package_settings(), explaining_jax_errors():
                    found = jax.tree.map(np.asarray, _both(self.value_at, jnp.asarray(own)))
                yield found
            return
        (program, constants), waiting = self.traced, iter(weights)
        size = max(1, min(_BATCH, _NUMBERS_IN_A_BATCH // program.memory))
        while batch := list(itertools.islice(waiting, size)):
            with explaining_jax_errors():
                values, jacobians = _batched(program)(constants, np.stack(batch + batch[:1] * (size - len(batch))))
            yield from zip(values[: len(batch)], jacobians, strict=False)

    @cached_property
    def at_unit_weights(self) -> tuple[Floats, Floats]:
        return next(self.batches([np.ones(self.n)]))


def _ignores_weights(function: DifferentiatedFunction, on_rows: OnRows, rounding: Floats) -> bool:
    """Each probe drops some rows and repeats others, so that the number of rows stays."""
    n, generator = function.n, np.random.default_rng(0)
    estimate, jacobian = function.at_unit_weights
    most_influential = np.argsort(-np.abs(jacobian).reshape(-1, n).sum(0))
    probes = [
        np.where(np.arange(n) == one, other, np.arange(n))
        for one, other in itertools.permutations(most_influential[:2])
    ]
    probes += [np.sort(generator.integers(n, size=n)) for _ in range(2 if n <= _FEW_ROWS else 1)]
    weighted = function.batches(np.bincount(rows, minlength=n).astype(float) for rows in probes)
    for rows, (value, _) in zip(probes, weighted, strict=True):
        try:
            literal, _ = DifferentiatedFunction(on_rows(rows), n).at_unit_weights
        except (ValueError, IndexError, ZeroDivisionError):
            continue  # the estimator may refuse such data
        allowed = 1e-6 * (np.linalg.norm(jacobian, axis=-1) + np.abs(value - estimate)) + 1e3 * rounding
        if literal.shape == value.shape and np.any(np.isfinite(value + literal) & (np.abs(value - literal) > allowed)):
            return True
    return False


def _misses_changes(function: DifferentiatedFunction, rounding: Floats) -> bool:
    """Along a path, each step's change must lie between what the slopes at its two ends predict. Kinks pass."""
    n, generator = function.n, np.random.default_rng(1)
    for reach, n_points, share in _PATHS:
        unexplained = change = np.zeros(np.shape(rounding))
        for _ in range(1 if n > _FEW_ROWS else 6 if function.traced else 2):
            direction = np.expm1(reach * generator.standard_normal(n)) / (n_points - 1)
            path = function.batches(1 + point * direction for point in range(n_points))
            values, slopes = np.array([(value, jacobian @ direction) for value, jacobian in path]).swapaxes(0, 1)
            steps, ends = np.diff(values, axis=0), np.stack([slopes[:-1], slopes[1:]])
            # Twice the distance from the middle leaves room for a slope that turns within the step.
            excess = np.abs(steps - ends.mean(0)) - np.ptp(ends, axis=0) - rounding
            known = np.isfinite(excess)
            unexplained = unexplained + np.sum(np.maximum(excess, 0), 0, where=known)
            change = change + np.sum(np.abs(steps), 0, where=known)
        if np.any(unexplained > share * change):
            return True
    return False


@np.errstate(all="ignore")
def why_not_an_influence(function: DifferentiatedFunction, on_rows: OnRows | None, magnitude: float) -> str | None:
    """`on_rows` gives the function for a selection of rows; None skips that. `magnitude` is that of the data."""
    estimate, jacobian = function.at_unit_weights
    size = np.abs(estimate) + np.abs(jacobian).sum(-1)
    # An estimate that cancels to nothing is known only to the rounding of its terms, whose unit we do not know.
    largest, least = max(1.0, magnitude), min(1.0, magnitude)
    rounding = 1e-13 * np.where(size > 1e-13 * largest, np.maximum(size, least), largest)
    if _misses_changes(function, rounding):
        return _NOT_SMOOTH
    return _IGNORES_WEIGHTS if on_rows and _ignores_weights(function, on_rows, rounding) else None
