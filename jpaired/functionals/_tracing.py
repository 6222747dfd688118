"""A user's function of case weights as a program and its data, so that equal programs share their compiled code.

The function is traced anew on each call. A cache by its identity would go stale when a global that it reads changes.
"""

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal
from numpy.typing import NDArray

from jpaired import core
from jpaired._support.errors import InputError
from jpaired.resampling.float64 import package_settings

_TRACER_ERRORS = (
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
)
_USE_SOLVE = (
    "For an estimator that solves an equation or minimises a loss, write jpaired.core.solve(equation, start) in place "
    "of the loop or the optimiser; for a loss, the equation is jax.grad(loss)."
)


class NotTraceableError(InputError):
    """The functional needs the weights' values, not only their arithmetic."""


def _pieces(value: Any) -> Iterator[bytes]:
    """Spell out all that decides what a program computes."""
    if isinstance(value, ClosedJaxpr | Jaxpr):
        jaxpr = getattr(value, "jaxpr", value)
        numbers = {variable: number for number, variable in enumerate((*jaxpr.constvars, *jaxpr.invars))}

        def operands(variables: Sequence[Any]) -> list[Any]:
            return [np.asarray(one.val) if isinstance(one, Literal) else numbers[one] for one in variables]

        yield from _pieces(
            [[(one.aval.shape, one.aval.dtype.name) for one in numbers], list(getattr(value, "consts", ()))]
        )
        for step in jaxpr.eqns:
            yield from _pieces([step.primitive.name, operands(step.invars), list(step.params.items())])
            numbers.update((variable, len(numbers)) for variable in step.outvars)
        yield from _pieces(operands(jaxpr.outvars))
    elif isinstance(value, tuple | list):
        yield b"(%d" % len(value)
        for item in value:
            yield from _pieces(item)
    elif hasattr(value, "__array__") and not isinstance(value, type):
        array = np.asarray(value)
        yield f"{array.dtype}{array.shape}".encode() + (
            repr(array.tolist()).encode() if array.dtype == object else array.tobytes()
        )
    else:
        # A custom derivative rule is known by the place where it was written.
        yield repr(getattr(getattr(value, "debug_info", None), "func_src_info", value)).encode()


def fingerprint(*values: Any) -> bytes:
    return hashlib.sha256(b"\0".join(_pieces(values))).digest()


def _largest_array(jaxpr: Jaxpr) -> int:
    inner = (getattr(one, "jaxpr", one) for step in jaxpr.eqns for one in step.params.values())
    sizes = [math.prod(getattr(one.aval, "shape", ())) for step in jaxpr.eqns for one in step.outvars]
    return max([1, *sizes, *(_largest_array(one) for one in inner if isinstance(one, Jaxpr))])


@dataclass(frozen=True)
class TracedProgram:
    """Callable as (constants, weights). `memory` is the size of its largest array."""

    key: bytes
    jaxpr: Jaxpr = field(compare=False)
    memory: int = field(compare=False)

    def __call__(self, constants: Sequence[Array], weights: Array) -> Array:
        value: Array = jax.core.eval_jaxpr(self.jaxpr, constants, weights)[0]
        return value


def at_mean_weight_one(functional: Callable[[Any, Array], Any], data: Any) -> Callable[[Array], Array]:
    def value_at(weights: Array) -> Array:
        found = functional(data, weights / weights.mean())
        try:
            value = jnp.asarray(found.estimate if isinstance(found, core.Estimate) else found)
        except (TypeError, ValueError):
            raise InputError(f"functional must return a number or a vector, not {type(found).__name__}.") from None
        if value.ndim > 1 or not jnp.issubdtype(value.dtype, jnp.floating):
            raise InputError(
                f"functional must return one real number or a vector of them, not {value.dtype} of shape {value.shape}."
            )
        return value.astype(float)

    return value_at


@contextmanager
def explaining_jax_errors() -> Iterator[None]:
    try:
        yield
    except _TRACER_ERRORS as error:
        raise NotTraceableError(
            "functional must apply jax.numpy to the weights, not NumPy, SciPy, float() or an if: use jnp.where for "
            f"a choice, and give a frame's column as .to_numpy(). {_USE_SOLVE}"
        ) from error
    except ValueError as error:
        if "Reverse-mode differentiation does not work" not in str(error):
            raise
        raise InputError(f"functional has a while_loop, which JAX cannot differentiate here. {_USE_SOLVE}") from error


def trace(value_at: Callable[[Array], Array], n: int) -> tuple[TracedProgram, list[NDArray[Any]]]:
    def folding_constants(weights: Array) -> Array:
        with jax.ensure_compile_time_eval():  # lets NumPy work on what jax.numpy made of the data
            return value_at(weights)

    with package_settings(), explaining_jax_errors():
        weights = jax.ShapeDtypeStruct((n,), np.float64)
        try:
            closed = jax.make_jaxpr(value_at)(weights)
        except _TRACER_ERRORS:
            closed = jax.make_jaxpr(folding_constants)(weights)
        program = TracedProgram(fingerprint(closed.jaxpr), closed.jaxpr, _largest_array(closed.jaxpr))
        return program, [np.asarray(constant) for constant in closed.consts]
