"""Inference for a user's own estimand."""

from jpaired.functionals._differentiated import DifferentiatedFunction, Objection
from jpaired.functionals._functional import Functional
from jpaired.functionals._infer import infer
from jpaired.functionals._measure import FunctionalMeasure, measure_of
from jpaired.functionals._row_probes import RowSource
from jpaired.functionals._smoothness import why_not_an_influence, why_not_finite
from jpaired.functionals._swaps import KINK_NOTE
from jpaired.functionals._tracing import at_mean_weight_one

__all__ = [
    "KINK_NOTE",
    "DifferentiatedFunction",
    "Functional",
    "FunctionalMeasure",
    "Objection",
    "RowSource",
    "at_mean_weight_one",
    "infer",
    "measure_of",
    "why_not_an_influence",
    "why_not_finite",
]
