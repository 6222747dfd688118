"""From a formula in R's notation to a design matrix. formulaic expands the terms and codes the factors."""

import ast
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support import checks
from jpaired._support.arrays import Floats
from jpaired._support.errors import InputError
from jpaired._support.wording import first_few
from jpaired.analysis._expressions import Lookup, Variable
from jpaired.columns.cells import label_text
from jpaired.columns.checked import refuse_rows

INTERCEPT = "(Intercept)"
_MOST_NUMBERS = 2 * 10**8  # in a design matrix

_BACKTICKS_TEXT_OR_CARET = re.compile(r"""`(?P<column>[^`]*)`|"[^"]*"|'[^']*'|\^""")
_QUOTED_TEXT = re.compile(r""" "[^"]*" | '[^']*' """, re.VERBOSE)
_TERMINAL_COLOUR = re.compile(r"\x1b\[[\d;]*m")
# formulaic calls a column v0 for a number, and v0[1] or v0[T.1] for a level.
_CODED_NAME = re.compile(r"v(?P<variable>\d+)(?:\[(?:T\.)?(?P<level>\d+)\])?")


def _distinct(names: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(names))


def _as_python(formula: str) -> tuple[str, dict[str, str]]:
    """Turn ^ into ** and each `quoted name` into an alias. Return the text, and the column behind each alias."""
    aliases: dict[str, str] = {}

    def replacement(match: re.Match[str]) -> str:
        if match["column"] is not None:
            alias = f"quoted_name_{len(aliases)}"
            aliases[alias] = match["column"]
            return alias
        if match.group() == "^":
            return "**"
        return match.group()  # text in quotes stays as it is

    text = _BACKTICKS_TEXT_OR_CARET.sub(replacement, formula)
    return text.strip().removeprefix("~"), aliases


def _expanded_terms(text: str) -> list[list[str]]:
    """Return the expressions that each term multiplies. The intercept has none."""
    from formulaic import Formula

    terms = Formula(text)
    if "~" in _QUOTED_TEXT.sub("", text) or not isinstance(terms, Sequence):
        raise InputError('The formula takes a right side alone, such as "age + site". The measure is the outcome.')
    expanded = []
    for term in terms:
        expanded.append([factor.expr for factor in term.factors if factor.expr != "1"])
    return expanded


class ParsedFormula:
    """formulaic sees made-up names alone: v0, v1 and so on for the variables, and numbers for the levels.

    Attributes:
        terms: for each term, the positions of its variables in `variables`.
        columns: the names of the covariates that the variables read.
    """

    def __init__(self, formula: object) -> None:
        from formulaic.errors import FormulaicError

        if not isinstance(formula, str) or not formula.strip():
            raise InputError(f'formula must be text such as "age + site", not {formula!r}.')
        text, aliases = _as_python(formula)
        try:
            terms = _expanded_terms(text)
            expressions = _distinct(chain.from_iterable(terms))
            trees = [ast.parse(expression, mode="eval").body for expression in expressions]
        except (FormulaicError, SyntaxError, RuntimeError) as error:
            cause, _, _ = _TERMINAL_COLOUR.sub("", str(error)).partition("\n")
            raise InputError(
                f"The formula {formula!r} cannot be read ({cause}). Put a name with spaces or signs in `backticks`."
            ) from None
        if not terms:
            raise InputError("The formula has no term. Give at least one covariate.")
        self.variables = [Variable(tree, aliases) for tree in trees]
        self.terms: list[list[int]] = []
        for term in terms:
            self.terms.append([expressions.index(expression) for expression in term])
        columns = []
        for variable in self.variables:
            columns += variable.columns()
        self.columns = _distinct(columns)


def _levels(variable: Variable, column: NDArray[Any]) -> list[str] | None:
    """Return a factor's levels with the reference first, or None for a number."""
    if column.dtype != object and not variable.is_factor:
        return None
    levels = [label_text(value) for value in np.unique(column).tolist()]
    if variable.reference is not None:
        first = checks.choice(f"The reference level of {variable.name}", variable.reference, levels)
        levels.sort(key=lambda level: level != first)
    return levels


def _level_codes(variable: Variable, column: NDArray[Any], levels: list[str]) -> NDArray[np.int64]:
    code_of = {level: code for code, level in enumerate(levels)}
    codes = np.array([code_of.get(label_text(value), -1) for value in column.tolist()])
    known = f"The fit knows {first_few(levels, most=10)}."
    refuse_rows(codes < 0, column, f"{variable.name} has a new level", known)
    return codes


class FactorLevel(NamedTuple):
    factor: str
    name: str
    rows: NDArray[np.int64]


