"""The JAX settings under which the package's programs run, and the compilation of those that run once."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any

import jax
import numpy as np

from jpaired.resampling import _cpu
from jpaired.resampling.kept_programs import keeps_programs, kept_program, shapes_of

# Up to this many values in an argument, optimising the code takes longer than it can save.
_SMALL = 2**13


@contextmanager
def package_settings() -> Iterator[None]:
    """Use float64, and set aside the switches with which users debug their own code.

    Our programs take NumPy arrays, give infinite statistics by design, and are hopeless without compilation.
    Each setting holds for the calling thread alone.
    """
    with (
        jax.enable_x64(True),
        jax.transfer_guard("allow"),
        jax.debug_infs(False),
        jax.debug_nans(False),
        jax.disable_jit(False),
    ):
        yield


def usable_devices() -> list[Any]:
    """Return the device or platform that `jax.default_device` names, or else all local devices."""
    chosen = jax.config.values["jax_default_device"]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def float64_program(function: Callable[..., Any], name: str | None = None) -> Callable[..., Any]:
    """Jit a function of NumPy arrays. It runs in float64 and returns NumPy arrays.

    A function that is wholly the package's own may have a `name`, under which commands keep its compiled code.
    """
    executables: dict[tuple[Any, ...], Any] = {}

    @cache
    def jitted(quickly: bool) -> Any:
        if quickly:
            return jax.jit(function, compiler_options=_cpu.accepted(*_cpu.QUICK_COMPILATION))
        return jax.jit(function)

    def program_for(arguments: tuple[Any, ...]) -> Any:
        device = usable_devices()[0]
        largest = max(np.size(leaf) for leaf in jax.tree.leaves(arguments))
        quickly = largest <= _SMALL and device.platform == "cpu"
        if name is None or not keeps_programs():
            return jitted(quickly)
        key = (device, shapes_of(arguments))
        if key not in executables:
            executables[key] = kept_program(
                name, arguments, device, lambda: jitted(quickly).lower(*arguments).compile()
            )
        return executables[key]

    @wraps(function)
    def call(*arguments: Any) -> Any:
        with package_settings():
            return jax.tree.map(np.asarray, program_for(arguments)(*arguments))

    return call


def named_float64_program(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same, for a function at the top level of one of the package's modules."""
    return float64_program(function, f"{function.__module__}.{function.__qualname__}")
