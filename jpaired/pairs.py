"""A released address of `jpaired.Pairs`."""

from jpaired.data.pairs import Pairs

__all__ = ["Pairs"]
