"""Compile the package's programs in float64, and keep them on disk by name for a repeated command."""

import hashlib
import os
import pickle
import platform
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jpaired._support.files import write_whole
from jpaired.resampling import cpu

# Up to this many values in an argument, optimising the code takes longer than it can save.
_SMALL = 2**13


@contextmanager
def package_settings() -> Iterator[None]:
    """Use float64, and set aside the switches with which users debug their own code.

    Our programs take NumPy arrays, give infinite statistics by design, and are far too slow without compilation.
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
            return jax.jit(function, compiler_options=cpu.accepted(*cpu.QUICK_COMPILATION))
        return jax.jit(function)

    def program_for(arguments: tuple[Any, ...]) -> Any:
        device = usable_devices()[0]
        largest = max(np.size(leaf) for leaf in jax.tree.leaves(arguments))
        quickly = largest <= _SMALL and device.platform == "cpu"
        if name is None or _folder is None:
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
    """Return the `float64_program` of a function at the top level of one of our modules, under its own name."""
    return float64_program(function, f"{function.__module__}.{function.__qualname__}")


# Programs on disk. JAX's own cache finds a program by its lowered text, which takes most of a second to make, so
# these go by name. A name serves only a program that depends on nothing but the package's source and its arguments'
# shapes.

_SUFFIX = ".program"
_DIGEST_SIZE = 32
_CPU_INFO = Path("/proc/cpuinfo")
_folder: Path | None = None


def keep_programs_in(folder: Path | None) -> None:
    """Only the command line calls this. What the folder holds is run, so nobody else may be able to write to it."""
    global _folder
    _folder = folder


def _processor() -> list[str]:
    """Describe the instructions that compiled code may use. Machines that share a home folder can differ in them."""
    try:
        lines = _CPU_INFO.read_text().splitlines()
    except OSError:  # not Linux
        return [platform.machine(), platform.processor(), platform.node(), repr(np.show_config("dicts"))]
    features = {line for line in lines if line.lower().startswith(("flags", "features", "isa"))}
    return [platform.machine(), *sorted(features or {platform.node()})]


@cache
def surroundings() -> str:
    """Digest the source, the processor, the libraries' versions and their environment variables."""
    from jaxlib.version import __version__ as of_jaxlib

    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    versions = (sys.version, jax.__version__, of_jaxlib, np.__version__)
    digest = hashlib.sha256(repr((versions, settings, _processor())).encode())
    for path in sorted(Path(__file__).parent.parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def shapes_of(arguments: Any) -> tuple[Any, ...]:
    leaves, structure = jax.tree.flatten(arguments)
    return structure, *((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)


def _loaded(stored: bytes, device: Any) -> Any:
    from jax.experimental.serialize_executable import deserialize_and_load

    code, in_tree, out_tree = pickle.loads(stored)
    return deserialize_and_load(code, in_tree, out_tree, backend=device.client, execution_devices=[device])


def _read(path: Path, device: Any) -> Any:
    content = path.read_bytes()
    stored = content[_DIGEST_SIZE:]
    if hashlib.sha256(stored).digest() != content[:_DIGEST_SIZE]:
        for entry in path.parent.glob("*-cache"):  # JAX must compile afresh, for the file to be replaced
            entry.unlink(missing_ok=True)
        raise ValueError("The file is damaged.")
    return _loaded(stored, device)


def _write(path: Path, executable: Any, arguments: Any, device: Any) -> None:
    """What came from JAX's own cache is serialized without its code, and fails only when it runs. So try it first."""
    from jax.experimental.serialize_executable import serialize

    stored = pickle.dumps(serialize(executable))
    jax.device_get(_loaded(stored, device)(*arguments))
    write_whole(path, hashlib.sha256(stored).digest() + stored)


def kept_program(name: str | None, arguments: Any, device: Any, build: Callable[[], Any]) -> Any:
    """Return the executable that `build` compiles for these arguments. Any trouble with the folder costs only time."""
    if name is None or _folder is None or device.platform != "cpu":
        return build()
    key = repr((surroundings(), name, shapes_of(arguments), device.id))
    path = _folder / (hashlib.sha256(key.encode()).hexdigest() + _SUFFIX)
    with suppress(Exception):
        return _read(path, device)
    executable = build()
    with suppress(Exception):
        _write(path, executable, arguments, device)
    return executable
