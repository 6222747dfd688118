"""Fit mean = inverse link(X b) by least squares, with the sandwich variance and the coefficients' tests."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats
from jpaired._support.errors import InputError
from jpaired._support.notes import Note
from jpaired._support.tabular import Record
from jpaired.data.design import Design
from jpaired.estimands.designs import by_unit
from jpaired.options import SANDWICHES
from jpaired.regression.covariates import RowNumbers
from jpaired.results.joint import JointFit, wald
from jpaired.results.references import StudentReference
from jpaired.results.rules import RuleWithError, StudentizedRule, over_cases, pvalue
from jpaired.results.scales import SCALES, WHOLE_RANGES, Scale, without_rounding

_MOST_STEPS = 500
_SINGULAR = 1e-8  # a relative size below which a direction counts as absent


def orthonormal(design: Floats, names: Sequence[str]) -> tuple[Floats, Floats]:
    """Return the QR factors of a design matrix of full rank. A fit on Q does not depend on the covariates' units."""
    q, r = np.linalg.qr(design)
    redundant = np.abs(np.diag(r)) <= _SINGULAR * np.linalg.norm(design, axis=0)
    if redundant.any():
        raise InputError(
            f"The term {names[redundant.argmax()]} is collinear with those before it, or has no pairs. "
            "Take it, or one of those, out of the formula."
        )
    return q, r


def norms(columns: Floats, combinations: Floats) -> Floats:
    """Return the length of each linear combination of the columns. The QR factors spare forming the combinations."""
    _, triangle = np.linalg.qr(columns)
    return np.linalg.norm(combinations @ triangle.T, axis=-1)


@np.errstate(all="ignore")
def _coefficients(basis: Floats, outcome: Floats, link: Scale) -> tuple[Floats, Floats]:
    """Take Gauss-Newton steps, with step halving. Return the coefficients and the means' derivatives in them."""

    def misfit(coefficients: Floats) -> float:
        return float(np.sum((outcome - link.inverse(np, basis @ coefficients)) ** 2))

    coefficients = basis.sum(0) * link.forward(np, outcome.mean())
    for _ in range(_MOST_STEPS):
        mean = link.inverse(np, basis @ coefficients)
        slopes = basis / np.broadcast_to(link.slope(np, mean), mean.shape)[:, None]
        if not np.isfinite(slopes).all() or not np.isfinite(mean).all():
            break
        step, _, rank, _ = np.linalg.lstsq(slopes, outcome - mean, rcond=_SINGULAR)
        if rank < len(step):
            break
        if np.linalg.norm(step) <= 1e-11 * (np.linalg.norm(coefficients) + math.sqrt(len(outcome))):
            return coefficients + step, slopes
        allowed_misfit = misfit(coefficients) * (1 + 1e-13)
        share = 1.0
        # With `not <=`, a misfit of NaN halves the step too.
        while share > 1e-9 and not misfit(coefficients + share * step) <= allowed_misfit:
            share /= 2
        coefficients = coefficients + share * step
    raise InputError(
        "The fit diverges: some fitted mean runs to the end of its range, as when all pairs of a level win. "
        "Merge levels, use fewer terms, or take a measure or a link that is not a ratio."
    )


class MeanFit(NamedTuple):
    """`weights` are the coefficients' derivatives in the outcomes. `contributions` are those times the residuals.

    Their sums within the independent units have the covariance matrix as their cross-products.
    """

    coefficients: Floats
    weights: Floats
    contributions: Floats


def _adjusted_by_row(q: Floats, residuals: Floats, power: float, rows: RowNumbers) -> Floats:
    """Divide each residual by (1 - leverage) to this power: 0 for HC0, 1/2 for HC2 and 1 for HC3."""
    leverage = np.sum(q**2, -1)
    if leverage.max() > 1 - _SINGULAR:
        row = rows.name(int(leverage.argmax()))
        raise InputError(
            f"{row.capitalize()} alone decides a coefficient, which then has no variance. "
            "Merge its level with another, or use fewer terms."
        )
    return residuals / (1 - leverage) ** power


