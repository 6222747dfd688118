"""The package's exceptions and its warning."""

import importlib
from collections.abc import Sequence
from types import ModuleType
from typing import Any


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the cure."""


class OptionError(InputError):
    """An error that starts with an option's keyword, for which the command line puts its flag."""

    def __init__(self, option: str, problem: str) -> None:
        super().__init__(f"{option} {problem}")
        self.option = option
        self.problem = problem

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.option, self.problem)


class TracedOptionError(OptionError):
    """An option is one of JAX's tracers, where only a plain value can serve."""


class ErrorWithNotes(InputError):
    """An error that is followed by the notes which may explain it."""

    def __init__(self, cause: str, notes: Sequence[str]) -> None:
        super().__init__(" ".join([cause, *notes]))
        self.cause = cause
        self.notes = notes

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.cause, self.notes)


class AnalysisWarning(UserWarning):
    """A note that the user should see at once: most doubts about a result, and options with no effect."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs the '{extra}' extra. Install it with: pip install \"jpaired[{extra}]\" "
            f'(from a checkout: pip install ".[{extra}]").'
        ) from None
