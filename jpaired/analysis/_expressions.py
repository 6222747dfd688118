"""The variables of a formula, such as `age`, `log(age)` or `relevel(site, ref="B")`.

They are read from their syntax tree, so nothing that a user wrote is ever run as code.
"""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError
from jpaired.columns.cells import label_text

Lookup = Callable[[str], NDArray[Any]]

_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
}
_FACTOR_MAKERS = ("factor", "as.factor", "relevel", "C")
_TREATMENT_CONTRASTS = ("contr.treatment", "Treatment")
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}


def _arguments(call: ast.Call) -> list[ast.expr]:
    return [*call.args, *(keyword.value for keyword in call.keywords)]


def _without_contrast(node: ast.expr) -> ast.expr:
    """Of contr.treatment("B"), return the "B"."""
    if isinstance(node, ast.Call) and ast.unparse(node.func) in _TREATMENT_CONTRASTS:
        arguments = _arguments(node)
        if arguments:
            return arguments[0]
    return node


class _Unwrapped(NamedTuple):
    """What is inside the calls that make a factor, if there are any, and the reference level that they name."""

    inner: ast.expr
    reference: str | None


class Variable(NamedTuple):
    """`aliases` maps the plain names in the tree to the columns that they stand for."""

    tree: ast.expr
    aliases: Mapping[str, str]

    def _text(self, node: ast.expr) -> str:
        text = ast.unparse(node).replace(" ** ", "^")
        return re.sub(r"\w+", lambda word: self._column_behind(word.group()), text)

    def _column_behind(self, name: str) -> str:
        return self.aliases.get(name, name)

    def _unwrapped(self) -> _Unwrapped:
        """The reference level is the first constant among the further arguments of the calls."""
        node = self.tree
        reference = None
        while isinstance(node, ast.Call) and node.args and ast.unparse(node.func) in _FACTOR_MAKERS:
            node, *further = _arguments(node)
            for argument in further:
                level = _without_contrast(argument)
                if not isinstance(level, ast.Constant):
                    self._refuse(level)
                if reference is None:
                    reference = label_text(level.value)
        return _Unwrapped(node, reference)

    @property
    def name(self) -> str:
        return self._text(self._unwrapped().inner)

    @property
    def is_factor(self) -> bool:
        return self._unwrapped().inner is not self.tree

    @property
    def reference(self) -> str | None:
        return self._unwrapped().reference

    def _refuse(self, node: ast.expr) -> NoReturn:
        raise InputError(
            f"The formula cannot use {self._text(node)}. It may have columns, {', '.join(_FUNCTIONS)}, "
            'I(arithmetic), factor(x) and relevel(x, ref="level"). Put a name with spaces or signs in `backticks`.'
        )

    def _evaluate(self, node: ast.expr, lookup: Lookup) -> Any:
        def numbers(*operands: ast.expr) -> list[Any]:
            arrays = [np.asarray(self._evaluate(operand, lookup)) for operand in operands]
            if any(array.dtype.kind not in "biuf" for array in arrays):
                raise InputError(f"{self._text(node)} in the formula needs numbers, but has text. Check its columns.")
            return [array.astype(np.float64) for array in arrays]

        match node:
            case ast.Constant(value=int() | float() | str() as value):
                return value
            case ast.Name() | ast.Attribute():  # a name with dots, as R allows, parses as an attribute
                name = ast.unparse(node)
                if re.fullmatch(r"[\w.]+", name):
                    return lookup(self._column_behind(name))
            case ast.Call(func=ast.Name(id="I"), args=[argument], keywords=[]):
                return self._evaluate(argument, lookup)
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
                [array] = numbers(argument)
                return _FUNCTIONS[name](array)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                [array] = numbers(operand)
                return -array
            case ast.Compare(left=left, ops=[ast.Eq() | ast.NotEq() as sign], comparators=[right]):
                # These two compare text as well.
                return _OPERATORS[type(sign)](self._evaluate(left, lookup), self._evaluate(right, lookup))
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](*numbers(left, right))
        return self._refuse(node)

    @np.errstate(all="ignore")
    def values(self, lookup: Lookup) -> NDArray[Any]:
        return np.asarray(self._evaluate(self._unwrapped().inner, lookup))

    def columns(self) -> list[str]:
        """Return the names that an evaluation looks up."""
        names: list[str] = []

        def noting(name: str) -> NDArray[Any]:
            names.append(name)
            return np.ones(1)

        self.values(noting)
        return names