def _adjusted_by_cluster(q: Floats, residuals: Floats, power: float, cluster: NDArray[np.int64]) -> Floats:
    """Multiply each cluster's residuals by (1 - its block of the hat matrix) to the minus `power`.

    With the power 1 they are those of a fit without that cluster. Clusters of one size go through together.
    """
    adjusted = residuals.copy()
    sizes = np.bincount(cluster)[cluster]
    by_cluster = np.argsort(cluster, kind="stable")
    for size in np.unique(sizes):
        members = by_cluster[sizes[by_cluster] == size].reshape(-1, size)
        directions, lengths, _ = np.linalg.svd(q[members], full_matrices=False)
        leverage = lengths**2
        if leverage.max() > 1 - _SINGULAR:
            raise InputError(
                "One cluster alone decides a coefficient, which then has no variance. Leave the clusters' own factor "
                "out of the formula, and merge a level that lies in one cluster with another."
            )
        along = np.einsum("crk,cr->ck", directions, residuals[members])
        adjusted[members] += np.einsum("crk,ck->cr", directions, along * ((1 - leverage) ** -power - 1))
    return adjusted


@dataclass(frozen=True, eq=False)
class MeanModel:
    """The model mean = inverse link(X b), with its kind of sandwich. `basis @ triangle` is the design matrix X."""

    basis: Floats
    triangle: Floats
    link: str
    sandwich: str
    rows: RowNumbers
    cluster: NDArray[np.int64] | None

    def fit(self, outcome: Floats) -> MeanFit:
        if self.link == "identity":
            coefficients = self.basis.T @ outcome
            slopes = self.basis
        else:
            coefficients, slopes = _coefficients(self.basis, outcome, SCALES[self.link])
        q, r = np.linalg.qr(slopes)
        residuals = outcome - SCALES[self.link].inverse(np, self.basis @ coefficients)
        if self.cluster is None:
            residuals = _adjusted_by_row(q, residuals, SANDWICHES[self.sandwich], self.rows)
        else:
            residuals = _adjusted_by_cluster(q, residuals, SANDWICHES[self.sandwich], self.cluster)
        weights = np.linalg.solve(r @ self.triangle, q.T).T
        return MeanFit(
            coefficients=np.asarray(np.linalg.solve(self.triangle, coefficients), np.float64),
            weights=weights,
            contributions=weights * residuals[:, None],
        )


# Standard errors, intervals and tests of the fitted coefficients.


@dataclass(frozen=True)
class JointTest(Record):
    """Wald's test that all of a term's coefficients are 0, as an F statistic."""

    term: str
    statistic: float
    degrees_of_freedom: int
    pvalue: float


class _Estimates(NamedTuple):
    """`influence` has a row for each pair, and `of_units` one for each independent unit."""

    values: Floats
    influence: Floats
    of_units: Floats
    errors: Floats


