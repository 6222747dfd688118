"""The reference distributions that resampling gives."""

import numpy as np

from jpaired.estimands import ResamplingJob
from jpaired.options import Plan
from jpaired.resampling import Draws, resample
from jpaired.rules import ResampledReference


def references(plan: Plan, job: ResamplingJob) -> list[ResampledReference]:
    """Return a reference for each output of the job. Swaps are enumerated where that is no more work."""
    swaps = 2 ** np.minimum(job.n_coins, 62)
    exact = (swaps <= plan.n_resamples) & (job.statistic.scheme == "swaps")
    sizes = np.where(exact, swaps, plan.n_resamples)
    draws = Draws(job.statistic.scheme, job.n, plan.n_resamples, plan.seed, sizes, exact, plan.first_set)
    return [
        ResampledReference(
            values, sizes, exact, np.isnan(values).sum(-1) - (sizes.max() - sizes) if job.may_fail else 0
        )
        for values in resample(job.statistic, job.data, draws, plan.execution)
    ]
