"""A regression's coefficients, with their rules and joint tests."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jpaired._support.arrays import Floats
from jpaired._support.notes import Note
from jpaired._support.tabular import Record
from jpaired.analysis._least_squares import MeanFit, MeanModel
from jpaired.data import Design
from jpaired.designs import by_unit
from jpaired.rules import CasesRule, StudentizedRule, over_cases, pvalue
from jpaired.rules.references import StudentReference
from jpaired.rules.scales import SCALES, WHOLE_RANGES, without_rounding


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
    """`outcomes` has one row, or one for each side: the coefficients are then the second side's minus the first's.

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
        """Return the magnitude against which rounding is judged, for each weighted sum of the coefficients."""
        return np.linalg.norm(combinations @ self._inverse, axis=-1) * self._size

    def errors_of(self, combinations: Floats, of_units: Floats) -> Floats:
        """Return the standard errors of such sums, which are exactly 0 where there is no spread."""
        _, triangle = np.linalg.qr(of_units)  # which spares a column for each sum
        errors = np.linalg.norm(combinations @ triangle.T, axis=-1)
        return without_rounding(np, errors, 1e3 * self._sizes_of(combinations))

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
        raises = np.array([fit.weights[:, column] > 0 for fit in fits])
        found = []
        for outcomes in (np.where(raises, worst, best), np.where(raises, best, worst)):
            estimates = self._estimates([self._model.fit(outcome) for outcome in outcomes])
            found.append((estimates.values[column], estimates.errors[column]))
        return found

    @property
    def degrees_of_freedom(self) -> int:
        return min(len(self.influence) - len(self.names), len(self.of_units) - 1)

    @np.errstate(over="ignore")
    def rule(self, column: int, scale: str) -> StudentizedRule | CasesRule:
        """On the log scale, a coefficient is shown as its ratio."""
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
        errors = self.errors[columns]
        if not errors.all() or len(columns) >= len(self.of_units):
            return math.nan
        scaled = self.of_units[:, columns] / errors
        if np.linalg.matrix_rank(scaled, 1e-7) < len(columns):
            return math.nan
        studentized = self.values[columns] / errors
        return float(studentized @ np.linalg.solve(scaled.T @ scaled, studentized))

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
