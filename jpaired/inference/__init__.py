"""The one path from tests to their results. It names no measure."""

from jpaired.inference._design_notes import SPREAD_NOTE, design_fields, fields_of_cases
from jpaired.inference._driver import CURE_FOR_CLUSTERS, FittedPairs, run_test
from jpaired.inference._fitted_sets import FittedSets
from jpaired.inference._precision import draw_until, pvalue_against
from jpaired.inference._references import references
from jpaired.inference._tests import (
    Test,
    feasible_method,
    refuse_idle_options,
    refuse_idle_precision,
    tests_of,
    the_method,
    the_test,
)

__all__ = [
    "CURE_FOR_CLUSTERS",
    "SPREAD_NOTE",
    "FittedPairs",
    "FittedSets",
    "Test",
    "design_fields",
    "draw_until",
    "feasible_method",
    "fields_of_cases",
    "pvalue_against",
    "references",
    "refuse_idle_options",
    "refuse_idle_precision",
    "run_test",
    "tests_of",
    "the_method",
    "the_test",
]
