"""Checked pairs with their design and groups, the sorted rows that estimators take, and `Curve` for functionals."""
