"""What a measure must describe of itself, and the estimator that autodiff makes of that."""

from jpaired.estimands._autodiff import (
    AutodiffEstimator,
    BoundFunction,
    Differentiated,
    moments_of_ratio,
    value_and_gradient,
)
from jpaired.estimands._estimator import CpuKernel, Estimator, Fit, ResamplingJob, studentized
from jpaired.estimands._measure import ArrangedPairs, Estimand, ExtraMethod, FittedTest, Measure, by_value
from jpaired.estimands._probability import estimate_probability

__all__ = [
    "ArrangedPairs",
    "AutodiffEstimator",
    "BoundFunction",
    "CpuKernel",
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
    "moments_of_ratio",
    "studentized",
    "value_and_gradient",
]
