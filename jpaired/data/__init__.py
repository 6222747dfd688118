"""Checked pairs. `sorting` turns them into the sorted rows that the estimators take."""
