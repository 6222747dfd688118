"""The variables of a formula: an expression, and what the calls around it say of it as a factor."""

from typing import NamedTuple, NoReturn

import numpy as np

from jpaired._support.errors import InputError
from jpaired._support.wording import first_few
from jpaired.columns.cells import label_text, quoted
from jpaired.columns.covariates import TRUTH_OF_WORD, truths
from jpaired.columns.levels import in_declared_order
from jpaired.columns.typed import Kind, TypedColumn
from jpaired.formulas._covariates import labels_of
from jpaired.formulas._expressions import columns_in, constant_label, listed
from jpaired.formulas._syntax import Constant, FunctionCall, Tree, Unary, spelled

# The calls that make a factor, each with the keyword of the one further argument that it may have.
_FACTOR_MAKERS = {"factor": "levels", "as.factor": None, "relevel": "ref", "C": "contr"}


class Variable(NamedTuple):
    """`reference` and `order` are the levels that the formula names, in relevel(ref=) and in factor(levels=)."""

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
    label = constant_label(constant)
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
    """Take off the calls that make a factor. The outermost that names a reference or an order decides it."""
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
            named = tuple(_constant(item, call) for item in listed(further))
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
        columns=columns_in(expression),
        is_made_factor=expression is not tree,
        reference=reference,
        order=order,
    )
