"""A released address of `jpaired.Pairs`."""

from jpaired.data import Pairs

__all__ = ["Pairs"]
