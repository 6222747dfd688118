"""The variables of a formula: the values of an expression, and its levels as a factor.

An expression such as `log(age)` or `I(site == "lung")` is evaluated from its tree, so nothing that a user wrote is
ever run as code.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import ErrorWithNotes, InputError
from jpaired._support.wording import first_few
from jpaired.io.checked import TRUTH_OF_WORD, in_declared_order, spelling_notes, truths
from jpaired.io.columns import Kind, TypedColumn, as_objects, label_text, quoted
from jpaired.regression.covariates import CovariateTable, labels_as_numbers, labels_of
from jpaired.regression.syntax import BACKTICKS, Binary, ColumnName, Constant, FunctionCall, Tree, Unary, spelled

_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
}
_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}
_CONDITIONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "&": np.logical_and,
    "|": np.logical_or,
}
# The calls that make a factor, each with the keyword of the one further argument that it may have.
_FACTOR_MAKERS = {"factor": "levels", "as.factor": None, "relevel": "ref", "C": "contr"}


# The values of an expression.


def _refuse(tree: Tree) -> NoReturn:
    raise InputError(
        f"The formula cannot use {spelled(tree)}. It may have columns, I(arithmetic or a condition), and these with "
        f"one argument: {', '.join(_FUNCTIONS)}, as.numeric. Around a whole variable it may have factor(x) and "
        f'relevel(x, ref="level"). {BACKTICKS}'
    )


def _listed(tree: Tree) -> tuple[Tree, ...]:
    """Return the items of c(...). Anything else is a list of one."""
    if isinstance(tree, FunctionCall) and tree.function == "c" and tree.arguments:
        return tree.arguments
    return (tree,)


def _operands(tree: Tree) -> tuple[Tree, ...]:
    """Return the expressions directly inside, and refuse what cannot be evaluated."""
    match tree:
        case ColumnName() | Constant():
            return ()
        case Unary(operand=operand):
            return (operand,)
        case Binary("%in%", left, right):
            items = _listed(right)
            if any(_columns_in(item) for item in items):
                raise InputError(f'{spelled(tree)} needs a list of values, as in site %in% c("lung", "colon").')
            return (left, *items)
        case Binary(sign, left, right) if sign != ":":
            return (left, right)
        case FunctionCall("as.numeric", (FunctionCall("as.character", (argument,), ("",)),), ("",)):
            return (argument,)  # R's way to read a factor's labels
        case FunctionCall(function, (argument,), ("",)) if function in ("I", "{", "as.numeric", *_FUNCTIONS):
            return (argument,)
    return _refuse(tree)


def _columns_in(tree: Tree) -> list[str]:
    if isinstance(tree, ColumnName):
        return [tree.name]
    names = []
    for operand in _operands(tree):
        names += _columns_in(operand)
    return names


def _constant_label(constant: Constant) -> str:
    """Spell a constant as R does where it meets text."""
    if isinstance(constant.value, bool):
        return constant.spelling
    return label_text(constant.value)


class _Evaluation:
    """Every value is a typed column with a cell for each row, a constant too."""

    def __init__(self, table: CovariateTable) -> None:
        self._table = table

    def of(self, tree: Tree) -> TypedColumn:
        operands = [self.of(operand) for operand in _operands(tree)]
        match tree:
            case ColumnName(name):
                return self._table.columns[name]
            case FunctionCall(function="I" | "{"):
                return operands[0]
            case Constant(value=str()):
                return self._column(tree, as_objects([tree.value] * self._table.n), Kind.FACTOR)
            case Constant(value=bool()):
                return self._column(tree, np.full(self._table.n, tree.value), Kind.LOGICAL)
            case Unary(sign="!"):
                return self._column(tree, self._known_numbers(tree, operands[0]) == 0, Kind.LOGICAL)
            case Binary(sign) if sign not in _ARITHMETIC:
                return self._column(tree, self._condition(tree, operands), Kind.LOGICAL)
        return self._column(tree, self._arithmetic(tree, operands), Kind.NUMBER)

    def _column(self, tree: Tree, values: NDArray[Any], kind: Kind) -> TypedColumn:
        return TypedColumn(name=spelled(tree), values=values, rows=self._table.rows.numbers, kind=kind)

    def _numbers(self, tree: Tree, operand: TypedColumn) -> NDArray[np.float64]:
        if operand.kind is Kind.LOGICAL:
            return truths(operand).astype(np.float64)
        if operand.kind is Kind.NUMBER:
            return operand.values
        cure = "Check its columns."
        if np.isfinite(labels_as_numbers(operand)).all():
            cure = f"To read its digits as numbers, write as.numeric({operand.name})."
        raise InputError(f"{spelled(tree)} in the formula needs numbers, but {operand.name} is text. {cure}")

    def _known_numbers(self, tree: Tree, operand: TypedColumn) -> NDArray[np.float64]:
        """A condition would turn NaN into false, and so hide it."""
        numbers = self._numbers(tree, operand)
        problem = f"{operand.name} is not a number"
        self._table.rows.refuse(np.isnan(numbers), numbers, problem, "Mend those values, or the formula.")
        return numbers

    def _arithmetic(self, tree: Tree, operands: list[TypedColumn]) -> NDArray[np.float64]:
        if isinstance(tree, Constant):
            return np.full(self._table.n, float(tree.value))
        if isinstance(tree, FunctionCall) and tree.function == "as.numeric" and operands[0].kind is Kind.FACTOR:
            return self._read_labels(operands[0])
        numbers = [self._numbers(tree, operand) for operand in operands]
        match tree:
            case Binary(sign):
                return _ARITHMETIC[sign](*numbers)
            case Unary(sign="-"):
                return -numbers[0]
            case FunctionCall(function) if function in _FUNCTIONS:
                return _FUNCTIONS[function](numbers[0])
        return numbers[0]  # +x and as.numeric(x)

    def _read_labels(self, factor: TypedColumn) -> NDArray[np.float64]:
        numbers = labels_as_numbers(factor)
        cure = "as.numeric reads the labels, and does not number the levels. Mend those values, or leave it out."
        self._table.rows.refuse(np.isnan(numbers), factor.values, f"{factor.name} is not a number", cure)
        return numbers

    def _condition(self, tree: Binary, operands: list[TypedColumn]) -> NDArray[np.bool_]:
        if tree.sign in _CONDITIONS:
            return _CONDITIONS[tree.sign](*[self._known_numbers(tree, operand) for operand in operands])
        left_tree, *right_trees = _operands(tree)
        left, *rights = operands
        is_equal = np.zeros(self._table.n, bool)
        for right_tree, right in zip(right_trees, rights, strict=True):
            if Kind.FACTOR not in (left.kind, right.kind):
                is_equal |= self._known_numbers(tree, left) == self._known_numbers(tree, right)
            elif not _columns_in(right_tree):
                is_equal |= self._has_label(left, right_tree, right)
            elif not _columns_in(left_tree):
                is_equal |= self._has_label(right, left_tree, left)
            else:
                is_equal |= labels_of(left) == labels_of(right)
        return ~is_equal if tree.sign == "!=" else is_equal

    def _has_label(self, column: TypedColumn, tree: Tree, constant: TypedColumn) -> NDArray[np.bool_]:
        """Compare as text. In a fit, a label that the column lacks is taken for a misspelling."""
        if self._table.n == 0:
            return np.zeros(0, bool)
        label = _constant_label(tree) if isinstance(tree, Constant) else labels_of(constant)[0]
        if column.kind is Kind.LOGICAL and label.casefold() in TRUTH_OF_WORD:
            return truths(column) == TRUTH_OF_WORD[label.casefold()]
        labels = labels_of(column)
        known = sorted({*labels, *column.levels})
        if label not in known and not self._table.is_new:
            offered = first_few([quoted(level) for level in known], most=10)
            cause = f"The formula compares {column.name} with {quoted(label)}, which it never is. Use one of {offered}."
            raise ErrorWithNotes(cause, spelling_notes(column.name, known))
        return np.array([cell == label for cell in labels], bool)


@np.errstate(all="ignore")
def evaluate(tree: Tree, table: CovariateTable) -> TypedColumn:
    return _Evaluation(table).of(tree)


# Factors: the calls that make one, and the order of its levels.


class Variable(NamedTuple):
    """One variable of a formula: an expression, without the calls around it that make it a factor.

    `reference` and `order` are the levels that the formula names, in relevel(ref=) and in factor(levels=).
    """

    expression: Tree
    name: str
    columns: list[str]
    is_made_factor: bool
    reference: Constant | None
    order: tuple[Constant, ...]

    @property
    def names_its_reference(self) -> bool:
        return self.reference is not None or bool(self.order)

    def levels(self, column: TypedColumn, order_option: str) -> list[str] | None:
        """Return a factor's levels with the reference first, or None for what is no factor."""
        if column.values.dtype != object and not self.is_made_factor:
            return None
        levels = [label_text(value) for value in np.unique(column.values).tolist()]
        as_in_r = in_declared_order(levels, column.levels)
        if self.order:
            as_in_r = self._in_named_order(column, levels)
        if self.order or order_option == "declared":
            levels = as_in_r
        if self.reference is None:
            return levels
        first = self._reference_level(self.reference, column, as_in_r)
        return sorted(levels, key=lambda level: level != first)

    def _in_named_order(self, column: TypedColumn, levels: list[str]) -> list[str]:
        named = [_level_named(constant, column) for constant in self.order]
        left_out = [quoted(level) for level in levels if level not in named]
        if left_out:
            raise InputError(f"levels= lacks {first_few(left_out, most=10)} of {self.name}. List every level.")
        return sorted(levels, key=named.index)

    def _reference_level(self, reference: Constant, column: TypedColumn, as_in_r: list[str]) -> str:
        level = _level_named(reference, column)
        if level not in as_in_r:
            offered = first_few([quoted(known) for known in as_in_r], most=30)
            raise InputError(f"The reference level of {self.name} must be one of {offered}, not {quoted(level)}.")
        position = reference.value
        if not isinstance(position, bool | str) and 1 <= position <= len(as_in_r):
            at_position = as_in_r[int(position) - 1]
            if at_position != level:
                raise InputError(
                    f"The reference level {level} of {self.name} is ambiguous: R takes a number for a position, and "
                    f'so for level {quoted(at_position)}. Put the level in quotes, as in ref="{level}".'
                )
        return level