class Coefficients:
    """The fitted coefficients, with their influence values, standard errors and tests.

    `outcomes` has one row, or one for each time: the coefficients are then the second time's minus the first's.
    `in_cases` holds the outcomes in the worst and the best case of successive times, and is otherwise empty. `size`
    is the magnitude of the data behind the outcomes.
    """

    def __init__(
        self,
        names: Sequence[str],
        model: MeanModel,
        outcomes: Floats,
        in_cases: Sequence[Floats],
        design: Design,
        size: float,
    ) -> None:
        self.names = names
        self._model = model
        self._design = design
        # Other links have no unit.
        self._size = size if model.link == "identity" else 1.0
        self._inverse = np.linalg.inv(model.triangle)
        self._sizes = self._sizes_of(np.eye(len(names)))
        fits = [model.fit(outcome) for outcome in outcomes]
        self.values, self.influence, self.of_units, self.errors = self._estimates(fits)
        self._cases = [self._in_cases(column, fits, in_cases) for column in range(len(names))]

    def _sizes_of(self, combinations: Floats) -> Floats:
        """Return the magnitude against which rounding is judged, for each linear combination of the coefficients."""
        return np.linalg.norm(combinations @ self._inverse, axis=-1) * self._size

    def errors_of(self, combinations: Floats, of_units: Floats) -> Floats:
        """Return the standard errors of linear combinations of the coefficients; exactly 0 where nothing varies."""
        return without_rounding(np, norms(of_units, combinations), 1e3 * self._sizes_of(combinations))

    def _estimates(self, fits: Sequence[MeanFit]) -> _Estimates:
        values = fits[-1].coefficients
        influence = fits[-1].contributions
        if len(fits) == 2:
            values = values - fits[0].coefficients
            influence = influence - fits[0].contributions
        of_units = by_unit(influence.T, self._design).T
        errors = self.errors_of(np.eye(len(values)), of_units)
        values = without_rounding(np, values, self._sizes)
        return _Estimates(values=values, influence=influence, of_units=of_units, errors=errors)

    def _in_cases(self, column: int, fits: Sequence[MeanFit], in_cases: Sequence[Floats]) -> list[tuple[float, float]]:
        """Return a coefficient's value and standard error in each case.

        Its worst case is the worst of the pairs that raise it, with the best of those that lower it.
        """
        if not in_cases:
            return [(self.values[column], self.errors[column])]
        worst, best = in_cases
        weights = np.array([fit.weights[:, column] for fit in fits])
        # A balanced design gives some pairs no weight, and the sign of its rounding must not choose their case.
        raises = without_rounding(np, weights, np.abs(weights).max()) >= 0
        found = []
        for outcomes in (np.where(raises, worst, best), np.where(raises, best, worst)):
            estimates = self._estimates([self._model.fit(outcome) for outcome in outcomes])
            found.append((estimates.values[column], estimates.errors[column]))
        return found

    @property
    def degrees_of_freedom(self) -> int:
        return min(len(self.influence) - len(self.names), len(self.of_units) - 1)

    @np.errstate(over="ignore")
    def rule(self, column: int, scale: str) -> RuleWithError:
        """Return the rule of one coefficient's t test. On the log scale, a coefficient is shown as its ratio."""
        inverse = SCALES[scale].inverse
        cases = [
            StudentizedRule(
                estimate=inverse(np, np.array([value])),
                error=np.array([error]),
                null=float(inverse(np, 0.0)),
                scale=scale,
                limits=WHOLE_RANGES[scale],
                reference=StudentReference(self.degrees_of_freedom),
                size=self._sizes[column],
            )
            for value, error in self._cases[column]
        ]
        return over_cases(inverse(np, self.values[[column]]), cases)

    def _wald(self, columns: list[int]) -> float:
        """Return NaN unless every combination of these coefficients has a variance."""
        if not self.errors[columns].all() or len(columns) >= len(self.of_units):
            return math.nan
        statistic, rank = wald(np, JointFit(self.values[columns], self.of_units[:, columns]))
        return float(statistic) if rank == len(columns) else math.nan

    def notes_on_joint_tests(self, terms: Mapping[str, list[int]]) -> list[Note]:
        """Say why a term has no joint test. A coefficient without a standard error has a note of its own."""
        notes = []
        for term, columns in terms.items():
            if self._design.successive or not self.errors[columns].all() or not math.isnan(self._wald(columns)):
                continue
            cause = "some combination of its coefficients has no variance"
            if len(columns) >= len(self.of_units):
                cause = f"{len(columns)} terms need more than {len(self.of_units)} clusters"
            notes.append(Note(f"There is no joint test of {term}, since {cause}. Merge some levels.", "left_out"))
        return notes

    def joint_test(self, term: str, columns: list[int]) -> JointTest:
        from scipy.special import fdtrc

        size = len(columns)
        if self._design.successive:  # each coefficient has cases of its own, so Bonferroni's bound serves
            least = np.min([pvalue(self.rule(column, "identity"), "two-sided") for column in columns])
            return JointTest(
                term, statistic=math.nan, degrees_of_freedom=size, pvalue=float(np.minimum(1, size * least))
            )
        statistic = self._wald(columns) / size
        freedom = self.degrees_of_freedom
        if self._design.cluster is not None:  # Hotelling's correction for a covariance from few clusters
            statistic *= (freedom - size + 1) / freedom
            freedom -= size - 1
        return JointTest(
            term, statistic=statistic, degrees_of_freedom=size, pvalue=float(fdtrc(size, freedom, statistic))
        )
