"""From a formula in R's notation to a design matrix."""

from jpaired.formulas._covariates import RowNumbers, covariates_of, rows_of_pairs
from jpaired.formulas._design import INTERCEPT, DesignMatrix, FactorLevel
from jpaired.formulas._terms import ParsedFormula, covariates_in

__all__ = [
    "INTERCEPT",
    "DesignMatrix",
    "FactorLevel",
    "ParsedFormula",
    "RowNumbers",
    "covariates_in",
    "covariates_of",
    "rows_of_pairs",
]
