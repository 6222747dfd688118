"""What a measure must describe of itself, and the estimator that autodiff makes of that."""

from jpaired.estimands._autodiff import AutodiffEstimator, BoundFunction, Differentiated, value_and_gradient
from jpaired.estimands._estimator import Estimator, Fit, ResamplingJob, studentized
from jpaired.estimands._measure import ArrangedPairs, Estimand, ExtraMethod, FittedTest, Measure, by_value
from jpaired.estimands._probability import estimate_probability

__all__ = [
    "ArrangedPairs",
    "AutodiffEstimator",
    "BoundFunction",
    "Differentiated",
    "Estimand",
    "Estimator",
    "ExtraMethod",
    "Fit",
    "FittedTest",
    "Measure",
    "ResamplingJob",
    "by_value",
    "estimate_probability",
    "studentized",
    "value_and_gradient",
]
