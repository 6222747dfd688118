"""Checked pairs. `sorting` turns them into the sorted rows that the estimators take."""

from jpaired.data._curve import Curve, with_traced_data
from jpaired.data._design import Design, checked_scans, checked_switch
from jpaired.data._pairs import (
    Observations,
    Pairs,
    account_of,
    as_one_data_set,
    changed,
    design_of,
    joined,
    observations,
    read_pairs,
    refuse_design,
    typed_covariate,
    typed_groups,
    unchecked,
    with_mirror_images,
)
from jpaired.data._sets import DataSets, data_sets

__all__ = [
    "Curve",
    "DataSets",
    "Design",
    "Observations",
    "Pairs",
    "account_of",
    "as_one_data_set",
    "changed",
    "checked_scans",
    "checked_switch",
    "data_sets",
    "design_of",
    "joined",
    "observations",
    "read_pairs",
    "refuse_design",
    "typed_covariate",
    "typed_groups",
    "unchecked",
    "with_mirror_images",
    "with_traced_data",
]
