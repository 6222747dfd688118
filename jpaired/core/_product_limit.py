"""The product-limit estimator behind every measure, with its influence values and its curves.

Every function here is plain `jax.numpy`. Only within `using_fast_forms` do a few of them take other forms, which suit
many resamples. So fits, verification and users' own transformations never meet a hand-derived derivative.
"""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike


class Estimate(NamedTuple):
    """An estimate with its variance and its influence values.

    Attributes:
        variance: the squared standard error, sum(weight * influence^2).
        influence: the derivative of the estimate in each case weight.

    >>> import jpaired as jp
    >>> found = jp.core.rte(jp.rte_grid(jp.datasets.load("retinopathy"), tau=60).outcome)
    >>> print(f"{found.variance:.6f} {found.influence @ found.influence:.6f}")
    0.000849 0.000849
    """

    estimate: Array
    variance: Array
    influence: Array


class _CurveRows(NamedTuple):
    """For each row k: the weight at risk Y[k], the hazard h[k], and the survival S[k-1] and S[k]."""

    at_risk: Array
    hazard: Array
    before: Array
    survival: Array


# Building blocks.


def divide(numerator: Array, denominator: Array, otherwise: ArrayLike = 0.0) -> Array:
    """Divide where the denominator is positive. The inner `where` keeps gradients finite elsewhere."""
    positive = denominator > 0
    return jnp.where(positive, numerator / jnp.where(positive, denominator, 1.0), otherwise)


def case_weights(weight: ArrayLike | None, shape: tuple[int, ...]) -> Array:
    if weight is None:
        # Behind the barrier, XLA does not work through the sums of constant weights while it compiles.
        return lax.optimization_barrier(jnp.ones(shape))
    return jnp.asarray(weight, float)


def _sum_of_later(values: Array) -> Array:
    return jnp.append(lax.cumsum(values, reverse=True)[1:], 0.0)


@jax.custom_jvp
def running_product(factors: Array) -> Array:
    return jnp.cumprod(factors)


@running_product.defjvp
def _running_product_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Still autodiff, but of a loop: JAX's own rule for `cumprod` takes several times as long to compile."""

    def multiply(product: Array, factor: Array) -> tuple[Array, Array]:
        product = product * factor
        return product, product

    def looped(factors: Array) -> Array:
        _, products = lax.scan(multiply, jnp.ones((), factors.dtype), factors)
        return products

    # The loop's value would do, but under jit and vmap JAX needs it laid out as that of `cumprod`.
    products = running_product(*primals)
    _, tangent = jax.jvp(looped, primals, tangents)
    return products, tangent


# The estimators, on sorted rows.


def _curve(event: ArrayLike, weight: ArrayLike | None = None) -> _CurveRows:
    event = jnp.asarray(event, float)
    weight = case_weights(weight, event.shape)
    later = _sum_of_later(weight)
    at_risk = later + weight
    # Not 1 - hazard, which a compiler's reciprocal can leave slightly off 0 at the last event.
    surviving_share = divide(later + (1 - event) * weight, at_risk, 1.0)
    survival = running_product(surviving_share)
    return _CurveRows(
        at_risk=at_risk,
        hazard=divide(event * weight, at_risk),
        before=jnp.append(1.0, survival[:-1]),
        survival=survival,
    )


def product_limit(
    event: ArrayLike, mark: ArrayLike, weight: ArrayLike | None = None, tail: ArrayLike = 0.0
) -> Estimate:
    """Return the product-limit estimate of a mean under right-censoring, with its variance and influence values.

    The mean is that of a mark, a value that each event carries: the event's time gives a mean survival time, and an
    indicator of its type gives a cumulative incidence. The work is O(n).

    With weights w, events e and marks m, the risk set is Y[k] = sum of w[l] over l >= k, the hazard
    h[k] = e[k] w[k] / Y[k], and S[k] the product of 1 - h[l] over l <= k. The mean mark of those who
    outlast row k is V[k], with V[n] = tail and V[k-1] = V[k] + h[k] (m[k] - V[k]). Then

        estimate = V[0]
        influence[k] = g[k] - sum of g[l] h[l] over l <= k,   g[k] = e[k] S[k-1] (m[k] - V[k]) / Y[k]

    Tied events need no grouping, because the product telescopes.

    Args:
        event: 1 for an event and 0 for a censoring, in time order.
        mark: the value of each event.
        weight: case weights; None means 1 each.
        tail: the value of the mass that outlasts the last row.

    The probability that the treated eye is the first to lose its vision, within 60 months:

    >>> import jpaired as jp
    >>> grid = jp.rte_grid(jp.datasets.load("retinopathy"), tau=60)
    >>> print(f"{product_limit(event=grid.outcome > 0, mark=grid.outcome == 1).estimate:.3f}")
    0.158
    """
    event = jnp.asarray(event, float)
    mark = jnp.asarray(mark, float)
    tail = jnp.asarray(tail, float)
    weight = case_weights(weight, event.shape)
    found = _product_limit(event, mark, weight, tail)
    if _forms.value is None:
        return found
    return found._replace(estimate=mean_mark(event, mark, jnp.arange(len(event)), weight, tail))


@jax.jit
def _product_limit(event: Array, mark: Array, weight: Array, tail: Array) -> Estimate:
    at_risk, hazard, before, survival = _curve(event, weight)
    share = before * hazard * mark
    tail_share = survival[-1] * tail
    mean_ahead = divide(_sum_of_later(share) + tail_share, survival, tail)  # V[k]
    event_effect = divide(event * before * (mark - mean_ahead), at_risk)  # g[k]
    influence = event_effect - jnp.cumsum(event_effect * hazard)
    estimate = share.sum() + tail_share
    variance = jnp.sum(weight * influence**2)
    return Estimate(estimate, variance, influence)


