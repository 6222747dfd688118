"""A user's function of pairs and weights, with what the package cannot see of it."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from jax import Array

from jpaired._support import checks
from jpaired._support.errors import InputError, OptionError
from jpaired.data import Pairs

_STARRED = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
_TRANSFORMS = ("identity", "log", "logit")


def _name_of(function: Any) -> str:
    while isinstance(function, partial) and not hasattr(function, "__name__"):
        function = function.func
    return str(getattr(function, "__name__", "functional")).strip("<>")


def _checked_sides(sides: object) -> dict[str, str]:
    if sides is None:
        return {}
    if not isinstance(sides, Mapping) or not all(isinstance(name, str) for name in (*sides, *sides.values())):
        raise OptionError("sides", f'must be a dict of covariates\' names, such as {{"x1": "x2"}}, not {sides!r}.')
    names = [*sides, *sides.values()]
    if len(set(names)) < len(names):
        raise OptionError("sides", "must name each covariate once: that of the first time, then that of the second.")
    return dict(sides)


class Functional:
    """A function of (pairs, weights) with its options, for wherever a measure's name is taken.

    A plain function serves there too. This is for one that needs any of these:

    Args:
        sides: covariates that change sides with the times, as {that of the first time: that of the second}.
        transform: test on the "identity", "log" or "logit" scale.
        name: what results call it. None is the function's `__name__`.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        sides: Mapping[str, str] | None = None,
        transform: str = "identity",
        name: str | None = None,
    ) -> None:
        if not callable(function):
            raise InputError(f"functional must be a function of (pairs, weights), not {type(function).__name__}.")
        self.sides = _checked_sides(sides)
        self.transform = checks.choice("transform", transform, _TRANSFORMS)
        self.__name__ = _name_of(function) if name is None else str(name)
        self.function: Callable[..., Any] = function
        if isinstance(function, Functional):
            self.function = function.function
            self.sides = self.sides or function.sides
            if transform == "identity":
                self.transform = function.transform

    def __call__(self, pairs: Pairs, weights: Array, **parameters: Any) -> Any:
        return self.function(pairs, weights, **parameters)

    def __repr__(self) -> str:
        return f"<Functional {self.__name__}>"


def fixed_parameters(functional: Functional) -> Mapping[str, Any]:
    return functional.function.keywords if isinstance(functional.function, partial) else {}


def open_parameters(functional: Functional) -> dict[str, bool]:
    """Say which of tau and delta it takes, and whether each has a default. One that `partial` has set stays as set."""
    try:
        parameters = list(inspect.signature(functional.function).parameters.values())
    except (TypeError, ValueError):
        return {}
    fixed = fixed_parameters(functional)
    found = {}
    for parameter in parameters[2:]:
        if parameter.name in ("tau", "delta") and parameter.name not in fixed:
            found[parameter.name] = parameter.default is not parameter.empty
        elif parameter.default is parameter.empty and parameter.kind not in _STARRED:
            raise InputError(
                f"functional has a parameter {parameter.name!r} with no value. Besides pairs and weights, only tau and "
                "delta are given to it; set others with functools.partial."
            )
    return found
