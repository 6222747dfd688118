"""Draws, batches and devices. This layer is private and knows no particular measure."""

from jpaired.resampling._draws import Draws, Rng, Scheme, as_seed, derive_seed
from jpaired.resampling._engine import Execution, resample
from jpaired.resampling._fits import float64_program
from jpaired.resampling._lanes import (
    Coins,
    Scratch,
    Stretches,
    at,
    coins_at,
    coins_of_rows,
    over_stretch,
    positions,
    put,
    stretches,
)
from jpaired.resampling._lanewise import value_and_gradient_by_lanes
from jpaired.resampling._layout import capacity_for, pad, worker_devices
from jpaired.resampling._progress import Progress
from jpaired.resampling._row_loops import sum_of_rows
from jpaired.resampling._settings import own_settings
from jpaired.resampling._statistic import Statistic, Values
from jpaired.resampling._tilted import TiltedDraws
from jpaired.resampling._weights import shuffled_labels
from jpaired.resampling._workers import run_jobs

__all__ = [
    "Coins",
    "Draws",
    "Execution",
    "Progress",
    "Rng",
    "Scheme",
    "Scratch",
    "Statistic",
    "Stretches",
    "TiltedDraws",
    "Values",
    "as_seed",
    "at",
    "capacity_for",
    "coins_at",
    "coins_of_rows",
    "derive_seed",
    "float64_program",
    "over_stretch",
    "own_settings",
    "pad",
    "positions",
    "put",
    "resample",
    "run_jobs",
    "shuffled_labels",
    "stretches",
    "sum_of_rows",
    "value_and_gradient_by_lanes",
    "worker_devices",
]
