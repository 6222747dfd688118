"""The relative treatment effect."""