def _level_named(constant: Constant, column: TypedColumn) -> str:
    """A logical's levels have several spellings, and the words name them all."""
    label = _constant_label(constant)
    if column.kind is Kind.LOGICAL and label.casefold() in TRUTH_OF_WORD:
        matching = labels_of(column)[truths(column) == TRUTH_OF_WORD[label.casefold()]]
        if len(matching):
            return str(matching[0])
    return label


def _refuse_arguments(call: FunctionCall) -> NoReturn:
    raise InputError(
        f'The formula cannot use {spelled(call)}. Name the reference level as in relevel(x, ref="B"), or all the '
        'levels as in factor(x, levels=c("B", "A")). Other labels and other contrasts are not supported.'
    )


def _constant(tree: Tree, call: FunctionCall) -> Constant:
    match tree:
        case Constant():
            return tree
        case Unary("-", Constant(value=int() | float() as number)):
            return Constant(-number, spelled(tree))
    return _refuse_arguments(call)


def _further_argument(call: FunctionCall) -> Tree | None:
    """Return what a call that makes a factor is given beside its column."""
    keyword = _FACTOR_MAKERS[call.function]
    if call.keywords == ("",) and call.function != "relevel":
        return None
    if keyword is None or call.keywords not in (("", ""), ("", keyword)):
        _refuse_arguments(call)
    return call.arguments[1]


