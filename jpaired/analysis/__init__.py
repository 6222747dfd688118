"""Questions beyond one test: groups, regression, and a measure over a range of settings."""

from jpaired.analysis._bands import band
from jpaired.analysis._groups import compare, compare_groups
from jpaired.analysis._labels import Grouping, grouping_of, reference_among
from jpaired.analysis._median import median_ratio
from jpaired.analysis._regress import regress
from jpaired.analysis._sensitivity import Sensitivity, sensitivity

__all__ = [
    "Grouping",
    "Sensitivity",
    "band",
    "compare",
    "compare_groups",
    "grouping_of",
    "median_ratio",
    "reference_among",
    "regress",
    "sensitivity",
]