class DesignMatrix:
    """A formula with the levels of some data.

    Attributes:
        matrix: for those data.
        names: of its columns, as R would call them.
        terms: for each of the formula's terms but the intercept, its name and its columns.
        levels: every level of the factors, and of the other variables that have just two values.
    """

    def __init__(self, formula: ParsedFormula, lookup: Lookup, n: int) -> None:
        self._formula = formula
        columns = self._columns(lookup, n)
        self._levels = [_levels(variable, column) for variable, column in zip(formula.variables, columns, strict=True)]
        self._refuse_constants(columns)
        self._refuse_too_many_coefficients(n)
        self.levels = self._members_of_levels(columns)
        coded = self._coded(columns)
        self.matrix = np.asarray(coded, np.float64)
        self.names = self._names(coded.model_spec.column_names)
        self.terms: dict[str, list[int]] = {}
        for term, positions in coded.model_spec.term_indices.items():
            if str(term) != "1":
                self.terms[self._term_name(term)] = list(positions)

    def _columns(self, lookup: Lookup, n: int) -> list[NDArray[Any]]:
        """Return the n values of each variable."""
        columns = [np.broadcast_to(variable.values(lookup), n) for variable in self._formula.variables]
        for variable, column in zip(self._formula.variables, columns, strict=True):
            if column.dtype.kind == "f":
                problem = f"{variable.name} is not finite"
                refuse_rows(~np.isfinite(column), column, problem, "Mend those values, or the formula.")
        return columns

    def _refuse_constants(self, columns: Sequence[NDArray[Any]]) -> None:
        for variable, column in zip(self._formula.variables, columns, strict=True):
            if np.all(column == column[0]):
                raise InputError(f"{variable.name} is constant, so it can have no effect. Take it out of the formula.")

    def _members_of_levels(self, columns: Sequence[NDArray[Any]]) -> list[FactorLevel]:
        found = []
        for variable, column, levels in zip(self._formula.variables, columns, self._levels, strict=True):
            if not levels and len(np.unique(column)) > 2:
                continue
            rows_of_level = defaultdict(list)
            for row, level in enumerate(column.tolist()):
                rows_of_level[level].append(row)
            for level in sorted(rows_of_level):
                found.append(FactorLevel(variable.name, label_text(level), np.array(rows_of_level[level])))
        return found

    def _n_coefficients(self, term: Sequence[int]) -> int:
        count = 1
        for number in term:
            levels = self._levels[number]
            if levels:
                count *= max(1, len(levels) - 1)
        return count

    def _refuse_too_many_coefficients(self, n: int) -> None:
        width = sum(self._n_coefficients(term) for term in self._formula.terms)
        if width > n - 2 or width * n > _MOST_NUMBERS:
            raise InputError(
                f"The formula has {width:,} coefficients, more than {n:,} pairs can carry. Use fewer terms or levels; "
                "a column with any text in it is a factor."
            )

    def _coded_formula(self) -> str:
        terms = ["0"]  # or else formulaic would add an intercept
        for term in self._formula.terms:
            if term:
                terms.append(":".join(f"v{number}" for number in term))
            else:
                terms.append("1")
        return " + ".join(terms)

    def _coded(self, columns: Sequence[NDArray[Any]]) -> Any:
        import pandas as pd
        from formulaic import Formula

        table: dict[str, Any] = {}
        for number, variable in enumerate(self._formula.variables):
            column = columns[number]
            levels = self._levels[number]
            if levels is not None:
                table[f"v{number}"] = pd.Categorical(_level_codes(variable, column, levels), range(len(levels)))
            elif column.dtype == object:
                raise InputError(f"{variable.name} must hold numbers, as it did in the fit.")
            else:
                table[f"v{number}"] = column.astype(np.float64)
        return Formula(self._coded_formula()).get_model_matrix(pd.DataFrame(table), output="numpy", context={})

    def _term_name(self, coded_term: Any) -> str:
        numbers = [int(factor.expr.removeprefix("v")) for factor in coded_term.factors]
        return ":".join(self._formula.variables[number].name for number in numbers)

    def _column_name(self, coded_name: str, brackets: bool) -> str:
        def spelled(match: re.Match[str]) -> str:
            number = int(match["variable"])
            name = self._formula.variables[number].name
            levels = self._levels[number]
            if not levels:
                return name
            level = levels[int(match["level"])]
            return f"{name}[{level}]" if brackets else f"{name}{level}"

        if coded_name == "Intercept":
            return INTERCEPT
        return _CODED_NAME.sub(spelled, coded_name)

    def _names(self, coded_names: Sequence[str]) -> list[str]:
        """R's names run a factor and its level together. Where that makes two alike, brackets part them."""
        for brackets in (False, True):
            names = [self._column_name(coded_name, brackets) for coded_name in coded_names]
            if len(set(names)) == len(names):
                return names
        raise InputError("The formula has a variable twice, in two codings. Keep one.")

    def matrix_for(self, lookup: Lookup, n: int) -> Floats:
        return np.asarray(self._coded(self._columns(lookup, n)), np.float64)


def covariates_in(formula: str) -> list[str]:
    return ParsedFormula(formula).columns
