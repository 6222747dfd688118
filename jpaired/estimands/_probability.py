"""The product-limit estimate of a probability, padded so that new data rarely compile again."""

import jax
import numpy as np
from numpy.typing import NDArray

from jpaired import core
from jpaired._support.arrays import Floats, capacity_for, pad
from jpaired.resampling.float64 import float64_program
from jpaired.rules.scales import clean_probability, without_rounding

_product_limits = float64_program(jax.vmap(core.product_limit, (0, 0, 0, None)), name="product limits")


def estimate_probability(event: NDArray[np.bool_], mark: Floats, tail: float) -> tuple[Floats, Floats, Floats]:
    """Take sorted rows of shape (data sets, n) with marks from 0 to 1. Return estimate, error and influence."""
    n = event.shape[-1]
    capacity = capacity_for(n)
    weight = pad(np.ones(event.shape), capacity)
    estimate, variance, influence = _product_limits(pad(event, capacity), pad(mark, capacity), weight, np.float64(tail))
    return clean_probability(np, estimate), without_rounding(np, np.sqrt(variance)), influence[:, :n]
