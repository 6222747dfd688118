"""Inference for a user's own estimand."""

from jpaired.functionals._functional import Functional
from jpaired.functionals._infer import infer
from jpaired.functionals._measure import FunctionalMeasure, measure_of
from jpaired.functionals._smoothness import DifferentiatedFunction, why_not_an_influence
from jpaired.functionals._tracing import at_mean_weight_one

__all__ = [
    "DifferentiatedFunction",
    "Functional",
    "FunctionalMeasure",
    "at_mean_weight_one",
    "infer",
    "measure_of",
    "why_not_an_influence",
]
