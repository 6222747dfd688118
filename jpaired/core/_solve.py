"""Roots of estimating equations, with implicit derivatives.

No two components are ever compared, nor two equations, since each may have a unit of its own.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

_MOST_TRIALS = 200
_SHARE_OF_THE_WAY = 1e-4
# Most roots are found within these trials, which skip the costly measurement of rounding error.
_QUICK_TRIALS = 8
# The multiples of a step at which an equation is tried for rounding. The first is short, and the others are long.
_MULTIPLES = 2.0 ** np.array([-10, 5, 10, 20, 40])

Equation = Callable[[Array], Array]


class _NewtonPoint(NamedTuple):
    """A point with the equation's value and Jacobian there, and the full Newton step from it.

    `blur` is the rounding error of each component. It is 0 unless that was measured.
    """

    point: Array
    value: Array
    jacobian: Array
    step: Array
    blur: Array


class _NewtonState(NamedTuple):
    """`share` is how much of the step to try next. `farthest` is the largest size that each component has had."""

    best: _NewtonPoint
    share: Array
    farthest: Array
    n_trials: Array


def _matrix_of(linear: Equation, like: Array) -> Array:
    if like.size == 1:
        return linear(jnp.ones_like(like)).reshape(1, 1)
    matrix: Array = jax.jacfwd(linear)(like)
    return matrix


@jax.jit
def _solve_system(value: Array, matrix: Array) -> Array:
    """Solve matrix @ solution = value."""
    if value.size == 1:
        return value / matrix[0, 0]
    # Pivots are chosen by size, so the equations get one size first. A second pass mends what a poor pivot lost.
    sizes = lax.stop_gradient(jnp.abs(matrix).max(1))
    balanced = matrix / sizes[:, None]
    solution: Array = jnp.linalg.solve(balanced, value / sizes)
    left_over = value - jnp.sum(matrix * solution, 1)
    return solution + jnp.linalg.solve(balanced, left_over / sizes)


def _evaluated(equation: Equation, point: Array) -> _NewtonPoint:
    value, slope = jax.linearize(equation, point)
    jacobian = _matrix_of(slope, point)
    step = _solve_system(value, jacobian)
    return _NewtonPoint(point=point, value=value, jacobian=jacobian, step=step, blur=jnp.zeros_like(point))


def _measured_blur(equation: Equation, at: _NewtonPoint) -> Array:
    """A step is lost in rounding if the equation follows its slope over a long move, but misses a short one.

    This recognises a root at 0, where the step cannot be judged relative to the point.
    """

    def share_followed(multiple: Array, axis: Array) -> Array:
        move = multiple * axis * at.step
        seen = _solve_system(equation(at.point + move) - at.value, at.jacobian)
        return jnp.sum(seen * axis) / jnp.sum(move)

    for_each_component = jax.vmap(share_followed, (None, 0))
    axes = jnp.eye(at.point.size, dtype=at.point.dtype)
    followed = lax.map(lambda multiple: for_each_component(multiple, axes), _MULTIPLES.astype(at.point.dtype))
    misses_short = followed[0] < 0.5
    follows_long = jnp.any(jnp.abs(followed[1:] - 1) < 0.1, 0)
    return jnp.where(misses_short & follows_long, 16 * jnp.abs(at.step), 0)


@jax.jit
def _misfit(at: _NewtonPoint, terms: Array) -> Array:
    """The sum of squares of the equations beyond their rounding, each as a share of its `terms`."""
    rounding = jnp.sum(jnp.abs(at.jacobian) * at.blur, 1)
    excess = jnp.maximum(jnp.abs(at.value) - rounding, 0)
    return jnp.sum(jnp.where(terms > 0, excess / terms, 0) ** 2)


@jax.jit
def _settled(at: _NewtonPoint, start: Array) -> Array:
    """For each component, whether its step is tiny, or lost in rounding.

    Far from 0, a step can be tiny beside the point and yet miss the root, so the way from the start counts too.
    """
    precision = float(np.finfo(at.point.dtype).eps)
    tiny = min(10 * precision**0.5, 1e-4)
    size = jnp.abs(at.point)
    tolerance = jnp.minimum(tiny * size, _SHARE_OF_THE_WAY * jnp.abs(at.point - start))
    return jnp.abs(at.step) <= tolerance + 4 * precision * size + at.blur


def _advance(equation: Equation, measures_blur: bool, state: _NewtonState) -> _NewtonState:
    best = state.best
    terms = jnp.sum(jnp.abs(best.jacobian) * (jnp.abs(best.point) + jnp.abs(best.step)), 1)
    misfit_before = _misfit(best, terms)

    trial = _evaluated(equation, best.point - state.share * best.step)
    if measures_blur:
        trial = trial._replace(blur=_measured_blur(equation, trial))
    misfit = _misfit(trial, terms)

    is_better = ((misfit < misfit_before) | (misfit == 0)) & jnp.isfinite(trial.step).all()
    best = jax.tree.map(partial(jnp.where, is_better), trial, best)
    return _NewtonState(
        best=best,
        share=jnp.where(is_better, 1, state.share / 2),
        farthest=jnp.maximum(state.farthest, jnp.abs(best.point)),
        n_trials=state.n_trials + 1,
    )


def _newton(equation: Equation, start: Array) -> Array:
    """Halve a step until it brings the equations nearer to 0. End on a full step that is tiny in every component."""
    precision = float(np.finfo(start.dtype).eps)

    def of_vector(point: Array) -> Array:
        return equation(point.reshape(start.shape)).ravel()

    def unfinished(most_trials: int, state: _NewtonState) -> Array:
        best = state.best
        can_move = jnp.any(jnp.abs(state.share * best.step) > precision * jnp.abs(best.point))
        has_step = jnp.isfinite(best.step).all()
        return ~_settled(best, start.ravel()).all() & can_move & has_step & (state.n_trials < most_trials)

    first = _NewtonState(
        best=_evaluated(of_vector, start.ravel()),
        share=jnp.ones((), start.dtype),
        farthest=jnp.abs(start.ravel()),
        n_trials=jnp.zeros((), int),
    )
    early = lax.while_loop(partial(unfinished, _QUICK_TRIALS), partial(_advance, of_vector, False), first)
    # From within rounding of the root, the quick trials halve the step to nothing. So the others start at a full one.
    early = early._replace(share=first.share)
    last = lax.while_loop(partial(unfinished, _MOST_TRIALS), partial(_advance, of_vector, True), early)
    best = last.best
    # Towards a multiple root at 0, each step is a fixed share of the point, and so never settles.
    has_vanished = (last.share == 1) & (jnp.abs(best.step) <= precision * last.farthest)
    converged = jnp.all(_settled(best, start.ravel()) | has_vanished)
    return jnp.where(converged, best.point - best.step, jnp.nan).reshape(start.shape)


def _solve_linear(linear: Equation, value: Array) -> Array:
    return _solve_system(value, _matrix_of(linear, value))


def solve(equation: Callable[[Array], Array], start: ArrayLike) -> Array:
    """Return the root of `equation(theta) = 0`, a number or a vector, by Newton's method from `start`.

    The derivative in whatever the equation closes over, such as case weights, is that of the implicit function
    theorem. So the root's variance is the sandwich. The result is NaN where no root is found. Each component and
    each equation may have any scale.

    The monthly rate of vision loss in untreated eyes, from the score equation of an exponential model:

    >>> import jpaired as jp
    >>> pairs = jp.datasets.load("retinopathy")
    >>> log_rate = solve(lambda log_rate: pairs.event1.sum() - jnp.exp(log_rate) * pairs.time1.sum(), start=0.0)
    >>> print(f"{jnp.exp(log_rate):.4f} {pairs.event1.sum() / pairs.time1.sum():.4f}")
    0.0159 0.0159
    """
    root: Array = lax.custom_root(equation, jnp.asarray(start, float), _newton, _solve_linear)
    return root
