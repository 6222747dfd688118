"""What is estimated, and how any function of case weights gets a standard error and resamples.

- `measure` describes an estimand, and `fit` what estimating it gives.
- `autodiff` is the general estimator, and `kernel` the place for a measure's tuned one.
- `designs` and `successive` allow for clusters, scans and successive times. `assumptions` looks for undeclared ones.
- `functional` makes an estimand of a user's function. `tracing`, `programs` and `binding` compile it, and `probes`
  and `mirror` check that its standard error and its permutations are valid.
"""
