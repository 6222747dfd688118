"""The one path from tests to their results. It names no measure."""

from jpaired.inference._driver import (
    FittedPairs,
    FittedSets,
    Shared,
    Test,
    check_shared,
    options_under,
    run_test,
    sharing_work,
    takes_shared,
)
from jpaired.inference._joint import made_simultaneous
from jpaired.inference._precision import draw_until
from jpaired.inference._references import references

__all__ = [
    "FittedPairs",
    "FittedSets",
    "Shared",
    "Test",
    "check_shared",
    "draw_until",
    "made_simultaneous",
    "options_under",
    "references",
    "run_test",
    "sharing_work",
    "takes_shared",
]
