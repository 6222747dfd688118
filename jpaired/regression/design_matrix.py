"""From a formula in R's notation to its terms, and from the terms and the covariates to the design matrix.

formulaic expands the terms and codes the factors, once the formula is rewritten so that it reads it as R does. It
sees made-up names alone, v0, v1 and so on, with brackets around every operand.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats
from jpaired._support.errors import ErrorWithNotes, InputError
from jpaired._support.notes import Note
from jpaired._support.wording import counted, first_few
from jpaired.io.checked import order_notes, spelling_notes, truths
from jpaired.io.columns import Kind, TypedColumn, label_text, quoted
from jpaired.regression.covariates import CovariateTable, labels_of, new_covariates, numeral_or_nan
from jpaired.regression.syntax import BACKTICKS, Binary, ColumnName, Constant, FunctionCall, Tree, Unary, parse, spelled
from jpaired.regression.variables import Variable, evaluate, variable_of

Term = tuple[int, ...]  # the numbers of a term's variables

INTERCEPT = "(Intercept)"
_MOST_NUMBERS = 2 * 10**8  # in a design matrix
_LOGICAL_LEVELS = ["FALSE", "TRUE"]

_NAME_WITH_DASH = re.compile(r"[\w.]+(?:-[\w.]+)+")
# formulaic calls a column v0 for a number, v0[1] for a level, and v0[T.1] for a level's contrast with the reference.
_CODED_NAME = re.compile(r"v(?P<variable>\d+)(?:\[(?P<contrast>T\.)?(?P<level>\d+)\])?")


# From a formula to its terms.


def _term_text(term: Term) -> str:
    return ":".join(f"v{number}" for number in term)


def _variables_in(formulaic_term: Any) -> Term:
    return tuple(int(factor.expr.removeprefix("v")) for factor in formulaic_term.factors if factor.expr != "1")


def _expanded(text: str) -> list[Term]:
    from formulaic import Formula

    if not text:
        return []
    terms: Any = Formula(f"0 + ({text})")
    return [_variables_in(term) for term in terms]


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
    """Rewrites a parsed formula for formulaic. Each method returns text, which is empty where there is no term.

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
                return _term_text((self.variables.index(tree),))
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
        return f"({left}):({_term_text(outer)})"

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


# From the terms and the covariates to the design matrix.


class FactorLevel(NamedTuple):
    factor: str
    name: str
    rows: NDArray[np.int64]


def _values(variable: Variable, table: CovariateTable) -> TypedColumn:
    column = evaluate(variable.expression, table)
    if column.kind is Kind.NUMBER:
        problem = f"{variable.name} is not finite"
        table.rows.refuse(~np.isfinite(column.values), column.values, problem, "Mend those values, or the formula.")
    return column


class _Coding(NamedTuple):
    """A variable with its values in the fit. `levels` has the reference first, and is None for all but a factor."""

    variable: Variable
    column: TypedColumn
    levels: list[str] | None

    @property
    def is_bare_logical(self) -> bool:
        """Such a logical has no words for its levels, and its contrast goes by the variable's name alone."""
        return self.levels is None and self.column.kind is Kind.LOGICAL

    def for_formulaic(self, column: TypedColumn, table: CovariateTable, logicals_are_factors: bool) -> Any:
        """Return numbers, or a factor whose levels are numbered."""
        import pandas as pd

        if self.is_bare_logical and logicals_are_factors:
            return pd.Categorical(truths(column).astype(np.int64), range(2))
        if self.levels is None:
            return column.values.astype(np.float64)
        code_of = {level: code for code, level in enumerate(self.levels)}
        codes = np.array([code_of.get(label, -1) for label in labels_of(column)], np.int64)
        known = f"The fit knows {first_few([quoted(level) for level in self.levels], most=10)}."
        table.rows.refuse(codes < 0, column.values, f"{self.variable.name} has a new level", known)
        return pd.Categorical(codes, range(len(self.levels)))

    def members(self) -> list[FactorLevel]:
        """Return each level with its rows. A numeric variable with just two values counts as having levels too."""
        if self.levels is None and len(np.unique(self.column.values)) > 2:
            return []
        rows_of_level = defaultdict(list)
        for row, level in enumerate(self.column.values.tolist()):
            rows_of_level[level].append(row)
        name = self.variable.name
        return [FactorLevel(name, label_text(level), np.array(rows_of_level[level])) for level in sorted(rows_of_level)]

    def advice_on_numerals(self) -> str:
        """Digits that a file stores as text make a factor, where a number was perhaps meant."""
        if self.column.kind is not Kind.FACTOR or self.levels is None:
            return ""
        if not np.isfinite([numeral_or_nan(level) for level in self.levels]).all():
            return ""
        name = self.variable.name
        return f" All levels of {name} are numerals: for one slope, write as.numeric({name})."


