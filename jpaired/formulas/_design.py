"""From a formula and its covariates to a design matrix. formulaic codes the factors."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats
from jpaired._support.errors import ErrorWithNotes, InputError
from jpaired._support.notes import Note
from jpaired._support.wording import counted, first_few
from jpaired.columns.cells import label_text, quoted
from jpaired.columns.covariates import truths
from jpaired.columns.levels import order_notes, spelling_notes
from jpaired.columns.typed import Kind, TypedColumn
from jpaired.formulas._covariates import CovariateTable, labels_of, new_covariates, numeral_or_nan
from jpaired.formulas._expressions import evaluate
from jpaired.formulas._terms import ParsedFormula, Term, term_text, variables_in
from jpaired.formulas._variables import Variable

INTERCEPT = "(Intercept)"
_MOST_NUMBERS = 2 * 10**8  # in a design matrix
_LOGICAL_LEVELS = ["FALSE", "TRUE"]

# formulaic calls a column v0 for a number, v0[1] for a level, and v0[T.1] for a level's contrast with the reference.
_CODED_NAME = re.compile(r"v(?P<variable>\d+)(?:\[(?P<contrast>T\.)?(?P<level>\d+)\])?")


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
        """A number that has just two values counts as having levels too."""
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
            names = [self._codings[number].variable.name for number in variables_in(coded_term)]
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
            columns[term_text((number,))] = coding.for_formulaic(column, table, logicals_are_factors)
        frame = pd.DataFrame(columns, index=range(table.n))
        terms = [term_text(term) if term else "1" for term in self._terms]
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