def _base_of_contrast(contrast: Tree, call: FunctionCall) -> Constant:
    """Read the spellings of patsy and formulaic. In R, contr.treatment(3) counts the levels, and names none."""
    match contrast:
        case FunctionCall("contr.treatment", (Constant(value=str()) as level,), ("",)):
            return level
        case FunctionCall("contr.treatment" | "Treatment", (base,), ("base" | "reference",)):
            return _constant(base, call)
        case FunctionCall("Treatment", (base,), ("",)):
            return _constant(base, call)
    return _refuse_arguments(call)


def variable_of(tree: Tree) -> Variable:
    """Return the variable, without the calls that make a factor. The outermost to name a reference or order decides."""
    expression = tree
    reference = None
    order: tuple[Constant, ...] = ()
    while isinstance(expression, FunctionCall) and expression.function in _FACTOR_MAKERS:
        call = expression
        further = _further_argument(call)
        expression = call.arguments[0]
        if further is None:
            continue
        if call.function == "factor":
            named = tuple(_constant(item, call) for item in _listed(further))
            if len(named) < 2:
                _refuse_arguments(call)
            order = order or named
        else:
            base = _constant(further, call) if call.function == "relevel" else _base_of_contrast(further, call)
            if reference is None and not order:
                reference = base
    return Variable(
        expression=expression,
        name=spelled(expression),
        columns=_columns_in(expression),
        is_made_factor=expression is not tree,
        reference=reference,
        order=order,
    )
