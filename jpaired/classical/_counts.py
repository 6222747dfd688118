"""The older methods that count successes and treat the count as binomial: von Hoff's, and midranks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from jpaired import defaults
from jpaired._support import checks
from jpaired._support.arrays import Floats, take, tie_ranks
from jpaired._support.errors import InputError
from jpaired.classical._common import delta_and_null, finish, older_options
from jpaired.data.pairs import Observations, Pairs, as_one_data_set
from jpaired.results.result import Result
from jpaired.results.rules import StudentizedRule
from jpaired.results.scales import UNIT_RANGE


@dataclass(frozen=True, eq=False)
class BinomialRule:
    """The exact binomial test, and the Clopper-Pearson bounds that invert it."""

    successes: NDArray[np.int64]
    trials: int
    null: float
    limits: tuple[float, float] = UNIT_RANGE

    @property
    def estimate(self) -> Floats:
        return self.successes / self.trials

    @property
    def error(self) -> Floats:
        return np.asarray(np.sqrt(self.estimate * (1 - self.estimate) / self.trials))

    def statistic(self) -> Floats:
        return self.successes.astype(np.float64)

    def tails(self) -> tuple[Floats, Floats]:
        return (
            special.bdtrc(self.successes - 1, self.trials, self.null),
            special.bdtr(self.successes, self.trials, self.null),
        )

    def bound(self, alpha: float, sign: int) -> Floats:
        # An upper bound on the successes is a lower bound on the failures.
        counts = self.successes if sign > 0 else self.trials - self.successes
        count, places = np.unique(counts, return_inverse=True)  # a simulation has few distinct counts
        low = np.where(count > 0, special.betaincinv(np.maximum(count, 1), self.trials - count + 1, alpha), 0.0)
        return low[places] if sign > 0 else 1 - low[places]

    def wald(self) -> StudentizedRule:
        # Not cut to [0, 1]: this is the interval as it is usually reported.
        return StudentizedRule(self.estimate, self.error, self.null, "identity", UNIT_RANGE, cut=False)


def von_hoff(
    pairs: Pairs,
    delta: float = defaults.DELTA,
    *,
    drop_undecided: bool = False,
    null: float = defaults.NULL_RTE,
    alternative: str = defaults.ALTERNATIVE,
    confidence_level: float = defaults.CONFIDENCE_LEVEL,
) -> Result:
    """Return the proportion of pairs with time2 >= delta * time1 (von Hoff 1998), with the exact binomial test.

    The interval is Clopper-Pearson's. A pair censored before delta * time1 is undecided. It counts as a failure,
    unless `drop_undecided` is set.

    >>> from jpaired import datasets
    >>> result = von_hoff(datasets.load("leukemia"), delta=1.3)
    >>> print(f"{result.estimate:.3f}, standard error {result.standard_error:.3f}")
    0.714, standard error 0.099
    """
    options = older_options(pairs, delta, null, alternative, confidence_level)
    delta, null = delta_and_null(options)
    data = as_one_data_set(pairs)
    (first, second), _ = tie_ranks(delta * data.time1, data.time2)
    success = second >= first
    trials = int(np.sum(success | pairs.event2)) if drop_undecided else len(pairs)
    if trials == 0:
        raise InputError("Every pair is censored before it is decided, so none is left to count. Use the RTE.")
    rule = BinomialRule(success.sum(-1), trials, null)
    if drop_undecided:
        method = "von_hoff_dropping_undecided"
        caveat = "from the decided pairs; censoring does not leave a random sample of them."
    else:
        method = "von_hoff"
        caveat = "by a count; a pair censored too early counts as a failure, which biases it downwards."
    return finish(pairs, options, rule, rule.error, inclusive=True, caveat=caveat, method=method, n=trials)


def _cumulative_counts(ranks: NDArray[np.int64], weights: NDArray[Any]) -> Floats:
    """Entry r is the weight of the ranks below r, for each data set."""
    n_sets = len(ranks)
    size = ranks.shape[1] + 1
    cells = ranks + 1 + size * np.arange(n_sets)[:, None]
    totals = np.bincount(cells.ravel(), weights.ravel(), n_sets * size)
    return np.cumsum(totals.reshape(n_sets, size), -1, float)


def midrank_rule(data: Observations, delta: float, null: float) -> BinomialRule:
    """Return the binomial test of the pairs whose second midrank is at least the first, for each data set."""
    both_ranks, _ = tie_ranks(delta * data.time1, data.time2)
    ranks = np.concatenate(both_ranks, -1)
    observed = np.concatenate([data.event1, data.event2], -1)
    lowest = 1 + take(_cumulative_counts(ranks, observed), ranks)
    at_or_below = take(_cumulative_counts(ranks, np.ones(ranks.shape)), ranks + 1)
    highest = np.where(observed, at_or_below, ranks.shape[1])
    first, second = np.split(lowest + highest, 2, -1)
    return BinomialRule((second >= first).sum(-1), first.shape[1], null)


def midrank(
    pairs: Pairs,
    delta: float = defaults.DELTA,
    *,
    interval: str = defaults.MIDRANK_INTERVAL,
    null: float = defaults.NULL_RTE,
    alternative: str = defaults.ALTERNATIVE,
    confidence_level: float = defaults.CONFIDENCE_LEVEL,
) -> Result:
    """Return the proportion of pairs whose second midrank is at least the first (Kovalchik and Mietlowski 2011).

    A midrank lies halfway between the lowest and the highest rank that a time can have in the pooled sample of
    delta * time1 and time2. `interval` is "binomial" (Clopper-Pearson) or "wald", which can pass 0 or 1.

    >>> from jpaired import datasets
    >>> result = midrank(datasets.load("leukemia"), delta=1.3)
    >>> print(f"{result.estimate:.3f}, standard error {result.standard_error:.3f}")
    0.762, standard error 0.093
    """
    options = older_options(pairs, delta, null, alternative, confidence_level)
    delta, null = delta_and_null(options)
    kind = checks.choice("interval", interval, ("binomial", "wald"))
    count = midrank_rule(as_one_data_set(pairs), delta, null)
    caveat = "from midranks; it assumes equal censoring of both times and independent ranks, and neither holds."
    rule = count if kind == "binomial" else count.wald()
    return finish(pairs, options, rule, count.error, inclusive=True, caveat=caveat, method=f"midrank_{kind}")
