"""The effect measures, and the analyses that take any of them by name.

- `rte` and `rmst` are the paper's methods, and `win_ratio`, `survival_difference` and `hazard_ratio` further ones.
  Each file has its estimator, its notes, its true value in the `weibull` model, and its public function.
- `catalogue` lists them, and `kernels` has their tuned loops.
- `by_group`, `sensitivity` and `median_ratio` build on them, as `infer` does on a functional. `members` has
  `joint_test`, and `family` its result.
"""
