"""Process-wide settings, which only the command line may touch: warnings, logs, garbage collection, JAX's cache."""

import gc
import logging
import os
import stat
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from jpaired._support.errors import AnalysisWarning, import_extra
from jpaired._support.files import PARTIAL_SUFFIX

_CACHE_TROUBLE = "persistent compilation cache"
_NAME_LENGTH = 12
_MOST_FOLDERS = 8
_MOST_IDLE_SECONDS = 30 * 24 * 3600


def _is_entry(path: Path) -> bool:
    return path.is_file() and path.name.endswith((".program", "-cache", "-atime", ".lockfile", PARTIAL_SUFFIX))


def _others_can_write(folder: Path) -> bool:
    status = folder.stat()
    if os.name != "posix":
        return False
    return status.st_uid != os.getuid() or bool(status.st_mode & (stat.S_IWGRP | stat.S_IWOTH))


def _remove_idle_folders(cache: Path) -> None:
    """Keep only the cache folders that were used last. The user may have chosen a place that holds other files too."""
    folders = [path for path in cache.glob("[0-9a-f]" * _NAME_LENGTH) if path.is_dir() and not path.is_symlink()]
    folders = [folder for folder in folders if all(map(_is_entry, folder.iterdir()))]
    folders.sort(key=os.path.getmtime, reverse=True)
    for place, folder in enumerate(folders):
        if place >= _MOST_FOLDERS or time.time() - os.path.getmtime(folder) > _MOST_IDLE_SECONDS:
            for entry in folder.iterdir():
                entry.unlink()
            folder.rmdir()


def _private_cache() -> Path | None:
    """JAX runs what it finds in its cache, so use only a folder that nobody else can write to."""
    from platformdirs import user_cache_dir

    from jpaired.resampling.compiling import surroundings

    chosen = os.environ.get("JPAIRED_CACHE_DIR", user_cache_dir("jpaired", appauthor=False))
    if not chosen:
        return None
    # JAX's own entries are kept apart in the same way, since a program that it finds there cannot be kept by name.
    folder = Path(chosen) / surroundings()[:_NAME_LENGTH]
    try:
        for level in (folder.parent, folder):
            level.mkdir(0o700, parents=True, exist_ok=True)
            if _others_can_write(level):
                return None
    except OSError:
        return None
    with suppress(OSError):  # another command may be tidying too
        os.utime(folder)
        _remove_idle_folders(folder.parent)
    return folder


def _mend_cache_on_warning(folder: Path) -> None:
    """Hide JAX's warnings about its cache, and empty the cache if an entry cannot be read."""
    show = warnings.showwarning

    def mend_or_show(message: Warning | str, *details: Any, **more: Any) -> None:
        if _CACHE_TROUBLE not in str(message):
            show(message, *details, **more)
        elif "reading" in str(message):
            # JAX compiles anew, but never replaces a damaged entry.
            with suppress(OSError):
                for entry in folder.glob("*-cache"):
                    entry.unlink()

    warnings.filterwarnings("always", f".*{_CACHE_TROUBLE}")
    warnings.showwarning = mend_or_show


def prepare() -> None:
    """Set up the process for a command, and import JAX. Call it before anything else of the library."""
    # Each command prints its notes itself.
    warnings.simplefilter("ignore", AnalysisWarning)
    # We draw into files alone, and a backend that a notebook passed down may not exist here.
    os.environ["MPLBACKEND"] = "agg"
    # Imports and tracing make many objects and little garbage; collecting less often starts and ends sooner.
    gc.set_threshold(100_000)
    import jax

    gc.freeze()
    if jax.config.values["jax_compilation_cache_dir"]:
        return
    folder = _private_cache()
    if folder is None:
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    _mend_cache_on_warning(folder)
    from jpaired.resampling.compiling import keep_programs_in

    keep_programs_in(folder)


def silence_dask() -> None:
    """Dask logs a traceback for each failure that the command then puts into one sentence."""
    import_extra("distributed", "cluster", "A Dask cluster")  # it sets its loggers' levels when it is imported
    for name in list(logging.root.manager.loggerDict):
        package, _, _ = name.partition(".")
        if package in ("distributed", "tornado", "asyncio"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
