"""Single columns of data: their checks, their labels and their near-ties."""
