"""Questions beyond one test: groups, regression, and a measure over a range of settings."""

from jpaired.analysis._bands import band
from jpaired.analysis._design import INTERCEPT, covariates_in
from jpaired.analysis._groups import compare, compare_groups, reference_among
from jpaired.analysis._labels import members_by_group
from jpaired.analysis._median import median_ratio
from jpaired.analysis._regress import regress
from jpaired.analysis._sensitivity import Sensitivity, sensitivity

__all__ = [
    "INTERCEPT",
    "Sensitivity",
    "band",
    "compare",
    "compare_groups",
    "covariates_in",
    "median_ratio",
    "members_by_group",
    "reference_among",
    "regress",
    "sensitivity",
]
