"""Draws, batches and devices. This layer is private and knows no particular measure."""

from jpaired.resampling._cpu import compile_in_haste
from jpaired.resampling._cpu_forms import cpu_forms
from jpaired.resampling._draws import Draws, Rng, Scheme, as_seed, derive_seed
from jpaired.resampling._engine import Execution, resample
from jpaired.resampling._layout import worker_devices
from jpaired.resampling._progress import Progress, one_progress_line, progress_of
from jpaired.resampling._row_loops import spread_by_rows
from jpaired.resampling._statistic import Statistic, with_name, wrapping
from jpaired.resampling._tilted import Tilt, TiltedDraws, TiltedShuffles, TiltedSwaps
from jpaired.resampling._weights import shuffled_labels
from jpaired.resampling._workers import run_jobs

__all__ = [
    "Draws",
    "Execution",
    "Progress",
    "Rng",
    "Scheme",
    "Statistic",
    "Tilt",
    "TiltedDraws",
    "TiltedShuffles",
    "TiltedSwaps",
    "as_seed",
    "compile_in_haste",
    "cpu_forms",
    "derive_seed",
    "one_progress_line",
    "progress_of",
    "resample",
    "run_jobs",
    "shuffled_labels",
    "spread_by_rows",
    "with_name",
    "worker_devices",
    "wrapping",
]
