"""Every option, checked and storable, with its default. Importing this package loads no numerical library."""

from jpaired.options._options import (
    ALTERNATIVES,
    METHODS,
    RESAMPLING_METHODS,
    SANDWICHES,
    TAILS,
    NullValue,
    Options,
    Parameters,
    TrueValue,
    sides_of,
)

__all__ = [
    "ALTERNATIVES",
    "METHODS",
    "RESAMPLING_METHODS",
    "SANDWICHES",
    "TAILS",
    "NullValue",
    "Options",
    "Parameters",
    "TrueValue",
    "sides_of",
]
