"""Compare two censored event times in the same patient (Munko et al. 2025)."""

import lazy_loader

# The names in __init__.pyi load on first use, so that `jpaired --help` need not import JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
