"""The guard for a regression's coefficients and predictions, which are weighted sums of pseudo-observations."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats
from jpaired._support.wording import counted
from jpaired.data.design import Design
from jpaired.estimands.designs import by_unit
from jpaired.regression.coefficients import Coefficients, norms
from jpaired.regression.design_matrix import FactorLevel
from jpaired.results.guard import Evidence, Guard, GuardLimits, guard_for

# HC3 and Student's t already allow for a few pairs with much leverage, but not for a small level whose
# pairs have nearly equal outcomes.
_LIMITS = GuardLimits(least_informative=5, least_variance_share=0.5)
# An estimate in which no pair has more than this share, of the variance or of the weights, needs no warning.
_NEGLIGIBLE_SHARE = 0.01
# A note names the smallest level that has this share of an estimate's squared weights.
_DECIDING_SHARE = 0.4
_SMALL_LEVEL = 50


def _largest_shares(columns: Floats, combinations: Floats) -> Floats:
    """For each combination of the columns, bound the largest share that one row has in its sum of squares.

    No share exceeds the row's leverage, and few rows can have much of that. So the time stays linear in n.
    """
    basis, _ = np.linalg.qr(columns)
    heavy = columns[np.sum(basis**2, -1) > _NEGLIGIBLE_SHARE]
    largest = np.zeros(len(combinations))
    for row in heavy:
        largest = np.maximum(largest, (combinations @ row) ** 2)
    totals = norms(columns, combinations) ** 2
    return np.divide(largest, totals, out=np.ones(len(totals)), where=totals > 0)


@dataclass(frozen=True, eq=False)
class RegressionGuard:
    """What the guard needs of a fit. `weights` has a row for each pair, and a column for each coefficient.

    The weights and the residuals are those of a linear fit, whatever the link: they only tell which pairs determine
    an estimate, and how much their outcomes vary.
    """

    coefficients: Coefficients
    weights: Floats
    residuals: Floats
    levels: Sequence[FactorLevel]
    design: Design

    def of_combination(self, combination: Floats) -> Guard:
        """Return the guard for one linear combination of the coefficients."""
        influence = self.coefficients.influence @ combination
        weights = self.weights @ combination
        shares = None
        if self.design.cluster is not None:
            shares = by_unit(weights**2, self.design) / np.sum(weights**2)
        evidence = Evidence(influence, _LIMITS, weights, self.residuals)
        return guard_for(
            by_unit(influence, self.design), [evidence], cluster_shares=shares, cure=partial(self._cure, weights)
        )

    def may_be_unreliable(self, combinations: Floats) -> NDArray[np.bool_]:
        """Mark, among many combinations, those that `of_combination` might warn about. This screen is cheap."""
        of_influence = _largest_shares(self.coefficients.influence, combinations)
        shares = np.maximum(of_influence, _largest_shares(self.weights, combinations))
        return (shares > _NEGLIGIBLE_SHARE) | (self.design.cluster is not None)

    def has_no_error(self, combinations: Floats) -> NDArray[np.bool_]:
        """Mark the combinations whose standard error is 0, but for rounding."""
        return self.coefficients.errors_of(combinations, self.coefficients.of_units) == 0

    def _cure(self, weights: Floats) -> str:
        shares = weights**2 / np.sum(weights**2)
        small = [level for level in self.levels if len(level.rows) < min(_SMALL_LEVEL, len(weights) / 2)]
        deciding = [level for level in small if shares[level.rows].sum() >= _DECIDING_SHARE]
        if not deciding:
            return "Use fewer terms, take the logarithm of a skewed covariate, or treat this as rough."
        level = min(deciding, key=lambda level: len(level.rows))
        n_levels = sum(other.factor == level.factor for other in self.levels)
        advice = "Merge small levels, or treat this as rough." if n_levels > 2 else "Treat this as rough."
        size = counted(len(level.rows), "pair")
        return f"Much of it comes from level {level.name} of {level.factor}, which has {size}. {advice}"


def regression_guard(
    basis: Floats,
    triangle: Floats,
    outcomes: Floats,
    coefficients: Coefficients,
    levels: Sequence[FactorLevel],
    design: Design,
) -> RegressionGuard:
    """`basis @ triangle` is the design matrix. With an outcome for each time, the guard judges their log ratio."""
    outcome = outcomes[0]
    if len(outcomes) == 2:
        outcome = outcomes[1] / outcomes[1].mean() - outcomes[0] / outcomes[0].mean()
    residuals = outcome - basis @ (basis.T @ outcome)
    weights = basis @ np.linalg.inv(triangle).T
    return RegressionGuard(
        coefficients=coefficients,
        weights=weights,
        residuals=residuals,
        levels=levels,
        design=design,
    )
