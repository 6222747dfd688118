"""A functional as a program of case weights: traced on one data set, or once for many."""

from collections.abc import Callable, Hashable, Mapping
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jpaired._support.arrays import unsort
from jpaired._support.errors import InputError
from jpaired.data.curve import with_traced_data
from jpaired.data.pairs import DataSets, Observations, Pairs, observations, unchecked, with_mirror_images
from jpaired.data.sorting import pair_keys
from jpaired.estimands.autodiff import BoundFunction
from jpaired.estimands.mirror import mirrored_covariates
from jpaired.estimands.programs import Program, as_program
from jpaired.estimands.tracing import checked_value, trace, value_and_jacobian
from jpaired.io.columns import as_objects
from jpaired.resampling.compiling import package_settings
from jpaired.resampling.fast_forms import using_fast_forms
from jpaired.resampling.loops import at

PairsFunction = Callable[[Pairs, Array], Any]
Labels = tuple[Hashable, ...] | None
_Traced = tuple[Any, Any]


def pair_numbers(pairs: Pairs) -> NDArray[np.int64]:
    """Number the pairs by their values. Covariates and groups tell those with equal times apart."""
    columns = [pairs.covariates[name] for name in sorted(pairs.covariates)]
    if pairs.groups is not None:
        columns.append(pairs.groups)
    keys = []
    for column in columns:
        sortable = as_objects([str(cell) for cell in column]) if column.dtype == object else column
        _, codes = np.unique(sortable, return_inverse=True)
        keys.append(codes)
    keys.append(pair_keys(observations(pairs)))  # the last key sorts first
    return unsort(np.arange(len(pairs)), np.lexsort(keys))


def _numbers_in(sets: DataSets) -> NDArray[np.int64]:
    if sets.given:
        return np.stack([pair_numbers(pairs) for pairs in sets.given])
    order = np.argsort(pair_keys(sets.observations), -1, kind="stable")
    return unsort(np.arange(order.shape[-1]), order)


def _entries(found: Any) -> tuple[Array, Labels]:
    """Return what a functional gave as one number or a vector, and the labels of a vector's entries."""
    if not isinstance(found, Mapping):
        value = checked_value(found)
        labels = None if value.ndim == 0 else tuple(range(len(value)))
    else:
        numbers = [checked_value(entry) for entry in found.values()]
        for label, number in zip(found, numbers, strict=True):
            if number.ndim:
                raise InputError(f"functional's entry {label!r} is a vector. Give each number a key of its own.")
        value = jnp.array(numbers, float)
        labels = tuple(found)
    if labels == ():
        raise InputError("functional returns no number at all. Give it at least one entry.")
    return value, labels


def as_vector(function: PairsFunction) -> PairsFunction:
    """Return the function with a dict of numbers turned into a vector."""

    def value_at(pairs: Pairs, weights: Array) -> Array:
        value, _ = _entries(function(pairs, weights))
        return value

    return value_at


def _differentiated(function: PairsFunction, rows: Pairs, entry: Array, weights: Array) -> tuple[Array, Array]:
    """Return the value and the gradient. Of a vector, they are those of one `entry`."""

    def value_at(weights: Array) -> Array:
        value = checked_value(function(rows, weights))
        return at(value, entry) if value.ndim else value

    return value_and_jacobian(value_at, weights)


def _fast(function: PairsFunction, rows: Pairs, entry: Array, weights: Array) -> tuple[Array, Array]:
    with using_fast_forms():
        return _differentiated(function, rows, entry, weights)


def _bound(
    traced: _Traced, in_fast_forms: Callable[[], _Traced], numbers: NDArray[np.int64], memory: int
) -> BoundFunction:
    @cache
    def quickest() -> _Traced:
        try:
            return in_fast_forms()
        except Exception:  # JAX cannot take the faster forms through every transformation, and the plain ones serve
            return traced

    function, arrays = traced
    everyone = np.ones(numbers.shape, bool)
    return BoundFunction(
        function=function,
        arrays=arrays,
        order=np.broadcast_to(np.arange(numbers.shape[-1]), numbers.shape),
        number=numbers,
        real=everyone,
        moves=everyone,
        memory=memory,
        in_fast_forms=quickest,
    )


