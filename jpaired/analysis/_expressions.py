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
from jpaired.columns.checked import label_text

Lookup = Callable[[str], NDArray[Any]]

_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    name: getattr(np, name) for name in ("log", "log2", "log10", "exp", "sqrt", "abs")
}
_FUNCTIONS["I"] = np.asarray
_FACTOR_MAKERS = ("factor", "as.factor", "relevel", "C")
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


class Variable(NamedTuple):
    """`aliases` maps the plain names in the tree to the columns that they stand for."""

    tree: ast.expr
    aliases: Mapping[str, str]

    def _text(self, node: ast.expr) -> str:
        return re.sub(r"\w+", lambda word: self.aliases.get(word[0], word[0]), ast.unparse(node).replace(" ** ", "^"))

    def _factor_of(self) -> tuple[ast.expr, str | None] | None:
        """Return what is made a factor, and the reference level: the one constant among the other arguments."""
        node, levels = self.tree, []
        while isinstance(node, ast.Call) and node.args and ast.unparse(node.func) in _FACTOR_MAKERS:
            for own in (*node.args[1:], *(keyword.value for keyword in node.keywords)):
                if isinstance(own, ast.Call) and ast.unparse(own.func) in ("contr.treatment", "Treatment"):
                    [own, *_] = [*own.args, *(keyword.value for keyword in own.keywords), own]
                if not isinstance(own, ast.Constant):
                    self._refuse(own)
                levels.append(label_text(own.value))
            node = node.args[0]
        return None if node is self.tree else (node, next(iter(levels), None))

    @property
    def name(self) -> str:
        return self._text((self._factor_of() or [self.tree])[0])

    @property
    def is_factor(self) -> bool:
        return self._factor_of() is not None

    @property
    def reference(self) -> str | None:
        return (self._factor_of() or (None, None))[1]

    def _refuse(self, node: ast.expr) -> NoReturn:
        raise InputError(
            f"The formula cannot use {self._text(node)}. It may have columns, {', '.join(list(_FUNCTIONS)[:-1])}, "
            'I(arithmetic), factor(x) and relevel(x, ref="level"). Put a name with spaces or signs in `backticks`.'
        )

    def _evaluate(self, node: ast.expr, lookup: Lookup) -> Any:
        def numbers(*nodes: ast.expr) -> list[Any]:
            values = [np.asarray(self._evaluate(own, lookup)) for own in nodes]
            if any(own.dtype.kind not in "biuf" for own in values):
                raise InputError(f"{self._text(node)} in the formula needs numbers, but has text. Check its columns.")
            return [own.astype(np.float64) for own in values]

        match node:
            case ast.Constant(value=int() | float() | str() as value):
                return value
            case ast.Name() | ast.Attribute() if re.fullmatch(r"[\w.]+", name := ast.unparse(node)):
                return lookup(self.aliases.get(name, name))
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
                return self._evaluate(argument, lookup) if name == "I" else _FUNCTIONS[name](*numbers(argument))
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -numbers(operand)[0]
            case ast.Compare(left=left, ops=[ast.Eq() | ast.NotEq() as sign], comparators=[right]):
                return _OPERATORS[type(sign)](self._evaluate(left, lookup), self._evaluate(right, lookup))
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](*numbers(left, right))
        return self._refuse(node)

    @np.errstate(all="ignore")
    def values(self, lookup: Lookup) -> NDArray[Any]:
        return np.asarray(self._evaluate((self._factor_of() or [self.tree])[0], lookup))

    def columns(self) -> list[str]:
        names: list[str] = []

        def noting(name: str) -> NDArray[Any]:
            names.append(name)
            return np.ones(1)

        self.values(noting)
        return names