def mean_mark(event: ArrayLike, mark: ArrayLike, row: ArrayLike, weights: Array, tail: ArrayLike = 0.0) -> Array:
    """Return the estimate of `product_limit` for unsorted weights. `row` is the order that sorts them."""
    event = jnp.asarray(event, float)
    mark = jnp.broadcast_to(jnp.asarray(mark, float), event.shape)
    tail = jnp.asarray(tail, float)
    forms = _forms.value
    if forms is None:
        return _product_limit(event, mark, weights[row], tail).estimate
    return forms.mean_mark(event, mark, jnp.asarray(row), weights, tail)


def kaplan_meier(event: ArrayLike, weight: ArrayLike | None = None) -> Array:
    """Return the Kaplan-Meier curve S[k] after each row. At a tied time, read the last row.

    The probability that both eyes keep their vision for two years:

    >>> import jpaired as jp
    >>> grid = jp.rte_grid(jp.datasets.load("retinopathy"), tau=60)
    >>> print(f"{jax.jit(kaplan_meier)(grid.outcome > 0)[grid.time <= 24][-1]:.3f}")
    0.558
    """
    event = jnp.asarray(event, float)
    weight = case_weights(weight, event.shape)
    forms = _forms.value
    if forms is None:
        return _curve(event, weight).survival
    row = jnp.arange(len(event))
    return forms.survival_before(event, row, weight, row + 1)


def aalen_johansen(outcome: ArrayLike, weight: ArrayLike | None = None, n_types: int = 3) -> Array:
    """Return the Aalen-Johansen cumulative incidence of each type of event, after each row.

    That is F_j[k] = sum of S[l-1] h[l] over the rows l <= k of type j.
    `outcome` is 0 for a censoring, else the type from 1 to `n_types`. The result has shape (n_types, n).
    See Aalen and Johansen (1978).

    >>> import jpaired as jp
    >>> grid = jp.rte_grid(jp.datasets.load("retinopathy"), tau=60)
    >>> loss, win, tie = jax.jit(aalen_johansen)(grid.outcome)[:, -1]
    >>> print(f"{loss:.3f} {win:.3f} {tie:.3f}")
    0.158 0.474 0.368
    """
    outcome = jnp.asarray(outcome)
    fit = _curve(outcome > 0, weight)
    types = jnp.arange(1, n_types + 1, dtype=outcome.dtype)
    of_type = outcome[None] == types[:, None]
    mass = fit.before * fit.hazard
    return jnp.cumsum(jnp.where(of_type, mass[None], 0.0), axis=1)


# Curves of unsorted weights, read at many places. `row` is the order that sorts the weights, and `event` and `counts`
# follow the sorted rows. Each of `ranks`, from 0 to n, is a number of sorted rows.


def weights_at(weights: Array, index: ArrayLike) -> Array:
    """Return `weights[index]`, whose derivative XLA would make a slow scatter on a CPU."""
    forms = _forms.value
    if forms is not None:
        return forms.weights_at(weights, jnp.asarray(index))
    return weights[index]


def weight_from(counts: ArrayLike, row: ArrayLike, weights: Array, ranks: ArrayLike) -> Array:
    """Sum the weights of the rows that count, from each rank on."""
    counts = jnp.broadcast_to(jnp.asarray(counts, bool), weights.shape)
    forms = _forms.value
    if forms is not None:
        return forms.weight_from(counts, jnp.asarray(row), weights, jnp.asarray(ranks))
    sums = lax.cumsum(jnp.where(counts, weights[row], 0.0), reverse=True)
    return jnp.append(sums, 0.0)[ranks]


def survival_before(event: ArrayLike, row: ArrayLike, weights: Array, ranks: ArrayLike) -> Array:
    """Return the Kaplan-Meier estimate from the rows before each rank."""
    forms = _forms.value
    if forms is not None:
        return forms.survival_before(jnp.asarray(event, float), jnp.asarray(row), weights, jnp.asarray(ranks))
    return jnp.append(1.0, _curve(event, weights[row]).survival)[ranks]


def incidence_before(event: ArrayLike, counts: ArrayLike, row: ArrayLike, weights: Array, ranks: ArrayLike) -> Array:
    """Return the Aalen-Johansen probability of the events that count, among the rows before each rank."""
    counts = jnp.asarray(counts, bool)
    forms = _forms.value
    if forms is not None:
        return forms.incidence_before(jnp.asarray(event, float), counts, jnp.asarray(row), weights, jnp.asarray(ranks))
    rows = _curve(event, weights[row])
    masses = jnp.where(counts, rows.before * rows.hazard, 0.0)
    return jnp.append(0.0, jnp.cumsum(masses))[ranks]


# The switch to the fast forms, which `resampling.fast_forms` supplies.


class FastForms(Protocol):
    """Each method stands for the core's function of that name."""

    def mean_mark(self, event: Array, mark: Array, row: Array, weights: Array, tail: Array) -> Array: ...

    def weights_at(self, weights: Array, index: Array) -> Array: ...

    def weight_from(self, counts: Array, row: Array, weights: Array, ranks: Array) -> Array: ...

    def survival_before(self, event: Array, row: Array, weights: Array, ranks: Array) -> Array: ...

    def incidence_before(self, event: Array, counts: Array, row: Array, weights: Array, ranks: Array) -> Array: ...


# JAX keys its caches by this context, so a function that a user has jitted is traced again under each value.
_forms = jax.make_user_context(None)


def using_fast_forms(forms: FastForms | None) -> Any:
    """Return a context in which the primitives take these forms. None restores the plain ones."""
    return _forms(forms)