class DesignMatrix:
    """A formula with the levels of some data. `order_option` is "alphabetical" or "declared".

    Attributes:
        matrix: for those data.
        names: of its columns, much as R would call them.
        terms: for each of the formula's terms but the intercept, its name and its columns.
        levels: every level of the factors, and of the other variables that have just two values.
        notes: on the spelling and the order of the levels.
    """

    def __init__(self, formula: ParsedFormula, table: CovariateTable, order_option: str) -> None:
        self._terms = formula.terms
        self._table = table
        self._codings = []
        for variable in formula.variables:
            column = _values(variable, table)
            if np.all(column.values == column.values[0]):
                raise InputError(f"{variable.name} is constant, so it can have no effect. Take it out of the formula.")
            self._codings.append(_Coding(variable, column, variable.levels(column, order_option)))
        self.notes = self._notes_on_spelling() + self._notes_on_order(order_option)

        least_width = sum(self._least_width(term) for term in formula.terms)
        if least_width > table.n - 2 or least_width * table.n > _MOST_NUMBERS:
            self._refuse_width(least_width)
        self.levels: list[FactorLevel] = []
        for coding in self._codings:
            members = coding.members()
            self._refuse_single_pairs(coding, members)
            self.levels += members

        self._logicals_are_factors = self._numbers_would_lose_a_column()
        coded = self._coded(table, self._logicals_are_factors)
        self.matrix = np.asarray(coded, np.float64)
        if self.matrix.shape[1] >= table.n:
            self._refuse_width(self.matrix.shape[1])
        self.names = self._names(coded.model_spec.column_names)
        self.terms: dict[str, list[int]] = {}
        for coded_term, positions in coded.model_spec.term_indices.items():
            names = [self._codings[number].variable.name for number in _variables_in(coded_term)]
            if names:
                self.terms[":".join(names)] = list(positions)

    def matrix_for(self, new_data: Any) -> Floats:
        table = new_covariates(new_data, self._table)
        return np.asarray(self._coded(table, self._logicals_are_factors), np.float64)

    def _notes_on_spelling(self) -> list[Note]:
        """These go by the columns, since the spelling matters in I(site == "lung") as well."""
        notes = []
        for name, column in self._table.columns.items():
            if column.values.dtype == object:
                notes += spelling_notes(name, sorted(set(column.values)))
        return notes

    def _notes_on_order(self, order_option: str) -> list[Note]:
        factors = {}
        for variable, column, levels in self._codings:
            if levels is not None and column.kind is not Kind.LOGICAL and not variable.names_its_reference:
                factors[variable.name] = (levels, column.levels)
        return order_notes(factors, order_option)

    def _least_width(self, term: Term) -> int:
        width = 1
        for number in term:
            levels = self._codings[number].levels
            if levels is not None:
                width *= len(levels) - 1
        return width

    def _refuse_width(self, width: int) -> None:
        cause = (
            f"The formula has {counted(width, 'coefficient')}, more than {self._table.n:,} pairs can carry. Use fewer "
            "terms or levels; a column with any text in it is a factor."
        )
        cause += "".join(coding.advice_on_numerals() for coding in self._codings)
        raise ErrorWithNotes(cause, self._notes_on_spelling())

    def _refuse_single_pairs(self, coding: _Coding, members: Sequence[FactorLevel]) -> None:
        if coding.levels is None and not coding.is_bare_logical:
            return
        singles = []
        for level in members:
            if len(level.rows) == 1:
                singles.append(f"{quoted(level.name)} in {self._table.rows.name(level.rows[0])}")
        if not singles:
            return
        subject = "a level" if len(singles) == 1 else "levels"
        cause = (
            f"{coding.variable.name} has {subject} with only one pair: {first_few(singles)}. One pair gives a "
            "coefficient no variance. Merge such a level with another, or leave its pair out."
        )
        raise ErrorWithNotes(cause + coding.advice_on_numerals(), self._notes_on_spelling())

    def _numbers_would_lose_a_column(self) -> bool:
        """R codes a logical as a factor. Where 0 and 1 give the same model, they keep the released coefficients."""
        if not any(coding.is_bare_logical for coding in self._codings):
            return False
        first_row = self._table.select(np.arange(self._table.n) == 0)._replace(is_new=True)
        as_factors = self._coded(first_row, logicals_are_factors=True)
        as_numbers = self._coded(first_row, logicals_are_factors=False)
        return bool(as_numbers.shape[1] < as_factors.shape[1])

    def _coded(self, table: CovariateTable, logicals_are_factors: bool) -> Any:
        import pandas as pd
        from formulaic import Formula

        columns = {}
        for number, coding in enumerate(self._codings):
            column = _values(coding.variable, table)
            columns[_term_text((number,))] = coding.for_formulaic(column, table, logicals_are_factors)
        frame = pd.DataFrame(columns, index=range(table.n))
        terms = [_term_text(term) if term else "1" for term in self._terms]
        # Without the 0, formulaic would add an intercept.
        return Formula(" + ".join(["0", *terms])).get_model_matrix(frame, output="numpy", context={})

    def _column_name(self, coded_name: str, brackets: bool) -> str:
        def with_level(match: re.Match[str]) -> str:
            coding = self._codings[int(match["variable"])]
            name = coding.variable.name
            if match["level"] is None or (coding.is_bare_logical and match["contrast"]):
                return name
            levels = coding.levels or _LOGICAL_LEVELS
            level = levels[int(match["level"])]
            return f"{name}[{level}]" if brackets else f"{name}{level}"

        if coded_name == "Intercept":
            return INTERCEPT
        return _CODED_NAME.sub(with_level, coded_name)

    def _names(self, coded_names: Sequence[str]) -> list[str]:
        """R's names run a factor and its level together. Where that makes two alike, brackets part them."""
        for brackets in (False, True):
            names = [self._column_name(coded_name, brackets) for coded_name in coded_names]
            if len(set(names)) == len(names):
                return names
        raise InputError("The formula has a variable twice, in two codings. Keep one.")
