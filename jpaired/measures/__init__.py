"""Each measure, with all that is its own."""

from jpaired.measures._catalogue import (
    MEASURES,
    OLDER,
    PAPERS_MEASURES,
    Nulls,
    all_methods,
    gather_nulls,
    idle_in_all,
    idle_note,
    idle_options,
    measure_named,
    name_of_test,
    refuse_idle_options,
    true_value,
    words_for,
)
from jpaired.measures._hazard_ratio import hazard_ratio
from jpaired.measures._model import WeibullModel
from jpaired.measures._rmst._kernels import pad_grid
from jpaired.measures._rmst._measure import RMST_DIFFERENCE, RMST_RATIO, rmst_difference, rmst_ratio
from jpaired.measures._rte._measure import RTE, rte
from jpaired.measures._survival_difference import survival_difference
from jpaired.measures._win_ratio import win_ratio

__all__ = [
    "MEASURES",
    "OLDER",
    "PAPERS_MEASURES",
    "RMST_DIFFERENCE",
    "RMST_RATIO",
    "RTE",
    "Nulls",
    "WeibullModel",
    "all_methods",
    "gather_nulls",
    "hazard_ratio",
    "idle_in_all",
    "idle_note",
    "idle_options",
    "measure_named",
    "name_of_test",
    "pad_grid",
    "refuse_idle_options",
    "rmst_difference",
    "rmst_ratio",
    "rte",
    "survival_difference",
    "true_value",
    "win_ratio",
    "words_for",
]
