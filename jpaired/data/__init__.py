"""Checked pairs. `sorting` turns them into the sorted rows that the estimators take."""

from jpaired.data._curve import Curve
from jpaired.data._pairs import (
    Observations,
    Pairs,
    account_of,
    as_one_data_set,
    changed,
    observations,
    pooled,
    read_pairs,
    typed_covariate,
    typed_groups,
    with_mirror_images,
)

__all__ = [
    "Curve",
    "Observations",
    "Pairs",
    "account_of",
    "as_one_data_set",
    "changed",
    "observations",
    "pooled",
    "read_pairs",
    "typed_covariate",
    "typed_groups",
    "with_mirror_images",
]
