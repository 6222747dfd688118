"""The JAX settings under which the package's own programs run."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax


@contextmanager
def own_settings() -> Iterator[None]:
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
