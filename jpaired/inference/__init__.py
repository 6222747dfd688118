"""The one path from tests to their results. It names no measure."""

from jpaired.inference._design_notes import SPREAD_NOTE, design_fields, fields_of_cases
from jpaired.inference._driver import CURE_FOR_CLUSTERS, FittedPairs, run_test
from jpaired.inference._fitted_sets import FittedSets
from jpaired.inference._precision import pvalue_against
from jpaired.inference._references import references
from jpaired.inference._run_length import draw_until
from jpaired.inference._tests import (
    Test,
    feasible_method,
    refuse_idle_options,
    refuse_idle_precision,
    tests_of,
    the_method,
    the_test,
)
from jpaired.inference._tilting import TiltedTail, can_tilt, for_sides, smaller_tail, tilting_pays

__all__ = [
    "CURE_FOR_CLUSTERS",
    "SPREAD_NOTE",
    "FittedPairs",
    "FittedSets",
    "Test",
    "TiltedTail",
    "can_tilt",
    "design_fields",
    "draw_until",
    "feasible_method",
    "fields_of_cases",
    "for_sides",
    "pvalue_against",
    "references",
    "refuse_idle_options",
    "refuse_idle_precision",
    "run_test",
    "smaller_tail",
    "tests_of",
    "the_method",
    "the_test",
    "tilting_pays",
]
