"""A design maps the weights of independent units to the weights of rows, on which any measure then runs."""

from jpaired.designs._censoring import dependent_censoring
from jpaired.designs._estimator import DesignEstimator
from jpaired.designs._refusals import NO_SWAPS, why_no_cases, why_no_units, why_not_offered
from jpaired.designs._rows import RowsOfDesign, without_design
from jpaired.designs._scans import N_COPIES, spread
from jpaired.designs._signs import signs_in
from jpaired.designs._successive import BEST, HALF_EACH, WORST, Case
from jpaired.designs._units import (
    by_unit,
    cluster_shares,
    count_units,
    draw_numbers,
    have_equal_units,
    large_sample_reference,
)

__all__ = [
    "BEST",
    "HALF_EACH",
    "NO_SWAPS",
    "N_COPIES",
    "WORST",
    "Case",
    "DesignEstimator",
    "RowsOfDesign",
    "by_unit",
    "cluster_shares",
    "count_units",
    "dependent_censoring",
    "draw_numbers",
    "have_equal_units",
    "large_sample_reference",
    "signs_in",
    "spread",
    "why_no_cases",
    "why_no_units",
    "why_not_offered",
    "without_design",
]
