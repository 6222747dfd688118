"""The JAX settings under which the package's programs run, and the compilation of those that run once."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any

import jax
import numpy as np

from jpaired.resampling import _cpu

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
    return jax.local_devices(backend=chosen) if chosen is None or isinstance(chosen, str) else [chosen]


def float64_program(function: Callable[..., Any]) -> Callable[..., Any]:
    """Jit a function of NumPy arrays. It runs in float64 and returns NumPy arrays."""

    @cache
    def jitted(quickly: bool) -> Any:
        return jax.jit(function, compiler_options=_cpu.accepted(*_cpu.QUICK_COMPILATION) if quickly else None)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        small = max(map(np.size, jax.tree.leaves(arguments))) <= _SMALL
        with package_settings():
            return jax.tree.map(np.asarray, jitted(small and usable_devices()[0].platform == "cpu")(*arguments))

    return call
