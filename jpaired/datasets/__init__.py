"""Example data from three published trials, each with its horizon and its credit."""

from jpaired.datasets._catalogue import NAMES, Example, info, load

__all__ = ["NAMES", "Example", "info", "load"]
