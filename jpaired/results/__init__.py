"""From an estimate and its reference distribution to a `Result`.

`scales`, `references` and `rules` give p-values and intervals. `guard` and `rule_notes` say when those are unreliable.
`conclude` makes the `Result`, which `result` shows and stores with the names in `words`.
"""
