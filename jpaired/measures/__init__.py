"""Each measure, with all that is its own."""

from jpaired.measures._catalogue import (
    MEASURES,
    OLDER,
    all_methods,
    chosen_measure,
    chosen_measures,
    functionals_among,
    gather_nulls,
    measure_in,
    name_of_test,
    true_value,
    words_for,
    words_of_stored,
)
from jpaired.measures._hazard_ratio._measure import hazard_ratio
from jpaired.measures._model import WeibullModel
from jpaired.measures._rmst._kernels import pad_grid
from jpaired.measures._rmst._measure import rmst_difference, rmst_ratio
from jpaired.measures._rte._measure import RTE, rte
from jpaired.measures._rte._win_ratio import win_ratio
from jpaired.measures._survival_difference import survival_difference

__all__ = [
    "MEASURES",
    "OLDER",
    "RTE",
    "WeibullModel",
    "all_methods",
    "chosen_measure",
    "chosen_measures",
    "functionals_among",
    "gather_nulls",
    "hazard_ratio",
    "measure_in",
    "name_of_test",
    "pad_grid",
    "rmst_difference",
    "rmst_ratio",
    "rte",
    "survival_difference",
    "true_value",
    "win_ratio",
    "words_for",
    "words_of_stored",
]
