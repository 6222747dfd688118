"""The relative treatment effect as a competing-risks estimate."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jpaired.core._product_limit import Estimate, product_limit

# The paper's event types, seen from the second time.
CENSORED = 0
LOSS = 1
WIN = 2
TIE = 3


class RteGrid(NamedTuple):
    """One row for each pair, in time order.

    Attributes:
        time: the earlier of delta * min(time1, tau) and min(time2, tau2); the paper's Z.
        outcome: 0 censored, 1 loss (the second time is the shorter), 2 win, 3 tie; the paper's epsilon.
        pair: the position of the row's pair in the input.

    >>> import jpaired as jp
    >>> grid = jp.rte_grid(jp.datasets.load("retinopathy"), tau=60)
    >>> [int(sum(grid.outcome == outcome)) for outcome in (0, 1, 2, 3)]
    [64, 28, 82, 23]
    """

    time: Any
    outcome: Any
    pair: Any


def is_decided(outcome: Any) -> Any:
    """Find the wins and losses, which are the rows that a swap changes. Takes NumPy or JAX arrays."""
    return (outcome == WIN) | (outcome == LOSS)


def marks(outcome: Array) -> Array:
    """Return what each outcome adds to the RTE: 1 for a win, 1/2 for a tie, and otherwise 0."""
    return jnp.where(outcome == WIN, 1.0, jnp.where(outcome == TIE, 0.5, 0.0)).astype(float)


def rte(outcome: ArrayLike, weight: ArrayLike | None = None, tail: ArrayLike = 0.0) -> Estimate:
    """Return the relative treatment effect, with its variance and influence values (Munko et al. 2025, section 3.1).

    The estimate is Aalen and Johansen's, theta = F_2(tau) + F_3(tau) / 2. n times the variance is the paper's
    estimate of sigma_theta^2. Weights and influence values follow the rows.

    Args:
        outcome: the `outcome` of an `RteGrid`.
        weight: case weights; None means 1 each.
        tail: the value of the mass left when follow-up ends early: 0 drops it, 0.5 counts it as tied.

    >>> import jpaired as jp
    >>> grid = jp.rte_grid(jp.datasets.load("retinopathy"), tau=60)
    >>> found = rte(grid.outcome)
    >>> print(f"{found.estimate:.4f}, standard error {found.variance**0.5:.4f}")
    0.6581, standard error 0.0291
    """
    outcome = jnp.asarray(outcome)
    return product_limit(outcome != CENSORED, marks(outcome), weight, tail)


def swap_outcomes(outcome: ArrayLike, swapped: ArrayLike) -> Array:
    """Return the outcomes of one permutation: win and loss are exchanged in the rows where `swapped` is true.

    >>> swap_outcomes(jnp.array([1, 0, 2, 3]), jnp.array([True, True, False, True])).tolist()
    [2, 0, 2, 3]

    Swapping every pair turns the RTE of 0.6581 into its complement:

    >>> import jpaired as jp
    >>> grid = jp.rte_grid(jp.datasets.load("retinopathy"), tau=60)
    >>> print(f"{rte(swap_outcomes(grid.outcome, True)).estimate:.4f}")
    0.3419
    """
    outcome = jnp.asarray(outcome)
    changes = is_decided(outcome) & jnp.asarray(swapped, bool)
    opposite = WIN + LOSS - outcome
    return jnp.where(changes, opposite, outcome)
