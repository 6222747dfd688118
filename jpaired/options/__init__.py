"""Every option, checked, with its default. This package imports no numerical library."""

from jpaired.options._options import (
    ALTERNATIVES,
    METHODS,
    RESAMPLING_METHODS,
    TAILS,
    TRANSFORMS,
    Parameters,
    Plan,
    Question,
    check_plan,
    check_question,
    refuse_idle_precision,
)

__all__ = [
    "ALTERNATIVES",
    "METHODS",
    "RESAMPLING_METHODS",
    "TAILS",
    "TRANSFORMS",
    "Parameters",
    "Plan",
    "Question",
    "check_plan",
    "check_question",
    "refuse_idle_precision",
]
