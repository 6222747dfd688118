"""Checked pairs. Near-ties are repaired and rows are sorted here, once."""

from jpaired.data._curve import Curve
from jpaired.data._grids import (
    Margin,
    check_rmst_horizon,
    kish_count,
    masses,
    pair_keys,
    rmst_grid,
    rte_grid,
    sort_for_rmst,
    sort_for_rte,
    sort_margin,
    sort_margins,
)
from jpaired.data._pairs import (
    Observations,
    Pairs,
    account_of,
    as_one_data_set,
    changed,
    observations,
    with_mirror_images,
)
from jpaired.data._ties import NEAR_TIE, take, tie_ranks, unsort
from jpaired.data._vectors import MISSING_LABEL, checked_labels, is_absent, refuse_rows, widen

__all__ = [
    "MISSING_LABEL",
    "NEAR_TIE",
    "Curve",
    "Margin",
    "Observations",
    "Pairs",
    "account_of",
    "as_one_data_set",
    "changed",
    "check_rmst_horizon",
    "checked_labels",
    "is_absent",
    "kish_count",
    "masses",
    "observations",
    "pair_keys",
    "refuse_rows",
    "rmst_grid",
    "rte_grid",
    "sort_for_rmst",
    "sort_for_rte",
    "sort_margin",
    "sort_margins",
    "take",
    "tie_ranks",
    "unsort",
    "widen",
    "with_mirror_images",
]
