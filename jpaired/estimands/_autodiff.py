"""The general estimator: every resample is a vector of case weights, and autodiff gives its variance."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jpaired._support.arrays import Floats, capacity_for, take, unsort
from jpaired.data import Observations
from jpaired.estimands._estimator import Fit, ResamplingJob
from jpaired.options import Parameters
from jpaired.resampling import Scheme, Statistic, sum_of_rows, value_and_gradient_by_lanes
from jpaired.resampling.float64 import float64_program
from jpaired.resampling.lanes import Scratch, Values, coins_at
from jpaired.rules.scales import SCALES, clean_probability, without_rounding

Function = Callable[[Any, Array], Array]
# More lanes push a resample's many arrays out of the cache.
_LANES = 64


class BoundFunction(NamedTuple):
    """A function of case weights, bound to some rows. Mirror images, if any, follow all the rows.

    Attributes:
        function: (arrays, weights) to the estimate. It is the key of the compiled code.
        order: the input position of each real row.
        number: the draw that each row takes in a bootstrap sample.
        real: false for padding.
        moves: whether a swap changes the row.
        memory: the most numbers that the function holds in one array.
    """

    function: Function
    arrays: Any
    order: NDArray[np.int64]
    number: NDArray[np.int64]
    real: NDArray[np.bool_]
    moves: NDArray[np.bool_]
    memory: int = 0

    def coin_numbers(self) -> NDArray[np.int64]:
        """Number the rows that move, in the order of their draws."""
        return np.maximum(take(np.cumsum(unsort(self.moves, self.number), -1), self.number) - 1, 0)


class _KernelInput(NamedTuple):
    arrays: Any
    draw: Any
    real: Any
    moves: Any
    size: Any


@lru_cache(maxsize=256)
def _differentiated(function: Function) -> Callable[..., Any]:
    return float64_program(jax.vmap(jax.value_and_grad(function, 1)))


def value_and_gradient(bound: BoundFunction, weights: NDArray[Any]) -> tuple[Floats, Floats]:
    found: tuple[Floats, Floats] = _differentiated(bound.function)(bound.arrays, weights.astype(np.float64))
    return found


@lru_cache(maxsize=256)
def _kernel(function: Function, scale: str, scheme: Scheme, memory: int) -> Statistic:
    def weights_of(rows: _KernelInput, drawn: Array) -> Array:
        real, moves = (jnp.expand_dims(flags, range(1, drawn.ndim)) for flags in (rows.real, rows.moves))
        if scheme == "weights":
            return jnp.where(real, drawn, 0).astype(float)
        return jnp.concatenate([real & ~(drawn & moves), drawn & moves]).astype(float)

    def moments(rows: _KernelInput, weights: Array, estimate: Array, gradient: Array) -> Values:
        squares = jnp.where(weights > 0, weights * gradient**2, 0.0)
        estimate = clean_probability(jnp, estimate) if scale in ("logit", "loglog") else estimate
        value = SCALES[scale].forward(jnp, estimate)
        spread = jnp.sqrt(squares.sum() if squares.ndim == 1 else sum_of_rows(squares))
        error = spread * SCALES[scale].slope(jnp, estimate)
        error = jnp.where(jnp.isinf(value), 0.0, jnp.where(jnp.isfinite(value + error), error, jnp.nan))
        return value, error, jnp.broadcast_to(rows.size, value.shape)

    def single(rows: _KernelInput, draws: Array) -> Values:
        weights = weights_of(rows, draws[rows.draw])
        return moments(rows, weights, *jax.value_and_grad(function, 1)(rows.arrays, weights))

    def block(rows: _KernelInput, draws: Array, scratch: Scratch) -> tuple[Values, Scratch]:
        weights = weights_of(rows, draws[rows.draw] if scheme == "weights" else coins_at(draws, rows.draw))
        return moments(rows, weights, *value_and_gradient_by_lanes(function, rows.arrays, weights)), scratch

    return Statistic(scheme, 3, single, lambda rows: rows, block, (), _LANES, memory, 4 * memory, only_loops=False)


@dataclass(frozen=True, eq=False)
class AutodiffEstimator:
    """`bind(data, options, mirrored)` gives the function of the weights; `scale(options)` names the tested scale."""

    name: str
    bind: Callable[[Observations, Parameters, bool], BoundFunction]
    scale: Callable[[Parameters], str]

    @np.errstate(all="ignore")
    def fit(self, data: Observations, options: Parameters) -> dict[str, Fit]:
        bound, scale, n = self.bind(data, options, False), self.scale(options), data.time1.shape[-1]
        estimate, gradient = value_and_gradient(bound, bound.real)
        estimate = clean_probability(np, estimate) if scale in ("logit", "loglog") else estimate
        influence = unsort(gradient[:, :n], bound.order) / (estimate[:, None] if scale == "log" else 1)
        error = np.sqrt(np.sum((gradient[:, :n]) ** 2, -1)) / (estimate if scale == "log" else 1)
        size = np.nan_to_num(np.abs(estimate) + np.sqrt(n) * error) if scale == "identity" else np.ones(len(error))
        error = np.where(np.isfinite(estimate + error), without_rounding(np, error, size), np.nan)
        return {self.name: Fit(estimate, error, influence, size)}

    def moments(
        self, data: Observations, options: Parameters, fits: Mapping[str, Fit], scheme: Scheme
    ) -> ResamplingJob:
        bound = self.bind(data, options, scheme == "swaps")
        draw = bound.coin_numbers() if scheme == "swaps" else bound.number
        rows = _KernelInput(
            bound.arrays, draw, bound.real, bound.moves, np.broadcast_to(fits[self.name].size, len(draw))
        )
        # A function holds several arrays of its largest size, and autodiff keeps them.
        memory = capacity_for(4 * max(bound.memory, draw.shape[-1] * (2 if scheme == "swaps" else 1)))
        kernel = _kernel(bound.function, self.scale(options), scheme, memory)
        return ResamplingJob(kernel, rows, data.time1.shape[-1], bound.moves.sum(-1), may_fail=True)

    def at_equal_weights(self, data: Observations, options: Parameters) -> tuple[float, Floats, Floats]:
        """Weigh one data set's pairs and their images alike. Return the value, and the derivatives in each by coin."""
        bound = self.bind(data, options, True)
        value, gradient = value_and_gradient(bound, np.tile(bound.real / 2, 2))
        moving = np.flatnonzero(bound.moves[0])
        own, image = gradient.reshape(2, -1)[:, moving[np.argsort(bound.number[0, moving])]]
        return value.item(), own, image
