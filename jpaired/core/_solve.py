"""Roots of estimating equations, with implicit derivatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

_MOST_STEPS = 200


def _newton(equation: Callable[[Array], Array], start: Array) -> Array:
    """Halve a step until it brings the equation nearer to 0. End on a full step that is tiny."""
    tiny = 10 * jnp.sqrt(np.finfo(start.dtype).eps)

    def direction(point: Array) -> tuple[Array, Array]:
        value, slope = jax.linearize(equation, point)
        return _solve_linear(slope, value), jnp.sum(value**2)

    def settled(point: Array, step: Array) -> Array:
        return jnp.max(jnp.abs(step)) <= tiny * jnp.maximum(jnp.max(jnp.abs(point)), tiny)

    def unfinished(state: tuple[Array, ...]) -> Array:
        point, step, _, share, count = state
        return ~settled(point, share * step) & jnp.isfinite(step).all() & (count < _MOST_STEPS)

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        point, step, misfit, share, count = state
        trial = point - share * step
        next_step, next_misfit = direction(trial)
        better = (next_misfit < misfit) & jnp.isfinite(next_step).all()
        choices = zip(
            (trial, next_step, next_misfit, jnp.ones_like(share)), (point, step, misfit, share / 2), strict=True
        )
        return (*(jnp.where(better, new, old) for new, old in choices), count + 1)

    first: tuple[Array, ...] = (start, *direction(start), jnp.ones((), start.dtype), jnp.zeros((), int))
    point, step, *_ = lax.while_loop(unfinished, advance, first)
    # A root at 0 is known only to the rounding of the equation's terms, for which the first step is a measure.
    return jnp.where(settled(jnp.append(point, first[1]), step), point - step, jnp.nan)


def _solve_linear(linear: Callable[[Array], Array], value: Array) -> Array:
    if value.ndim == 0:
        return value / linear(jnp.ones_like(value))
    solution: Array = jnp.linalg.solve(jax.jacfwd(linear)(value), value)
    return solution


def solve(equation: Callable[[Array], Array], start: ArrayLike) -> Array:
    """Return the root of `equation(theta) = 0`, a number or a vector, by Newton's method from `start`.

    The derivative in whatever the equation closes over, such as case weights, is that of the implicit function
    theorem. So the root's variance is the sandwich. The result is NaN where no root is found.

    >>> times = jnp.array([1.0, 2.0, 5.0])
    >>> print(f"{solve(lambda log_rate: jnp.sum(1 - jnp.exp(log_rate) * times), 0.0):.3f}")
    -0.981
    """
    root: Array = lax.custom_root(equation, jnp.asarray(start, float), _newton, _solve_linear)
    return root
