"""The reference distributions that resampling gives."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jpaired.estimands import ResamplingJob
from jpaired.options import Options
from jpaired.resampling import Draws, Execution, resample
from jpaired.rules.references import ResampledReference


def execution_for(options: Options, label: str, device: Any = None) -> Execution:
    return Execution(label=label if options.progress else None, batch_size=options.batch_size, device=device)


def count_swaps(job: ResamplingJob) -> NDArray[np.int64]:
    """Count each data set's possible swaps, as far as an integer can."""
    return 2 ** np.minimum(job.n_coins, 62)


def references(
    job: ResamplingJob, options: Options, label: str, *, first_set: int = 0, device: Any = None
) -> list[ResampledReference]:
    """Return a reference for each output of the job. Swaps are enumerated where that is no more work.

    `label` names the progress line, and `first_set` is the number of the job's first data set in a simulation.
    """
    swaps = count_swaps(job)
    exact = (swaps <= options.n_resamples) & (job.statistic.scheme == "swaps")
    sizes = np.where(exact, swaps, options.n_resamples)
    draws = Draws(
        scheme=job.statistic.scheme,
        n=job.n,
        n_resamples=options.n_resamples,
        seed=options.seed,
        sizes=sizes,
        enumerated=exact,
        first_set=first_set,
    )
    filling = sizes.max() - sizes  # the NaNs after a data set's last resample
    found = []
    for values in resample(job.statistic, job.data, draws, execution_for(options, label, device)):
        undefined = np.isnan(values).sum(-1) - filling if job.may_fail else 0
        found.append(ResampledReference(values, sizes, exact, undefined))
    return found
