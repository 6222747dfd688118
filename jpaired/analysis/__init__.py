"""Questions beyond one test: groups, regression, and a measure over a range of settings."""

from jpaired.analysis._bands import band
from jpaired.analysis._comparison import Comparison, comparison_from, contrast_rows, global_at_floor, global_test
from jpaired.analysis._design import INTERCEPT, covariates_in
from jpaired.analysis._groups import compare, compare_groups, reference_among
from jpaired.analysis._labels import members_by_group
from jpaired.analysis._median import median_ratio
from jpaired.analysis._regression import regress
from jpaired.analysis._regression_result import (
    Regression,
    coefficient_rows,
    joint_test_rows,
    ratio_name,
    regression_heading,
    regression_text,
)
from jpaired.analysis._sensitivity import Sensitivity, sensitivity

__all__ = [
    "INTERCEPT",
    "Comparison",
    "Regression",
    "Sensitivity",
    "band",
    "coefficient_rows",
    "compare",
    "compare_groups",
    "comparison_from",
    "contrast_rows",
    "covariates_in",
    "global_at_floor",
    "global_test",
    "joint_test_rows",
    "median_ratio",
    "members_by_group",
    "ratio_name",
    "reference_among",
    "regress",
    "regression_heading",
    "regression_text",
    "sensitivity",
]
