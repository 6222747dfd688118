"""Tools that know nothing of survival analysis. `arrays` alone imports NumPy, so that `--help` stays quick."""
