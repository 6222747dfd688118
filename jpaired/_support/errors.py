"""The package's exceptions, its warning, and the error for an optional dependency that is missing."""

import importlib
from collections.abc import Sequence
from types import ModuleType
from typing import Any


class InputError(ValueError):
    """The error for data or an option that cannot be used. The message names the cause and the cure.

    >>> import jpaired as jp
    >>> try:
    ...     jp.rte(jp.datasets.load("leukemia"), tau=-15)
    ... except jp.InputError as error:
    ...     print(error)
    tau must be greater than 0, not -15.
    """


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
    """The warning for a note that should be seen at once: most doubts about a result, and options with no effect.

    >>> import warnings, jpaired as jp
    >>> trial = jp.datasets.load("leukemia")
    >>> with warnings.catch_warnings(record=True, action="always", category=jp.AnalysisWarning) as caught:
    ...     pairs = jp.Pairs(trial.time1, trial.time2, event2=trial.event2, ids=["A"] * 21)
    >>> caught[0].category.__name__, pairs.notes[0].kind
    ('AnalysisWarning', 'repeated_ids')
    """


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs the '{extra}' extra. Install it with: pip install \"jpaired[{extra}]\" "
            f'(from a checkout: pip install ".[{extra}]").'
        ) from None
