"""Compare two censored event times in the same patient (Munko et al. 2025)."""

import importlib
from typing import TYPE_CHECKING

from jpaired._errors import AnalysisWarning, InputError
from jpaired._version import __version__

if TYPE_CHECKING:
    from jpaired import classical, core, datasets, report, simulation, verification
    from jpaired.grid import rmst_grid, rte_grid
    from jpaired.inference._result import ConfidenceInterval, Result
    from jpaired.inference._rmst import rmst_difference, rmst_ratio
    from jpaired.inference._rte import rte
    from jpaired.io._read import read_pairs
    from jpaired.pairs import Pairs
    from jpaired.report import Report, analyze, sensitivity
    from jpaired.simulation import Scenario, coverage, power, sample_size
    from jpaired.verification import verify_variance

__all__ = [
    "AnalysisWarning",
    "ConfidenceInterval",
    "InputError",
    "Pairs",
    "Report",
    "Result",
    "Scenario",
    "__version__",
    "analyze",
    "classical",
    "core",
    "coverage",
    "datasets",
    "power",
    "read_pairs",
    "report",
    "rmst_difference",
    "rmst_grid",
    "rmst_ratio",
    "rte",
    "rte_grid",
    "sample_size",
    "sensitivity",
    "simulation",
    "verification",
    "verify_variance",
]

# Names load on first use, so that `jpaired --help` need not import JAX.
_HOMES = {
    "grid": ("rmst_grid", "rte_grid"),
    "inference._result": ("ConfidenceInterval", "Result"),
    "inference._rmst": ("rmst_difference", "rmst_ratio"),
    "inference._rte": ("rte",),
    "io._read": ("read_pairs",),
    "pairs": ("Pairs",),
    "report": ("Report", "analyze", "sensitivity"),
    "simulation": ("Scenario", "coverage", "power", "sample_size"),
    "verification": ("verify_variance",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"jpaired.{home}"), name)
        if name in __all__:
            return importlib.import_module(f"jpaired.{name}")
        raise AttributeError(f"module 'jpaired' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
