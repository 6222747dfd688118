"""Compile a function that runs once on the data, as opposed to once for each resample."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import jax
import numpy as np

from jpaired.resampling import _cpu
from jpaired.resampling._settings import own_settings, usable_devices

# Up to this many values in an argument, optimising the code takes longer than it can save.
_SMALL = 2**13


def float64_program(function: Callable[..., Any]) -> Callable[..., Any]:
    """Jit a function of NumPy arrays. It runs in float64 and returns NumPy arrays."""

    @cache
    def jitted(quickly: bool) -> Any:
        return jax.jit(function, compiler_options=_cpu.accepted(*_cpu.QUICK_COMPILATION) if quickly else None)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        small = max(map(np.size, jax.tree.leaves(arguments))) <= _SMALL
        with own_settings():
            return jax.tree.map(np.asarray, jitted(small and usable_devices()[0].platform == "cpu")(*arguments))

    return call
