"""Compiled programs kept on disk by name, so that a repeated command neither traces nor lowers them.

JAX's own cache finds a program by its lowered text, which takes most of a second to make. A name serves only a
program that depends on nothing but the package's source and its arguments' shapes.
"""

import hashlib
import os
import pickle
import platform
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jpaired._support.files import write_whole

_SUFFIX = ".program"
_DIGEST_SIZE = 32
_CPU_INFO = Path("/proc/cpuinfo")
_folder: Path | None = None


def keep_programs_in(folder: Path | None) -> None:
    """Only the command line calls this. What the folder holds is run, so nobody else may be able to write to it."""
    global _folder
    _folder = folder


def keeps_programs() -> bool:
    return _folder is not None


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
