"""The one path from tests to their results. It names no measure."""

from jpaired.inference._driver import FittedPairs, FittedSets, run_test
from jpaired.inference._precision import draw_until, pvalue_against
from jpaired.inference._references import references
from jpaired.inference._tests import (
    Test,
    refuse_idle_options,
    refuse_idle_precision,
    sharing_work,
    tests_of,
    the_method,
    the_test,
)

__all__ = [
    "FittedPairs",
    "FittedSets",
    "Test",
    "draw_until",
    "pvalue_against",
    "references",
    "refuse_idle_options",
    "refuse_idle_precision",
    "run_test",
    "sharing_work",
    "tests_of",
    "the_method",
    "the_test",
]
