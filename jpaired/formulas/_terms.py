"""From a formula to its terms. formulaic expands them, once the formula is rewritten so that it reads it as R does.

It sees made-up names alone, v0, v1 and so on, with brackets around every operand.
"""

import re
from itertools import chain
from typing import Any, NoReturn

from jpaired._support.errors import InputError
from jpaired.formulas._syntax import BACKTICKS, Binary, ColumnName, Constant, FunctionCall, Tree, Unary, parse, spelled
from jpaired.formulas._variables import Variable, variable_of

Term = tuple[int, ...]

_NAME_WITH_DASH = re.compile(r"[\w.]+(?:-[\w.]+)+")


def term_text(term: Term) -> str:
    return ":".join(f"v{number}" for number in term)


def variables_in(formulaic_term: Any) -> Term:
    return tuple(int(factor.expr.removeprefix("v")) for factor in formulaic_term.factors if factor.expr != "1")


def _expanded(text: str) -> list[Term]:
    from formulaic import Formula

    if not text:
        return []
    terms: Any = Formula(f"0 + ({text})")
    return [variables_in(term) for term in terms]


def _distinct_variables(terms: list[Term]) -> Term:
    return tuple(dict.fromkeys(chain.from_iterable(terms)))


def _summands(tree: Tree) -> list[tuple[str, Tree]]:
    """Return the parts of a sum, each with its sign. A loop does it, since a sum can be too long for recursion."""
    summands = []
    while isinstance(tree, Binary) and tree.sign in ("+", "-"):
        summands.append((tree.sign, tree.right))
        tree = tree.left
    if isinstance(tree, Unary) and tree.sign in ("+", "-"):
        summands.append((tree.sign, tree.operand))
    else:
        summands.append(("+", tree))
    return summands[::-1]


class _Rewriting:
    """Each method returns text for formulaic, which is empty where there is no term.

    As in R, a 0 or a 1 is no term: wherever it stands, it switches the intercept off or on. With `nests_with_slash`,
    `x %in% a` is read as `a/x`, which has the main effect of a too.
    """

    def __init__(self, formula: str, nests_with_slash: bool) -> None:
        self._formula = formula
        self._nests_with_slash = nests_with_slash
        self.variables: list[Tree] = []
        self.has_intercept = True

    def of(self, tree: Tree, is_removed: bool) -> str:
        match tree:
            case Constant(value=bool() | str()):
                raise InputError(f"{spelled(tree)} cannot be a term. If it is a column, write `{tree.value}`.")
            case Constant(value=0 | 1):
                asks_for_intercept = tree.value == 1
                self.has_intercept = asks_for_intercept != is_removed
                return ""
            case Constant():
                number = spelled(tree)
                self._refuse(f"The number {number} cannot be a term. Put arithmetic in I(), as in I(2 * age).", number)
            case Binary(sign="+" | "-") | Unary(sign="+" | "-"):
                return self._sum(tree, is_removed)
            case Binary(sign="*" | "/" | ":" | "%in%"):
                return self._product(tree, is_removed)
            case Binary(sign="^"):
                return self._power(tree, is_removed)
            case ColumnName() | FunctionCall():
                if tree not in self.variables:
                    self.variables.append(tree)
                return term_text((self.variables.index(tree),))
        raise InputError(
            f"{spelled(tree)} cannot be a term. Put a condition in I(), as in I(age > 60). Random effects are not "
            "supported."
        )

    def _refuse(self, message: str, culprit: str) -> NoReturn:
        """The culprit may be the end of a column's name, which a dash has cut off."""
        for name in _NAME_WITH_DASH.findall(self._formula):
            if culprit in name.split("-")[1:]:
                raise InputError(f"{message} If {name} is a column, put it in backticks: `{name}`.")
        raise InputError(f"{message} {BACKTICKS}")

    def _sum(self, tree: Tree, is_removed: bool) -> str:
        text = ""
        for sign, summand in _summands(tree):
            if sign == "-":
                text = self._without(text, self.of(summand, not is_removed))
                continue
            added = self.of(summand, is_removed)
            if added:
                text = f"{text} + ({added})" if text else f"({added})"
        return text

    def _without(self, text: str, removed: str) -> str:
        if not removed:
            return text
        present = {frozenset(term) for term in _expanded(text)}
        for term in _expanded(removed):
            if frozenset(term) not in present:
                names = [spelled(self.variables[number]) for number in term]
                cause = f"The formula removes {':'.join(names)}, which is not among the terms before it."
                self._refuse(f"{cause} Leave that out, or put a difference in I().", names[0])
            present.remove(frozenset(term))
        return f"{text} - ({removed})" if present else ""

    def _product(self, tree: Binary, is_removed: bool) -> str:
        left = self.of(tree.left, is_removed)
        right = self.of(tree.right, is_removed)
        if left and not right and tree.sign in ("*", "/"):
            return left
        if not left or not right:
            raise InputError(f"One side of {spelled(tree)} has no covariate. Give it one, or put arithmetic in I().")
        if tree.sign != "%in%":
            return f"({left}) {tree.sign} ({right})"
        if self._nests_with_slash:
            return f"({right}) / ({left})"
        outer = _distinct_variables(_expanded(right))
        return f"({left}):({term_text(outer)})"

    def _power(self, tree: Binary, is_removed: bool) -> str:
        base = self.of(tree.left, is_removed)
        power = tree.right.value if isinstance(tree.right, Constant) else None
        if not base or not isinstance(power, int | float) or power < 1 or power % 1 != 0:
            shown = spelled(tree)
            raise InputError(f"{shown} is no order of interactions, such as (a + b)^2. For a power, write I({shown}).")
        # No interaction has more variables than there are, and a higher power would only take time.
        order = min(int(power), len(_distinct_variables(_expanded(base))))
        return ":".join([f"({base})"] * order)


def _in_released_order(terms: list[Term], formula: str) -> list[Term]:
    """Release 0.2.0 read `x %in% a` as `a/x`. Where that gave the right terms, their order and their names stay."""
    if "%in%" not in formula:
        return terms
    try:
        released = _expanded(_Rewriting(formula, nests_with_slash=True).of(parse(formula), is_removed=False))
    except InputError:
        return terms
    return released if set(map(frozenset, released)) == set(map(frozenset, terms)) else terms


class ParsedFormula:
    """A formula, checked as far as that can be done without data.

    Attributes:
        variables: those that the terms use.
        terms: for each term, the positions of its variables in `variables`. The intercept has none.
        columns: the names of the covariates that the variables read.
    """

    def __init__(self, formula: object) -> None:
        if not isinstance(formula, str) or not formula.strip():
            raise InputError(f'formula must be text such as "age + site", not {formula!r}.')
        rewriting = _Rewriting(formula, nests_with_slash=False)
        try:
            terms = _expanded(rewriting.of(parse(formula), is_removed=False))
            terms = _in_released_order(terms, formula)
            used = _distinct_variables(terms)
            self.variables: list[Variable] = [variable_of(rewriting.variables[number]) for number in used]
        except RecursionError:
            raise InputError("The formula is too long, or nested too deeply. Use fewer terms or brackets.") from None
        self.terms: list[Term] = [()] if rewriting.has_intercept else []
        for term in terms:
            self.terms.append(tuple(used.index(number) for number in term))
        if not self.terms:
            raise InputError("The formula has no term. Give at least one covariate, or 1 for the intercept alone.")
        self.columns = list(dict.fromkeys(chain.from_iterable(variable.columns for variable in self.variables)))


def covariates_in(formula: str) -> list[str]:
    return ParsedFormula(formula).columns
