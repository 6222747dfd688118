"""A traced function as a program and its constants, so that equal programs share their compiled code.

All that rests on JAX's inner representation of programs is in this file. Where that is not as expected, each function
is a program of its own, which gives the same results and is compiled on every call.
"""

import hashlib
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

# These also hold a rule of differentiation. That has already been applied, and only the call itself is left to run.
_CALLS_WITH_RULES = ("custom_jvp_call", "custom_vjp_call")


@dataclass(frozen=True)
class Program:
    """Callable as (constants, *arguments), and not to be differentiated. `memory` is the size of its largest array."""

    key: Hashable
    run: Callable[..., Any] = field(compare=False)
    memory: int = field(compare=False)

    def __call__(self, constants: Sequence[Any], *arguments: Any) -> Any:
        return self.run(constants, *arguments)


def _internals() -> Any:
    from jax.extend import core

    return core


def _is_random_key(value: Any) -> bool:
    return hasattr(value, "dtype") and jnp.issubdtype(value.dtype, jax.dtypes.prng_key)


def _as_numpy(value: Any) -> NDArray[Any]:
    return np.asarray(jax.random.key_data(value) if _is_random_key(value) else value)


# The key by which programs are compared.


class _Key:
    """All that decides what a program computes. What cannot be spelled out is held, and compared by equality."""

    def __init__(self) -> None:
        self._digest = hashlib.sha256()
        self._held: list[Hashable] = []
        self._core = _internals()

    def finished(self) -> tuple[bytes, tuple[Hashable, ...]]:
        return self._digest.digest(), tuple(self._held)

    def _write(self, text: str) -> None:
        self._digest.update(f"{len(text)}:{text}".encode())

    def _add_array(self, value: Any) -> None:
        array = _as_numpy(value)
        self._write(f"{getattr(value, 'dtype', array.dtype)}{array.shape}")
        self._digest.update(array.tobytes())

    def add(self, value: Any) -> None:
        if isinstance(value, self._core.ClosedJaxpr | self._core.Jaxpr):
            for constant in getattr(value, "consts", ()):
                self._add_array(constant)
            digest, held = _key_of_steps(getattr(value, "jaxpr", value))
            self._digest.update(digest)
            self._held += held
        elif isinstance(value, tuple | list):
            self._write(f"({len(value)}")
            for item in value:
                self.add(item)
        elif value is None or isinstance(value, str | int | float | np.dtype):
            self._write(repr(value))
        elif isinstance(value, np.ndarray | np.generic):
            self._add_array(value)
        elif getattr(value, "is_pure", False):
            self._write("one of our own batching rules")
        else:
            self._write("held")
            self._held.append(value if isinstance(value, Hashable) else object())

    def add_steps(self, jaxpr: Any) -> None:
        numbers: dict[Any, int] = {}

        def define(variables: Sequence[Any]) -> None:
            self._write(f"define {len(variables)}")
            for variable in variables:
                numbers[variable] = len(numbers)
                self._write(f"{variable.aval.shape}{variable.aval.dtype}")

        def use(operands: Sequence[Any]) -> None:
            self._write(f"use {len(operands)}")
            for operand in operands:
                if isinstance(operand, self._core.Literal):
                    self._add_array(np.asarray(operand.val, operand.aval.dtype))
                else:
                    self._write(str(numbers[operand]))

        define([*jaxpr.constvars, *jaxpr.invars])
        for step in jaxpr.eqns:
            self._write(step.primitive.name)
            self._held.append(step.primitive)
            if step.primitive.name in _CALLS_WITH_RULES:
                self.add(step.params["call_jaxpr"])
            else:
                self.add(sorted(step.params.items()))
            self.add(getattr(step.ctx, "threefry_partitionable", None))
            use(step.invars)
            define(step.outvars)
        use(jaxpr.outvars)


# JAX keeps the programs of its own functions, so the same ones come again and again.
_keys: WeakKeyDictionary[Any, tuple[bytes, tuple[Hashable, ...]]] = WeakKeyDictionary()


def _key_of_steps(jaxpr: Any) -> tuple[bytes, tuple[Hashable, ...]]:
    if jaxpr not in _keys:
        key = _Key()
        key.add_steps(jaxpr)
        _keys[jaxpr] = key.finished()
    return _keys[jaxpr]


# From a traced function to a program without its data.


