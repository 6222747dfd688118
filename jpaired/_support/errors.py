"""The package's exception and warning."""

import importlib
import warnings
from collections.abc import Iterable
from pathlib import Path
from sys import _getframe
from types import FrameType, ModuleType

_PACKAGE_FOLDER = str(Path(__file__).parent.parent / "_")[:-1]


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the cure."""


class AnalysisWarning(UserWarning):
    """A note that bears on the validity of a result."""


def warn(notes: Iterable[str]) -> None:
    """Issue each note as an AnalysisWarning that points at the user's own line."""
    level = 1
    frame: FrameType | None = _getframe()
    while frame and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    for note in notes:
        warnings.warn(note, AnalysisWarning, stacklevel=level)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs the '{extra}' extra. Install it with: pip install \"jpaired[{extra}]\" "
            f'(from a checkout: pip install ".[{extra}]").'
        ) from None
