"""Restricted mean survival times, for one sample and for pairs."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jpaired.core._product_limit import Estimate, case_weights, divide, product_limit


class RmstGrid(NamedTuple):
    """One row for each of the 2n observations, first and second times pooled, in time order.

    Attributes:
        time: min(time, tau).
        event: true where that value is known: an event, or a time that reaches tau.
        pair: the number of the row's pair.
        second: true for a second time.
        rows: shape (2, n); the rows that hold each pair's first and second time.
        tau: the horizon.

    >>> import jpaired as jp
    >>> grid = jp.rmst_grid(jp.datasets.load("retinopathy"), tau=60)
    >>> grid.time.shape, grid.rows.shape
    ((394,), (2, 197))
    """

    time: Any
    event: Any
    pair: Any
    second: Any
    rows: Any
    tau: Any


class PairedRmst(NamedTuple):
    """The two restricted means, with an `Estimate` of mu_2 - mu_1 and one of log(mu_2 / mu_1).

    `paired_rmst` returns it, and has an example.
    """

    rmst1: Array
    rmst2: Array
    difference: Estimate
    log_ratio: Estimate


def rmst(time: ArrayLike, event: ArrayLike, tau: ArrayLike, weight: ArrayLike | None = None) -> Estimate:
    """Return the restricted mean survival time mu of one sorted sample, with its variance and influence values.

    That is the area under the Kaplan-Meier curve up to tau. The curve stays flat past the last row.

    >>> import jpaired as jp
    >>> grid = jp.rmst_grid(jp.datasets.load("retinopathy"), tau=60)
    >>> treated = grid.second
    >>> print(f"{rmst(grid.time[treated], grid.event[treated], tau=60).estimate:.2f}")
    47.69
    """
    tau = jnp.asarray(tau, float)
    time = jnp.asarray(time, float)
    # Not `minimum`, which would halve the derivative in tau for times that are already cut there.
    restricted_time = jnp.where(time < tau, time, tau)
    return product_limit(event, restricted_time, weight, tail=tau)


def paired_rmst(grid: RmstGrid, weight: ArrayLike | None = None, swapped: ArrayLike | None = None) -> PairedRmst:
    """Return both restricted means, mu_2 - mu_1 and log(mu_2 / mu_1) (Munko et al. 2025, section 3.2).

    A pair's influence is the sum over its two times, which carries their correlation into the variance.

    Args:
        grid: from `jpaired.rmst_grid`.
        weight: a case weight for each pair; None means 1 each.
        swapped: true for each pair whose two times are exchanged; None means no pair.

    >>> import jpaired as jp
    >>> grid = jp.rmst_grid(jp.datasets.load("retinopathy"), tau=60)
    >>> difference = jax.jit(paired_rmst)(grid).difference
    >>> print(f"{difference.estimate:.2f}, standard error {difference.variance**0.5:.2f}")
    10.08, standard error 1.93
    """
    grid = RmstGrid(*map(jnp.asarray, grid))
    weight = case_weights(weight, grid.rows.shape[1:])
    swapped = jnp.zeros(weight.shape, bool) if swapped is None else jnp.asarray(swapped, bool)
    second = grid.second != swapped[grid.pair]
    side_weights = jnp.where(jnp.stack([~second, second]), weight[grid.pair][None], 0.0)
    sides = jax.vmap(lambda row_weight: rmst(grid.time, grid.event, grid.tau, row_weight))(side_weights)
    mean1, mean2 = sides.estimate
    rows_by_side = jnp.where(swapped[None], grid.rows[::-1], grid.rows)  # a swap exchanges a pair's two rows
    influence1, influence2 = jnp.take_along_axis(sides.influence, rows_by_side, axis=1)

    def contrast(estimate: Array, influence: Array) -> Estimate:
        return Estimate(estimate, jnp.sum(weight * influence**2), influence)

    return PairedRmst(
        rmst1=mean1,
        rmst2=mean2,
        difference=contrast(mean2 - mean1, influence2 - influence1),
        log_ratio=contrast(jnp.log(mean2) - jnp.log(mean1), divide(influence2, mean2) - divide(influence1, mean1)),
    )
