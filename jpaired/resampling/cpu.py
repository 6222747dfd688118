"""The CPU tuning that rests on experimental XLA features. Results are the same without it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp

COMPILER_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    # Our threads already fill the cores, and XLA fails on a whole function that it has split.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
# The older emitters compile in half the time. Newer releases of XLA lack them.
OLDER_EMITTERS = ("xla_cpu_use_fusion_emitters", False)
# The library to which XLA hands sums is slow on arrays as small as a block.
NO_LIBRARY_SUMS = ("xla_cpu_experimental_ynn_fusion_type", "")
QUICK_COMPILATION = (("xla_backend_optimization_level", 0), OLDER_EMITTERS)
# Plain loops then compile in about three quarters of the time, and run up to a tenth more slowly.
_HASTY_LOOPS = (("xla_backend_optimization_level", 1), ("xla_cpu_parallel_codegen_split_count", 1))

_in_haste = False
_tuned: ContextVar[bool] = ContextVar("tuned", default=False)


# Compiler options.


def compile_in_haste() -> None:
    """Prefer quick compilation to quick code, in a process that runs one short analysis and compiles in parallel."""
    global _in_haste
    _in_haste = True


def is_in_haste() -> bool:
    return _in_haste


def options_for_loops() -> dict[str, Any]:
    return accepted(*_HASTY_LOOPS) if _in_haste else {}


@cache
def accepted(*options: tuple[str, Any]) -> dict[str, Any]:
    """Drop compiler options from the end until this XLA knows them all."""
    if options:
        try:
            jax.jit(lambda: None, compiler_options=dict(options)).lower().compile()
        except jax.errors.JaxRuntimeError:
            return accepted(*options[:-1])
    return dict(options)


# Nested loops as one compiled function.


@contextmanager
def tuning(wanted: bool) -> Iterator[None]:
    """Say whether the code that is traced within may use the tuning."""
    token = _tuned.set(wanted)
    try:
        yield
    finally:
        _tuned.reset(token)


def is_tuned() -> bool:
    return _tuned.get()


def as_one_function(loops: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
    """Have XLA compile `loops(count, *arrays)` whole, instead of dispatching each small operation."""
    if not _tuned.get():
        return loops
    from jax.experimental.xla_metadata import set_xla_metadata

    def using_every_argument(count: jax.Array, *arrays: Any) -> jax.Array:
        # jaxlib 0.10 aborts if such a function has an unused argument. A count is never negative,
        # but the compiler cannot know that.
        touched = sum(leaf.ravel()[0].astype(count.dtype) for leaf in jax.tree.leaves(arrays))
        return loops(jnp.where(count < 0, touched, count), *arrays)

    def tagged(*arguments: Any) -> jax.Array:
        with tuning(False):  # loops within are part of this function
            result = jax.jit(using_every_argument)(*arguments)
        marked: jax.Array = set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")
        return marked

    return tagged
