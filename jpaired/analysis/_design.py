"""From a formula in R's notation to a design matrix. formulaic expands the terms and codes the factors."""

import ast
import math
import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jpaired._support import checks
from jpaired._support.arrays import Floats
from jpaired._support.errors import InputError
from jpaired._support.wording import first_few
from jpaired.analysis._expressions import Lookup, Variable
from jpaired.columns.checked import label_text, refuse_rows

INTERCEPT = "(Intercept)"
_MOST_NUMBERS = 2 * 10**8


class ParsedFormula:
    """formulaic sees made-up names alone: v0, v1 and so on for the variables, and numbers for the levels."""

    def __init__(self, formula: object) -> None:
        from formulaic import Formula
        from formulaic.errors import FormulaicError

        if not isinstance(formula, str) or not formula.strip():
            raise InputError(f'formula must be text such as "age + site", not {formula!r}.')
        aliases: dict[str, str] = {}

        def plain(found: re.Match[str]) -> str:
            if found[1] is not None:
                aliases[alias := f"quoted_name_{len(aliases)}"] = found[1]
                return alias
            return "**" if found[0] == "^" else found[0]

        text = re.sub(r"""`([^`]*)`|"[^"]*"|'[^']*'|\^""", plain, formula).strip().removeprefix("~")
        try:
            terms = Formula(text)
            if "~" in re.sub(r""" "[^"]*"|'[^']*' """, "", text, flags=re.VERBOSE) or not isinstance(terms, Sequence):
                raise InputError(
                    'The formula takes a right side alone, such as "age + site". The measure is the outcome.'
                )
            factors = [[own.expr for own in term.factors if own.expr != "1"] for term in terms]
            trees = {own: ast.parse(own, mode="eval").body for term in factors for own in term}
        except (FormulaicError, SyntaxError, RuntimeError) as error:
            cause = re.sub(r"\x1b\[[\d;]*m", "", str(error)).partition("\n")[0]
            raise InputError(
                f"The formula {formula!r} cannot be read ({cause}). Put a name with spaces or signs in `backticks`."
            ) from None
        if not factors:
            raise InputError("The formula has no term. Give at least one covariate.")
        self.variables = [Variable(tree, aliases) for tree in trees.values()]
        self.terms = [[list(trees).index(own) for own in term] for term in factors]
        self.columns = list(dict.fromkeys(name for variable in self.variables for name in variable.columns()))


def _levels(variable: Variable, values: NDArray[Any]) -> list[str] | None:
    if values.dtype != object and not variable.is_factor:
        return None
    levels = [label_text(own) for own in np.unique(values).tolist()]
    if variable.reference is not None:
        first = checks.choice(f"The reference level of {variable.name}", variable.reference, levels)
        levels.sort(key=lambda level: level != first)
    return levels


class DesignMatrix:
    """A formula with the levels of some data.

    Attributes:
        matrix: for those data.
        names: of its columns, as R would call them.
        terms: for each of the formula's terms but the intercept, its name and its columns.
        smallest_level: the count, the factor and the name of the rarest level; None without factors.
    """

    def __init__(self, formula: ParsedFormula, lookup: Lookup, n: int) -> None:
        self._formula = formula
        values = self._values(lookup, n)
        self._levels = [_levels(*own) for own in zip(formula.variables, values, strict=True)]
        counts = []
        for variable, own, levels in zip(formula.variables, values, self._levels, strict=True):
            if np.all(own == own[0]):
                raise InputError(f"{variable.name} is constant, so it can have no effect. Take it out of the formula.")
            if levels:
                counts += [(count, variable.name, label_text(level)) for level, count in Counter(own.tolist()).items()]
        self.smallest_level = min(counts, default=None)
        width = sum(math.prod(max(1, len(self._levels[own] or ()) - 1) for own in term) for term in formula.terms)
        if width > n - 2 or width * n > _MOST_NUMBERS:
            raise InputError(
                f"The formula has {width:,} coefficients, more than {n:,} pairs can carry. Use fewer terms or levels; "
                "a column with any text in it is a factor."
            )
        coded = self._coded(values)
        self.matrix = np.asarray(coded, np.float64)
        self.names = self._names(coded.model_spec.column_names)
        self.terms = {
            ":".join(formula.variables[int(factor.expr[1:])].name for factor in term.factors): list(columns)
            for term, columns in coded.model_spec.term_indices.items()
            if str(term) != "1"
        }

    def _values(self, lookup: Lookup, n: int) -> list[NDArray[Any]]:
        values = [np.broadcast_to(variable.values(lookup), n) for variable in self._formula.variables]
        for variable, own in zip(self._formula.variables, values, strict=True):
            if own.dtype.kind == "f":
                refuse_rows(
                    ~np.isfinite(own), own, f"{variable.name} is not finite", "Mend those values, or the formula."
                )
        return values

    def _coded(self, values: Sequence[NDArray[Any]]) -> Any:
        import pandas as pd
        from formulaic import Formula

        columns: dict[str, Any] = {}
        for number, (variable, own, levels) in enumerate(
            zip(self._formula.variables, values, self._levels, strict=True)
        ):
            if levels is None:
                if own.dtype == object:
                    raise InputError(f"{variable.name} must hold numbers, as it did in the fit.")
                columns[f"v{number}"] = own.astype(np.float64)
                continue
            code_of = {level: code for code, level in enumerate(levels)}
            codes = np.array([code_of.get(label_text(level), -1) for level in own.tolist()])
            refuse_rows(
                codes < 0, own, f"{variable.name} has a new level", f"The fit knows {first_few(levels, most=10)}."
            )
            columns[f"v{number}"] = pd.Categorical(codes, range(len(levels)))
        terms = (":".join(f"v{number}" for number in term) or "1" for term in self._formula.terms)
        return Formula(" + ".join(["0", *terms])).get_model_matrix(pd.DataFrame(columns), output="numpy", context={})

    def _names(self, coded: Sequence[str]) -> list[str]:
        """R's names run a factor and its level together. Where that makes two alike, brackets part them."""

        def spelled(style: str, found: re.Match[str]) -> str:
            name, levels = self._formula.variables[int(found[1])].name, self._levels[int(found[1])]
            return style.format(name, levels[int(found[2])]) if levels else name

        for style in ("{}{}", "{}[{}]"):
            names = [
                INTERCEPT
                if own == "Intercept"
                else re.sub(r"v(\d+)(?:\[(?:T\.)?(\d+)\])?", partial(spelled, style), own)
                for own in coded
            ]
            if len(set(names)) == len(names):
                return names
        raise InputError("The formula has a variable twice, in two codings. Keep one.")

    def matrix_for(self, lookup: Lookup, n: int) -> Floats:
        return np.asarray(self._coded(self._values(lookup, n)), np.float64)


def covariates_in(formula: str) -> list[str]:
    return ParsedFormula(formula).columns
