"""Keyword options that several functions share, declared once."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

AnyFunction = TypeVar("AnyFunction", bound=Callable[..., Any])


def takes_options_of(source: Callable[..., Any]) -> Callable[[AnyFunction], AnyFunction]:
    """Show `help` and editors the keyword-only parameters of `source`, in place of a function's `**options`."""
    offered = inspect.signature(source).parameters.values()
    shared = [parameter for parameter in offered if parameter.kind is parameter.KEYWORD_ONLY]

    def decorate(function: AnyFunction) -> AnyFunction:
        signature = inspect.signature(function)
        named = [
            parameter for parameter in signature.parameters.values() if parameter.kind is not parameter.VAR_KEYWORD
        ]
        function.__signature__ = signature.replace(parameters=[*named, *shared])  # type: ignore[attr-defined]
        return function

    return decorate
