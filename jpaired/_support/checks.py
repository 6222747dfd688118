"""Checks of single options, which return plain Python values, and keywords that several functions share."""

import inspect
import math
import numbers
import sys
from collections.abc import Callable, Collection, Iterable
from typing import Any, TypeVar

from jpaired._support.errors import InputError, OptionError, TracedOptionError

MAX_PAIRS = 10**7
MAX_RESAMPLES = 10**8


def is_traced(value: object) -> bool:
    jax = sys.modules.get("jax")  # `--help` must not load it
    return jax is not None and isinstance(value, jax.core.Tracer)


def refuse_traced(name: str, value: object) -> None:
    """Refuse a JAX tracer. Under `jax.grad` it gives up its value without complaint, and its derivative is lost."""
    if is_traced(value):
        raise TracedOptionError(
            name, "is traced by JAX, but nothing here can be differentiated or mapped in it. Give a plain value."
        )


def _scalar(name: str, value: Any) -> Any:
    refuse_traced(name, value)
    return value.item() if getattr(value, "ndim", None) == 0 else value


def number(name: str, value: object, *, infinite: bool = False) -> float:
    value = _scalar(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise OptionError(name, f"must be a number, not {value!r}.")
    if math.isnan(value) or (math.isinf(value) and not infinite):
        raise OptionError(name, f"must be a finite number, not {value}.")
    return float(value)


def positive(name: str, value: object, *, infinite: bool = False) -> float:
    result = number(name, value, infinite=infinite)
    if result <= 0:
        raise OptionError(name, f"must be greater than 0, not {result:g}.")
    return result


def not_negative(name: str, value: object) -> float:
    result = number(name, value)
    if result < 0:
        raise OptionError(name, f"must be 0 or more, not {result:g}.")
    return result


def fraction(name: str, value: object) -> float:
    result = number(name, value)
    if not 0 < result < 1:
        hint = f" For {result:g}%, give {result / 100:g}." if 1 < result < 100 else ""
        raise OptionError(name, f"must lie strictly between 0 and 1, not {result:g}.{hint}")
    return result


def whole_number(name: str, value: object, least: int, most: int) -> int:
    result = number(name, value)
    if not result.is_integer() or not least <= result <= most:
        raise OptionError(name, f"must be a whole number from {least:,} to {most:,}, not {value}.")
    return int(result)


def choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise OptionError(name, f"must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return str(value)


def one_or_more(name: str, value: Any) -> list[Any]:
    value = _scalar(name, value)
    if isinstance(value, str) or not isinstance(value, Iterable):
        return [value]
    values = list(value)
    if not values:
        raise InputError(f"{name} is empty. Give at least one value.")
    return values


def horizons(tau: object, delta: object, tau2: object) -> tuple[float, float, float]:
    """Check the RTE's settings and fill in the default second horizon."""
    first = positive("tau", tau, infinite=True)
    factor = positive("delta", delta)
    second = factor * first if tau2 is None else positive("tau2", tau2, infinite=True)
    if math.isinf(factor * first) and math.isinf(second):
        raise InputError("tau and tau2 cannot both be infinite. Give a finite value for one of them.")
    return first, factor, second


_Function = TypeVar("_Function", bound=Callable[..., Any])


def takes_options_of(source: Callable[..., Any]) -> Callable[[_Function], _Function]:
    """Show `help` and editors the keyword-only parameters of `source`, in place of a function's `**options`."""
    offered = inspect.signature(source).parameters.values()
    shared = [parameter for parameter in offered if parameter.kind is parameter.KEYWORD_ONLY]

    def decorate(function: _Function) -> _Function:
        signature = inspect.signature(function)
        named = [
            parameter for parameter in signature.parameters.values() if parameter.kind is not parameter.VAR_KEYWORD
        ]
        function.__signature__ = signature.replace(parameters=[*named, *shared])  # type: ignore[attr-defined]
        return function

    return decorate
