"""Questions beyond one test: groups, regression, and a measure over a range of settings."""

from jpaired.analysis._labels import members_by_group
from jpaired.analysis._sensitivity import Sensitivity, sensitivity

__all__ = ["Sensitivity", "members_by_group", "sensitivity"]
