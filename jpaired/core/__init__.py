"""Pure `jax.numpy` estimators on sorted grids, for use under your own `jit`, `vmap` and `grad`.

A grid has one row for each observation, sorted by time, with events before censorings at equal times.
`jpaired.rte_grid` and `jpaired.rmst_grid` build grids from pairs. Nothing here checks its input.

The functions follow JAX's precision setting, so call them inside `with jax.enable_x64(True):`.
"""

from jpaired.core._product_limit import Estimate, aalen_johansen, kaplan_meier, product_limit
from jpaired.core._rmst import PairedRmst, RmstGrid, paired_rmst, rmst
from jpaired.core._rte import RteGrid, rte, swap_outcomes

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
    "swap_outcomes",
]
