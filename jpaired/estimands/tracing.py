"""A user's function of case weights: traced with its derivatives, and evaluated at many weights at a time.

JAX's errors become advice for the user. The function is traced anew on each call, since a cache by its identity would
go stale when a global that it reads changes.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jpaired import core
from jpaired._support.arrays import Floats
from jpaired._support.errors import InputError, TracedOptionError
from jpaired.estimands.programs import Program, as_program
from jpaired.resampling.compiling import float64_program, package_settings

Indices = NDArray[np.int64]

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


def trace(
    differentiated: Callable[..., tuple[Array, Array]], n: int, *first: Any
) -> tuple[Program, list[NDArray[Any]]]:
    """Return the program and the constants of a function that gives a value and its derivatives in n weights.

    `first` are the shapes of any arguments before the weights.
    """

    def folding_constants(*arguments: Array) -> tuple[Array, Array]:
        with jax.ensure_compile_time_eval():  # lets NumPy work on what jax.numpy made of the data
            return differentiated(*arguments)

    shapes = (*first, jax.ShapeDtypeStruct((n,), np.float64))
    with package_settings(), explaining_jax_errors():
        try:
            # JAX caches a trace by the function, so this is a new one.
            return as_program(lambda *arguments: differentiated(*arguments), *shapes)
        except _TRACER_ERRORS:
            return as_program(folding_constants, *shapes)


# Values and derivatives at many weights, and their rounding error, for `probes` and for verification.

_BATCH = 32
_NUMBERS_IN_A_BATCH = 2**20
# Larger data get fewer probes: there, any change of all weights crosses many jumps.
FEW_ROWS = 2000


class Objection(NamedTuple):
    """Why a derivative cannot be taken for an influence. It is not proven where the probes could not run.

    It is partial where they could only drop rows, or only repeat them, and found no fault.
    """

    reason: str
    is_proven: bool
    is_partial: bool = False


class RoundingNoise(NamedTuple):
    """How far rounding moves each entry of the value, and its derivatives (as a root sum of squares)."""

    value: Floats
    derivatives: Floats
    in_float32: bool


@lru_cache(maxsize=256)
def _batched(program: Program) -> Callable[..., Any]:
    return float64_program(jax.vmap(program, in_axes=(None, 0)))


def _largest_finite(sizes: Floats) -> Floats:
    return np.max(sizes, 0, initial=0, where=np.isfinite(sizes))


class DifferentiatedFunction:
    """A function of n weights, with its values and Jacobians at many weights at a time.

    A unit is a row, or a cluster if `cluster` numbers each row's cluster from 0.
    """

    def __init__(self, value_at: Callable[[Array], Array], n: int, cluster: Indices | None = None) -> None:
        self.value_at = value_at
        self.n = n
        self.unit_of_row = np.arange(n) if cluster is None else cluster
        self.n_units = int(self.unit_of_row.max()) + 1
        self.traced = None
        with suppress(NotTraceableError):  # an `if` on the weights still works, one call at a time
            self.traced = trace(partial(value_and_jacobian, value_at), n)

    def batches(self, weights: Iterable[Floats]) -> Iterator[tuple[Floats, Floats]]:
        """Yield the value and the Jacobian for each vector of the rows' weights."""
        if self.traced is None:
            for vector in weights:
                with package_settings(), explaining_jax_errors():
                    on_device = value_and_jacobian(self.value_at, jnp.asarray(vector))
                    value, jacobian = jax.tree.map(np.asarray, on_device)
                yield value, jacobian
            return
        program, constants = self.traced
        waiting = iter(weights)
        size = max(1, min(_BATCH, _NUMBERS_IN_A_BATCH // program.memory))
        while batch := list(itertools.islice(waiting, size)):
            padding = [batch[0]] * (size - len(batch))  # one shape needs one compilation
            with explaining_jax_errors():
                values, jacobians = _batched(program)(constants, np.stack(batch + padding))
            yield from zip(values[: len(batch)], jacobians, strict=False)

    def at(self, weights: Floats) -> tuple[Floats, Floats]:
        return next(self.batches([weights]))

    @cached_property
    def at_unit_weights(self) -> tuple[Floats, Floats]:
        return self.at(np.ones(self.n))

    def by_unit(self, jacobian: Floats) -> Floats:
        """Sum the derivatives within each unit."""
        sums = [np.bincount(self.unit_of_row, entry) for entry in jacobian.reshape(-1, self.n)]
        return np.reshape(sums, (*jacobian.shape[:-1], self.n_units))

    def random_direction(self, generator: np.random.Generator) -> Floats:
        """A normal number for each unit, given to all its rows."""
        return generator.standard_normal(self.n_units)[self.unit_of_row]

    @property
    def size(self) -> Floats:
        """A first measure of the terms that make up each entry. It misses those that cancel."""
        estimate, jacobian = self.at_unit_weights
        return np.abs(estimate) + np.abs(jacobian).sum(-1)

    def _along(self, start: Floats, step: Floats) -> tuple[Floats, Floats]:
        n_points = _BATCH if self.traced is not None and self.n <= FEW_ROWS else 12
        values, jacobians = zip(*self.batches(start + point * step for point in range(n_points)), strict=True)
        return np.array(values), np.array([self.by_unit(jacobian) for jacobian in jacobians])

    @cached_property
    @np.errstate(all="ignore")
    def noise(self) -> RoundingNoise:
        """Over steps too short to bend or to cross a jump, all that is not a straight line is rounding.

        This is measured because the estimate's unit is unknown, and need not be that of the data.
        """
        generator = np.random.default_rng(2)
        start = np.exp(0.01 * self.random_direction(generator))  # equal weights often lie on a kink or a jump
        direction = self.random_direction(generator)
        values, jacobians = self._along(start, 1e-11 * direction)
        slope = np.linalg.norm(jacobians[0], axis=-1)
        is_steady = np.linalg.norm(jacobians[1] - jacobians[0], axis=-1) < 1e-3 * slope
        should_move = is_steady & (1e-11 * slope > 1e-14 * np.abs(values[0]))
        stands_still = np.mean(np.diff(values, axis=0) == 0, 0) > 0.9
        in_float32 = bool(np.any(should_move & stands_still))
        if in_float32:
            values, jacobians = self._along(start, 1e-6 * direction)
        return RoundingNoise(
            value=_largest_finite(np.abs(np.diff(values, 2, axis=0))),
            derivatives=_largest_finite(np.linalg.norm(np.diff(jacobians, 2, axis=0), axis=-1)),
            in_float32=in_float32,
        )

    @property
    def rounding(self) -> Floats:
        """A change of the value up to this may be rounding."""
        noise = self.noise
        # Each derivative is rounded at the size of one unit's term, and the value at that of all their terms.
        measured = noise.value + np.sqrt(self.n_units) * noise.derivatives
        # Other weights may round worse. float32 leaves little room between that and a true change.
        margin = 4 if noise.in_float32 else 50
        return 1e-13 * self.size + margin * measured
