"""Send a study's task to another process, together with the user's functionals.

Python's pickle sends only a function's name, which serves neither a lambda nor a notebook. cloudpickle, which comes
with Dask, sends its code. The task travels as bytes, so that a scheduler never has to load a user's function.
"""

import importlib
import pickle
from types import ModuleType

from jpaired._support.errors import InputError
from jpaired.resampling.compiling import package_settings
from jpaired.simulation._study import StudyTask

_INSTALL = 'A lambda, a closure or a notebook\'s function needs: pip install "jpaired[cluster]".'


def _pickler() -> ModuleType:
    try:
        return importlib.import_module("cloudpickle")
    except ImportError:
        return pickle


def packed(task: StudyTask) -> bytes:
    pickler = _pickler()
    try:
        return pickler.dumps(task)
    except Exception as error:  # the user's objects may refuse in any way
        cure = _INSTALL if pickler is pickle else "It must not refer to an open file, a lock or the like."
        raise InputError(
            f"Cannot send {' or '.join(task.options.functionals)} to the workers ({error}). {cure}"
        ) from error


def unpacked(task: bytes) -> StudyTask:
    try:
        with package_settings():  # or JAX would round a functional's arrays to single precision
            return pickle.loads(task)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"A worker cannot load a functional ({error}). Install its module on every worker, or define it in the "
            f"script that runs the study. {_INSTALL if _pickler() is pickle else ''}".strip()
        ) from error