@lru_cache(maxsize=256)
def _with_argument_among_arrays(program: Program) -> Callable[[Any, Array], tuple[Array, Array]]:
    def run(arrays: Any, weights: Array) -> tuple[Array, Array]:
        constants, argument = arrays
        return program(constants, argument, weights)

    return run


class TracedOnPairs:
    """A functional traced on one data set. `rows` are the pairs, perhaps with their mirror images.

    `labels` name the entries of a vector or a dict, and are None for one number. An entry's number is an argument of
    the program, so that one trace and one compilation serve them all.
    """

    def __init__(self, function: PairsFunction, pairs: Pairs, rows: Pairs) -> None:
        self.labels: Labels = None
        self._function = function
        self._rows = rows
        self._numbers = pair_numbers(pairs)[None]
        self._plain = self._trace(_differentiated)
        self._in_fast_forms = cache(partial(self._trace, _fast))

    def _value(self, rows: Pairs, weights: Array) -> Array:
        value, self.labels = _entries(self._function(rows, weights))
        return value

    def _trace(self, differentiate: Callable[..., Any]) -> tuple[Program, list[NDArray[Any]]]:
        entry = jax.ShapeDtypeStruct((), np.int64)
        return trace(partial(differentiate, self._value, self._rows), len(self._rows), entry)

    def bind(self, entry: int) -> BoundFunction:
        def at_entry(program: Program, constants: list[NDArray[Any]]) -> _Traced:
            return _with_argument_among_arrays(program), ([constant[None] for constant in constants], np.array([entry]))

        program, constants = self._plain
        return _bound(
            at_entry(program, constants), lambda: at_entry(*self._in_fast_forms()), self._numbers, program.memory
        )


# Many data sets in one program, as a simulation needs.


class _Columns(NamedTuple):
    """What of some data sets can be a program's argument."""

    observations: Observations
    covariates: dict[str, NDArray[np.float64]]


def _columns_of(sets: DataSets, mirror: tuple[float, Mapping[str, str]] | None) -> _Columns:
    covariates = {}
    if sets.given:
        for name, values in sets.given[0].covariates.items():
            if values.dtype != object:
                covariates[name] = np.stack([pairs.covariates[name] for pairs in sets.given])
    if mirror is None:
        return _Columns(sets.observations, covariates)
    delta, sides = mirror
    return _Columns(with_mirror_images(sets.observations, delta), mirrored_covariates(covariates, sides))


class _Unknowable:
    """Stands for labels and text, which a program cannot take. Any use fails, also those that every object allows."""

    def _fail(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("Labels and text are unknown in a program for many data sets.")

    __eq__ = __ne__ = __hash__ = __bool__ = __str__ = __repr__ = __array__ = _fail


class TracedOnce:
    """A functional traced with the data as arguments. That fails where it applies NumPy to them, or reads text."""

    def __init__(self, function: PairsFunction, sets: DataSets, mirror: tuple[float, Mapping[str, str]] | None) -> None:
        self._function = function
        self._mirror = mirror
        self._like = sets.pairs(0)
        self._shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), _columns_of(sets, mirror))
        self._plain = self._trace(_differentiated)
        self._in_fast_forms = cache(partial(self._trace, _fast))

    def _trace(self, differentiate: Callable[..., Any]) -> tuple[Program, list[NDArray[Any]]]:
        def of_data(columns: _Columns, weights: Array) -> Any:
            like = self._like
            labels = {name: _Unknowable() for name in ("ids", "groups", "clusters") if getattr(like, name) is not None}
            covariates = {name: columns.covariates.get(name, _Unknowable()) for name in like.covariates}
            rows = unchecked(like, **columns.observations._asdict(), **labels, covariates=covariates)
            with with_traced_data():
                return differentiate(self._function, rows, 0, weights)

        weights = jax.ShapeDtypeStruct(self._shapes.observations.time1.shape, np.float64)
        with package_settings():
            return as_program(of_data, self._shapes, weights)

    def bind(self, sets: DataSets) -> BoundFunction:
        columns = _columns_of(sets, self._mirror)

        def with_data(program: Program, constants: list[NDArray[Any]]) -> _Traced:
            for_each_set = [np.broadcast_to(constant, (len(sets), *constant.shape)) for constant in constants]
            return _with_argument_among_arrays(program), (for_each_set, columns)

        program, constants = self._plain
        return _bound(
            with_data(program, constants), lambda: with_data(*self._in_fast_forms()), _numbers_in(sets), program.memory
        )
