"""Roots of estimating equations, with implicit derivatives."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

_MOST_STEPS = 200


class _NewtonState(NamedTuple):
    """The best point so far.

    Attributes:
        step, misfit: the full Newton step from that point, and the equation's sum of squares there.
        share: how much of the step to try next.
    """

    point: Array
    step: Array
    misfit: Array
    share: Array
    n_trials: Array


def _newton(equation: Callable[[Array], Array], start: Array) -> Array:
    """Halve a step until it brings the equation nearer to 0. End on a full step that is tiny."""
    tiny = 10 * jnp.sqrt(np.finfo(start.dtype).eps)

    def direction(point: Array) -> tuple[Array, Array]:
        value, slope = jax.linearize(equation, point)
        return _solve_linear(slope, value), jnp.sum(value**2)

    def settled(point: Array, step: Array) -> Array:
        return jnp.max(jnp.abs(step)) <= tiny * jnp.maximum(jnp.max(jnp.abs(point)), tiny)

    def unfinished(state: _NewtonState) -> Array:
        moving = ~settled(state.point, state.share * state.step)
        return moving & jnp.isfinite(state.step).all() & (state.n_trials < _MOST_STEPS)

    def advance(state: _NewtonState) -> _NewtonState:
        trial = state.point - state.share * state.step
        step, misfit = direction(trial)
        better = (misfit < state.misfit) & jnp.isfinite(step).all()
        full_share = jnp.ones_like(state.share)
        halved_share = state.share / 2
        return _NewtonState(
            point=jnp.where(better, trial, state.point),
            step=jnp.where(better, step, state.step),
            misfit=jnp.where(better, misfit, state.misfit),
            share=jnp.where(better, full_share, halved_share),
            n_trials=state.n_trials + 1,
        )

    first_step, first_misfit = direction(start)
    first = _NewtonState(
        point=start,
        step=first_step,
        misfit=first_misfit,
        share=jnp.ones((), start.dtype),
        n_trials=jnp.zeros((), int),
    )
    last = lax.while_loop(unfinished, advance, first)
    # A root at 0 is known only to the rounding of the equation's terms, for which the first step is a measure.
    converged = settled(jnp.append(last.point, first_step), last.step)
    return jnp.where(converged, last.point - last.step, jnp.nan)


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
