"""The one path from a test to its result. It names no measure.

- `tests` turns options into tests, `fitted` fits them, `resamples` draws their reference distributions, and `driver`
  takes each through these steps. `infer` does so for a user's functional.
- `group_tests` and `group_statistics` compare independent groups, and `comparison` holds what they find.
- `simultaneous` adjusts several results for multiplicity.
"""
