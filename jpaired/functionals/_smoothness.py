"""Cross-check autodiff by finite changes: a derivative in the weights is not always an influence."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jpaired._support.arrays import Floats
from jpaired.functionals._programs import Program
from jpaired.functionals._tracing import NotTraceableError, explaining_jax_errors, trace, value_and_jacobian
from jpaired.resampling.float64 import float64_program, package_settings

OnRows = Callable[[NDArray[np.int64]], Callable[[Array], Array]]


class _WeightPath(NamedTuple):
    """How far a path moves the log weights, its points, and the share of the change that may stay unexplained."""

    reach: float
    n_points: int
    allowed_share: float


_PATHS = (
    _WeightPath(reach=1.2, n_points=32, allowed_share=1e-2),  # long paths cross jumps
    _WeightPath(reach=0.01, n_points=8, allowed_share=1e-3),  # short ones show a derivative that is slightly off
)
_BATCH = 32
_NUMBERS_IN_A_BATCH = 2**20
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


@lru_cache(maxsize=256)
def _batched(program: Program) -> Callable[..., Any]:
    return float64_program(jax.vmap(program, in_axes=(None, 0)))


class DifferentiatedFunction:
    """A function of n weights, with its values and Jacobians at many weights at a time."""

    def __init__(self, value_at: Callable[[Array], Array], n: int) -> None:
        self.value_at = value_at
        self.n = n
        self.traced = None
        with suppress(NotTraceableError):  # an `if` on the weights still works, one call at a time
            self.traced = trace(partial(value_and_jacobian, value_at), n)

    def batches(self, weights: Iterable[Floats]) -> Iterator[tuple[Floats, Floats]]:
        """Yield the value and the Jacobian for each vector of weights."""
        if self.traced is None:
            for vector in weights:
                with package_settings(), explaining_jax_errors():
                    on_device = value_and_jacobian(self.value_at, jnp.asarray(vector))
                    value, jacobian = jax.tree.map(np.asarray, on_device)
                yield value, jacobian
            return
        program, constants = self.traced
        waiting = iter(weights)
        size = max(1, min(_BATCH, _NUMBERS_IN_A_BATCH // program.memory))
        while batch := list(itertools.islice(waiting, size)):
            padding = [batch[0]] * (size - len(batch))  # one shape needs one compilation
            with explaining_jax_errors():
                values, jacobians = _batched(program)(constants, np.stack(batch + padding))
            yield from zip(values[: len(batch)], jacobians, strict=False)

    @cached_property
    def at_unit_weights(self) -> tuple[Floats, Floats]:
        return next(self.batches([np.ones(self.n)]))


def _probes(jacobian: Floats, n: int) -> list[NDArray[np.int64]]:
    """Each probe drops some rows and repeats others, so that the number of rows stays."""
    rows = np.arange(n)
    total_influence = np.abs(jacobian).reshape(-1, n).sum(0)
    most_influential = np.argsort(-total_influence)[:2]
    probes = []
    for dropped, repeated in itertools.permutations(most_influential):
        probes.append(np.where(rows == dropped, repeated, rows))
    generator = np.random.default_rng(0)
    n_random = 2 if n <= _FEW_ROWS else 1
    for _ in range(n_random):
        probes.append(np.sort(generator.integers(n, size=n)))
    return probes


def _ignores_weights(function: DifferentiatedFunction, on_rows: OnRows, rounding: Floats) -> bool:
    n = function.n
    estimate, jacobian = function.at_unit_weights
    probes = _probes(jacobian, n)
    weighted = function.batches(np.bincount(rows, minlength=n).astype(float) for rows in probes)
    for rows, (value, _) in zip(probes, weighted, strict=True):
        try:
            literal, _ = DifferentiatedFunction(on_rows(rows), n).at_unit_weights
        except (ValueError, IndexError, ZeroDivisionError):
            continue  # the estimator may refuse such data
        if literal.shape != value.shape:
            continue
        allowed = 1e-6 * (np.linalg.norm(jacobian, axis=-1) + np.abs(value - estimate)) + 1e3 * rounding
        if np.any(np.isfinite(value + literal) & (np.abs(value - literal) > allowed)):
            return True
    return False


def _number_of_paths(function: DifferentiatedFunction) -> int:
    if function.n > _FEW_ROWS:
        return 1
    if function.traced is None:
        return 2  # each point is a call without compilation
    return 6


def _misses_changes(function: DifferentiatedFunction, rounding: Floats) -> bool:
    """Along a path, each step's change must lie between what the slopes at its two ends predict. Kinks pass."""
    generator = np.random.default_rng(1)
    for path in _PATHS:
        unexplained = np.zeros(np.shape(rounding))
        change = np.zeros(np.shape(rounding))
        for _ in range(_number_of_paths(function)):
            direction = np.expm1(path.reach * generator.standard_normal(function.n)) / (path.n_points - 1)
            values = []
            slopes = []
            for value, jacobian in function.batches(1 + point * direction for point in range(path.n_points)):
                values.append(value)
                slopes.append(jacobian @ direction)
            steps = np.diff(np.array(values, float), axis=0)
            ends = np.array([slopes[:-1], slopes[1:]])
            # Twice the distance from the middle leaves room for a slope that turns within the step.
            excess = np.abs(steps - ends.mean(0)) - np.ptp(ends, axis=0) - rounding
            known = np.isfinite(excess)
            unexplained = unexplained + np.sum(np.maximum(excess, 0), 0, where=known)
            change = change + np.sum(np.abs(steps), 0, where=known)
        if np.any(unexplained > path.allowed_share * change):
            return True
    return False


@np.errstate(all="ignore")
def why_not_an_influence(function: DifferentiatedFunction, on_rows: OnRows | None, magnitude: float) -> str | None:
    """`on_rows` gives the function for a selection of rows; None skips that. `magnitude` is that of the data."""
    estimate, jacobian = function.at_unit_weights
    size = np.abs(estimate) + np.abs(jacobian).sum(-1)
    # An estimate that cancels to nothing is known only to the rounding of its terms, whose unit we do not know.
    largest = max(1.0, magnitude)
    least = min(1.0, magnitude)
    rounding = 1e-13 * np.where(size > 1e-13 * largest, np.maximum(size, least), largest)
    if _misses_changes(function, rounding):
        return _NOT_SMOOTH
    if on_rows is not None and _ignores_weights(function, on_rows, rounding):
        return _IGNORES_WEIGHTS
    return None
