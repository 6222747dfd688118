"""Pure `jax.numpy` estimators on sorted grids, for use under your own `jit`, `vmap` and `grad`.

A grid has one row for each observation, sorted by time, with events before censorings at equal times.
`jpaired.rte_grid` and `jpaired.rmst_grid` build grids from pairs. Nothing here checks its input.

The functions follow JAX's precision setting, so call them inside `with jax.enable_x64(True):`.
"""

# `__all__` lists the public names. Those imported as `name as name` are for the rest of the package.
from jpaired.core._product_limit import Estimate, aalen_johansen, kaplan_meier, product_limit
from jpaired.core._product_limit import case_weights as case_weights
from jpaired.core._product_limit import divide as divide
from jpaired.core._product_limit import incidence_before as incidence_before
from jpaired.core._product_limit import mean_mark as mean_mark
from jpaired.core._product_limit import running_product as running_product
from jpaired.core._product_limit import survival_before as survival_before
from jpaired.core._product_limit import using_fast_forms as using_fast_forms
from jpaired.core._product_limit import weight_from as weight_from
from jpaired.core._product_limit import weights_at as weights_at
from jpaired.core._rmst import PairedRmst, RmstGrid, paired_rmst, rmst
from jpaired.core._rte import CENSORED as CENSORED
from jpaired.core._rte import LOSS as LOSS
from jpaired.core._rte import TIE as TIE
from jpaired.core._rte import WIN as WIN
from jpaired.core._rte import RteGrid, rte, swap_outcomes
from jpaired.core._rte import is_decided as is_decided
from jpaired.core._rte import marks as marks
from jpaired.core._solve import solve

__all__ = [
    "Estimate",
    "PairedRmst",
    "RmstGrid",
    "RteGrid",
    "aalen_johansen",
    "kaplan_meier",
    "paired_rmst",
    "product_limit",
    "rmst",
    "rte",
    "solve",
    "swap_outcomes",
]
