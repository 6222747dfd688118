"""Keyword options that several functions share, declared once."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

AnyFunction = TypeVar("AnyFunction", bound=Callable[..., Any])


def takes_options_of(source: Callable[..., Any]) -> Callable[[AnyFunction], AnyFunction]:
    """Show `help` and editors the keyword-only parameters of `source`, in place of a function's `**options`."""
    shared = [own for own in inspect.signature(source).parameters.values() if own.kind is own.KEYWORD_ONLY]

    def decorate(function: AnyFunction) -> AnyFunction:
        signature = inspect.signature(function)
        parameters = [*list(signature.parameters.values())[:-1], *shared]
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        return function

    return decorate
