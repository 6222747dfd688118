"""A user's function of case weights, traced with its derivatives.

The function is traced anew on each call. A cache by its identity would go stale when a global that it reads changes.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jpaired import core
from jpaired._support.errors import InputError, TracedOptionError
from jpaired.functionals._programs import Program, as_program
from jpaired.resampling.float64 import package_settings

_TRACER_ERRORS = (
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
    TracedOptionError,
)
_USE_SOLVE = (
    "For an estimator that solves an equation or minimises a loss, write jpaired.core.solve(equation, start) in place "
    "of the loop or the optimiser; for a loss, the equation is jax.grad(loss)."
)
OUT_OF_RANGE = (
    "it uses an index that is out of range, for which JAX silently takes the nearest entry or NaN. Look for an index "
    "that counts from 1, or a searchsorted that lands past the end"
)


class _FunctionalIndexError(InputError, IndexError):
    """Still an IndexError, for the programs that catch one."""


class NotTraceableError(InputError):
    """The functional needs the weights' values, not only their arithmetic."""


@contextmanager
def explaining_jax_errors() -> Iterator[None]:
    try:
        yield
    except TracedOptionError as error:
        raise NotTraceableError(f"In functional, {error.option} depends on the weights. {error}") from error
    except _TRACER_ERRORS as error:
        raise NotTraceableError(
            "functional must apply jax.numpy to the weights, not NumPy, SciPy, float() or an if: use jnp.where for "
            f"a choice, and give a frame's column as .to_numpy(). {_USE_SOLVE}"
        ) from error
    except InputError:
        raise
    except TypeError as error:
        if "Error interpreting argument" not in str(error):
            raise
        raise InputError(f"functional must not be jitted in its data; the package compiles it. ({error})") from error
    except IndexError as error:
        raise _FunctionalIndexError(
            f"functional uses an index that does not fit its array ({error}). Look for an index that counts from 1, "
            "or a searchsorted that lands past the end, and take every array from the data argument."
        ) from error
    except ValueError as error:
        if "Reverse-mode differentiation does not work" not in str(error):
            raise
        raise InputError(f"functional has a while_loop, which JAX cannot differentiate here. {_USE_SOLVE}") from error


def checked_value(found: Any) -> Array:
    try:
        value = jnp.asarray(found.estimate if isinstance(found, core.Estimate) else found)
    except (TypeError, ValueError):
        raise InputError(f"functional must return a number or a vector, not {type(found).__name__}.") from None
    if value.ndim > 1 or not jnp.issubdtype(value.dtype, jnp.floating):
        raise InputError(
            f"functional must return one real number or a vector of them, not {value.dtype} of shape {value.shape}."
        )
    return value.astype(float)


def at_mean_weight_one(functional: Callable[[Any, Array], Any], data: Any) -> Callable[[Array], Array]:
    def value_at(weights: Array) -> Array:
        return checked_value(functional(data, weights / weights.mean()))

    return value_at


def value_and_jacobian(value_at: Callable[[Array], Array], weights: Array) -> tuple[Array, Array]:
    value, pull_back = jax.vjp(value_at, weights)
    if value.ndim == 0:
        [jacobian] = pull_back(jnp.ones_like(value))
    else:
        [jacobian] = jax.vmap(pull_back)(jnp.eye(len(value)))
    return value, jacobian


def has_index_out_of_range(value_at: Callable[[Array], Array], n: int) -> bool:
    """This only explains a failure that was found otherwise: such an index may be meant."""
    from jax.experimental import checkify

    try:
        with package_settings():
            error, _ = jax.jit(checkify.checkify(value_at, checkify.index_checks))(np.ones(n))
            return error.get() is not None
    except Exception:  # checkify cannot follow every program, and the failure then keeps its general advice
        return False


def trace(differentiated: Callable[[Array], tuple[Array, Array]], n: int) -> tuple[Program, list[NDArray[Any]]]:
    """`differentiated` gives a value and its derivatives in n weights."""

    def folding_constants(weights: Array) -> tuple[Array, Array]:
        with jax.ensure_compile_time_eval():  # lets NumPy work on what jax.numpy made of the data
            return differentiated(weights)

    weights = jax.ShapeDtypeStruct((n,), np.float64)
    with package_settings(), explaining_jax_errors():
        try:
            return as_program(lambda weights: differentiated(weights), weights)  # JAX caches a trace by the function
        except _TRACER_ERRORS:
            return as_program(folding_constants, weights)
