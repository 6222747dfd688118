"""The hazard ratio."""
