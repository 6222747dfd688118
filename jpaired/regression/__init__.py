"""Regression of a measure on covariates, with formulas in R's notation."""
