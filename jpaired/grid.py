"""A released address of `jpaired.rmst_grid` and `jpaired.rte_grid`."""

from jpaired.data.sorting import rmst_grid, rte_grid

__all__ = ["rmst_grid", "rte_grid"]
