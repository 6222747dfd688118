"""Run any function of case weights on a block of resamples, with the lanes along the last axis.

This is `jax.vmap`, step by step, so that a few steps can be replaced by loops that suit a CPU.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Jaxpr, JaxprEqn, Literal

from jpaired.resampling._row_loops import (
    mean_mark,
    running_products,
    running_sums,
    spread_over_rows,
    sum_of_rows,
    take_rows,
)
from jpaired.resampling.lanes import Scratch

_ARITHMETIC: dict[str, Callable[[Array, Array], Array]] = {
    "add": jnp.add,
    "sub": jnp.subtract,
    "mul": jnp.multiply,
    "div": jnp.divide,
}


def _replacement(step: JaxprEqn, inputs: list[Any], laned: list[bool]) -> Array | None:
    """Return the first output of a step that has a faster form."""
    name, ranks, first = step.primitive.name, [np.ndim(value) for value in inputs], inputs[0]
    if laned[0] and ranks[0] == 2 and first.dtype == np.float64 and first.size:
        if name == "cumsum":
            return running_sums(first, step.params["reverse"])
        if name in _ARITHMETIC and laned[1] and ranks[1] == 1:
            return _ARITHMETIC[name](first, spread_over_rows(inputs[1], len(first)))
        if name == "reduce_sum" and step.params["axes"]:
            return sum_of_rows(first)
        if name == "gather" and not laned[1] and step.params["mode"] != lax.GatherScatterMode.FILL_OR_DROP:
            [places] = _apply(step, jnp.arange(len(first), dtype=float), inputs[1])  # the rows that it takes
            if places.size:
                return take_rows(first, places.ravel().astype(int)).reshape(*places.shape, -1)
        if step.params.get("name") == "jpaired_running_product":
            return running_products(first)
    if name == "dot_general" and step.params["dimension_numbers"] == (((0,), (0,)), ((), ())):
        factors = [value if flag else value[..., None] for value, flag in zip(inputs, laned, strict=True)]
        if all(factor.ndim == 2 and factor.dtype == np.float64 and factor.size for factor in factors):
            return sum_of_rows(factors[0] * factors[1])
    if step.params.get("name") == "jpaired_product_limit" and laned == [False, False, True, False]:
        event, mark, weight, tail = inputs
        if ranks == [1, 1, 2, 0]:
            return mean_mark(event, mark, weight, tail)
        if ranks == [1, 1, 3, 0] and len(weight) == 2 != len(event):  # both sides of `core.paired_rmst`
            return jnp.stack([mean_mark(event, mark, side, tail) for side in weight])
    return None


def _apply(step: JaxprEqn, *inputs: Any) -> list[Any]:
    bound = step.primitive.get_bind_params(step.params)
    functions, parameters = bound if isinstance(bound, tuple) else ((), bound)
    with step.ctx.manager:
        outputs = step.primitive.bind(*functions, *inputs, **parameters)
    return list(outputs) if step.primitive.multiple_results else [outputs]


def _run(jaxpr: Jaxpr, constants: Sequence[Any], arguments: Sequence[tuple[Any, bool]]) -> list[tuple[Any, bool]]:
    """Each value travels with whether it has lanes."""
    known = {variable: (value, False) for variable, value in zip(jaxpr.constvars, constants, strict=True)}
    known |= dict(zip(jaxpr.invars, arguments, strict=True))

    def read(variable: Any) -> tuple[Any, bool]:
        return (variable.val, False) if isinstance(variable, Literal) else known[variable]

    for step in jaxpr.eqns:
        given = [read(variable) for variable in step.invars]
        inputs, laned = [value for value, _ in given], [flag for _, flag in given]
        if not any(laned):
            outputs = [(value, False) for value in _apply(step, *inputs)]
        elif (faster := _replacement(step, inputs, laned)) is None and step.primitive.name == "jit":
            inner = step.params["jaxpr"]
            outputs = _run(inner.jaxpr, inner.consts, given)
        else:
            plain = jax.vmap(partial(_apply, step), [-1 if flag else None for flag in laned], -1)(*inputs)
            outputs = [(value, True) for value in (plain if faster is None else [faster, *plain[1:]])]
        known |= dict(zip(step.outvars, outputs, strict=True))
    return [read(variable) for variable in jaxpr.outvars]


def value_and_gradient_by_lanes(function: Callable[[Any, Array], Array], data: Any, weights: Array) -> Scratch:
    """Return `function(data, weights)` for each lane, and its gradient in the weights, of shape (rows, lanes)."""
    leaves = jax.tree.leaves(data)
    traced = jax.make_jaxpr(function)(data, weights[:, 0])

    def each_lane(weights: Array) -> Array:
        [(value, _)] = _run(traced.jaxpr, traced.consts, [*((leaf, False) for leaf in leaves), (weights, True)])
        return jnp.broadcast_to(value, weights.shape[1:])

    value, pull_back = jax.vjp(each_lane, weights)
    return value, pull_back(jnp.ones_like(value))[0]
