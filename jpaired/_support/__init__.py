"""Tools that know nothing of survival analysis. Only `arrays` loads NumPy, which `--help` must not need."""