def _array_sizes(jaxpr: Any) -> Iterator[int]:
    for variable in jaxpr.invars:
        yield math.prod(variable.aval.shape)
    for step in jaxpr.eqns:
        for variable in step.outvars:
            yield math.prod(variable.aval.shape)
        for parameter in step.params.values():
            inner = getattr(parameter, "jaxpr", parameter)
            if isinstance(inner, _internals().Jaxpr):
                yield from _array_sizes(inner)


class _WithDataAsInputs:
    """A program's steps, with all that may come from the data turned into inputs.

    That is its constants, those of a jitted helper that closes over data, and single numbers such as `time.max()`.
    """

    def __init__(self, closed: Any) -> None:
        self._core = _internals()
        self._inputs: list[Any] = []
        self._steps: list[Any] = []
        self.values: list[Any] = []
        arguments = [self._core.Var(variable.aval) for variable in closed.jaxpr.invars]
        outputs = self._copy(closed, arguments)
        about = closed.jaxpr.debug_info._replace(arg_names=None)
        inputs = [*self._inputs, *arguments]
        is_high = closed.jaxpr.is_high
        jaxpr = self._core.Jaxpr([], inputs, outputs, self._steps, closed.jaxpr.effects, about, is_high)
        self.closed = self._core.ClosedJaxpr(jaxpr, [])

    def _input(self, aval: Any, value: Any) -> Any:
        self._inputs.append(self._core.Var(aval))
        self.values.append(value)
        return self._inputs[-1]

    def _copy(self, closed: Any, arguments: Sequence[Any]) -> list[Any]:
        jaxpr = closed.jaxpr
        new = dict(zip(jaxpr.invars, arguments, strict=True))
        for variable, value in zip(jaxpr.constvars, closed.consts, strict=True):
            new[variable] = self._input(variable.aval, value)

        def operand(old: Any) -> Any:
            if not isinstance(old, self._core.Literal):
                return new[old]
            if old.aval.dtype.kind in "fi":
                return self._input(old.aval, np.asarray(old.val, old.aval.dtype))
            return old

        for step in jaxpr.eqns:
            operands = [operand(old) for old in step.invars]
            if step.primitive.name == "jit" and step.params["jaxpr"].consts:
                results = self._copy(step.params["jaxpr"], operands)
            else:
                results = [self._core.Var(variable.aval) for variable in step.outvars]
                self._steps.append(step.replace(invars=operands, outvars=results))
            new.update(zip(step.outvars, results, strict=True))
        return [operand(old) for old in jaxpr.outvars]


def _in_basic_steps(closed: Any) -> Any:
    """Newer releases of JAX keep some steps, such as a root, as Python objects that are never equal."""
    if not closed.jaxpr.is_high:
        return closed
    shapes = [jax.ShapeDtypeStruct(aval.shape, aval.dtype) for aval in closed.in_avals]
    traced: Any = jax.jit(_internals().jaxpr_as_fun(closed)).trace(*shapes)
    return traced.lojax.jaxpr


def _shared_program(closed: Any, outputs: Any) -> tuple[Program, list[NDArray[Any]]]:
    core = _internals()
    opened = _WithDataAsInputs(closed)
    values = opened.values
    closed = _in_basic_steps(opened.closed)
    evaluate = core.jaxpr_as_fun(closed)
    key_kinds = [jax.random.key_impl(value) if _is_random_key(value) else None for value in values]
    structure = jax.tree.structure(outputs)

    def run(constants: Sequence[Any], *arguments: Any) -> Any:
        inputs = []
        for constant, kind in zip(constants, key_kinds, strict=True):
            inputs.append(constant if kind is None else jax.random.wrap_key_data(constant, impl=kind))
        return jax.tree.unflatten(structure, evaluate(*inputs, *jax.tree.leaves(arguments)))

    key = _Key()
    key.add([closed, structure])
    return Program(key.finished(), run, max(_array_sizes(closed.jaxpr))), [_as_numpy(value) for value in values]


def as_program(function: Callable[..., Any], *shapes: Any) -> tuple[Program, list[NDArray[Any]]]:
    """Return the program and its constants. `function` must hold its derivatives, so that their rules are compared."""
    closed, outputs = jax.make_jaxpr(function, return_shape=True)(*shapes)
    try:
        program, constants = _shared_program(closed, outputs)
        hash(program)
    except (ImportError, AttributeError, TypeError, KeyError):
        memory = max(math.prod(shape.shape) for shape in jax.tree.leaves((shapes, outputs)))
        return Program(object(), lambda _, *arguments: function(*arguments), memory), []
    return program, constants
