"""The typed column, and what single columns mean: covariates, levels, checked times and near-ties."""
