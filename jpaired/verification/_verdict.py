"""Comparisons of a formula with autodiff, and their verdict."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jpaired._support.notes import Note
from jpaired._support.tabular import Printed, Record, Row, rows_of
from jpaired._support.wording import aligned, in_words
from jpaired.verification._influence import as_code

TOLERANCE = 1e-10
# A value this far below the terms that make it up is known only to the rounding of those terms.
FLOOR = 1e-3
# A comparison is evidence only if a relative error of this size would fail it.
_DETECTABLE_ERROR = 1e-4


@dataclass(frozen=True)
class Check(Record):
    """One comparison of a formula with autodiff. Of a vector, `formula` and `autodiff` are the most unequal entries."""

    name: str
    formula: float
    autodiff: float
    relative_error: float
    passed: bool


def compare(name: str, formula: ArrayLike, autodiff: ArrayLike, terms: float, tolerance: float = TOLERANCE) -> Check:
    """Return the `Check` of two values. `terms` is the size of what the formula adds up, so that a true 0 can pass."""
    by_formula = np.ravel(formula).astype(float)
    by_autodiff = np.ravel(autodiff).astype(float)
    with np.errstate(invalid="ignore"):
        gaps = np.nan_to_num(np.abs(by_formula - by_autodiff), nan=np.inf, posinf=np.inf)
    worst = int(np.argmax(gaps))
    error = float(gaps[worst])
    if 0 < error < np.inf:
        error /= float(max(np.abs(by_formula).max(), np.abs(by_autodiff).max(), FLOOR * terms))
    return Check(
        name=name,
        formula=float(by_formula[worst]),
        autodiff=float(by_autodiff[worst]),
        relative_error=error,
        passed=error <= tolerance,
    )


@dataclass(frozen=True, repr=False)
class Verification(Printed):
    """The verdict on a formula, with the checks behind it. As a condition, it is true only if it `passed`.

    Attributes:
        notes: which checks could not be made, and why.
        counterexample: from `check_variance`, a small data set on which a wrong formula fails.
        kind: what sort of mismatch it is, where that could be told.
        undefined: the data sets on which the formula is not finite.
        reason: why the formula could not be checked.
        clusters: the cluster of each row of the counterexample, if clusters were given.
    """

    checks: tuple[Check, ...]
    notes: tuple[Note, ...] = ()
    counterexample: Any = None
    kind: str | None = None
    undefined: tuple[Any, ...] = ()
    reason: str | None = None
    clusters: Any = None

    @property
    def verdict(self) -> str:
        """One of "agree", "mismatch" and "cannot be checked"."""
        if self.reason:
            return "cannot be checked"
        return "agree" if self.passed else "mismatch"

    @property
    def passed(self) -> bool:
        return self.reason is None and all(check.passed for check in self.checks)

    def __bool__(self) -> bool:
        """Otherwise `assert check_variance(...)` could never fail."""
        return self.passed

    def _stored_fields(self) -> dict[str, Any]:
        return {
            "schema": 1,
            "passed": self.passed,
            "checks": self.checks,
            "notes": self.notes,
            "verdict": self.verdict,
            "kind": self.kind,
            "reason": self.reason,
            "undefined": len(self.undefined),
        }

    def to_records(self) -> list[Row]:
        return rows_of(self.checks)

    def _note_lines(self) -> list[str]:
        return list(self.notes)

    def _lines(self) -> list[str]:
        if self.reason:
            return [f"The formula cannot be checked. {self.reason}"]
        rows = [
            (
                check.name,
                f"{check.formula:.10g}",
                f"{check.autodiff:.10g}",
                f"{check.relative_error:.1e}",
                "ok" if check.passed else "FAILED",
            )
            for check in self.checks
        ]
        failed = sum(not check.passed for check in self.checks)
        lines = aligned([("check", "formula", "autodiff", "rel. error", ""), *rows])
        lines.append(f"MISMATCH in {failed} of {len(rows)} checks." if failed else "Formulas and autodiff agree.")
        if self.kind:
            lines.append(f"Kind of mismatch: {self.kind}.")
        if self.counterexample is not None:
            line = f"Counterexample: {as_code(self.counterexample)}"
            if self.clusters is not None:
                line += f", clusters={as_code(self.clusters)}"
            lines.append(line)
        return lines


@dataclass
class Comparisons:
    """Gathers the checks of the paper's formulas. `is_visible` is, for each variance, whether an error would show."""

    checks: list[Check] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    is_visible: dict[str, bool] = field(default_factory=dict)

    def add_variance(
        self, measure: str, name: str, formula: float, references: Mapping[str, Any], terms: float
    ) -> None:
        checks = [compare(f"{measure}: {name} vs {how}", formula, value, terms) for how, value in references.items()]
        self.checks += checks
        is_hidden = _DETECTABLE_ERROR * formula <= TOLERANCE * FLOOR * terms and all(check.passed for check in checks)
        self.is_visible[f"the {measure}'s {name}"] = not is_hidden

    def verdict(self) -> Verification:
        """A wrong formula also gives 0 where nothing varies, so such checks do not make a pass."""
        checks = tuple(self.checks)
        hidden = [name for name, is_visible in self.is_visible.items() if not is_visible]
        if len(hidden) == len(self.is_visible) and all(check.passed for check in checks):
            reason = "Every variance is 0 here, or nearly so, and a wrong formula would agree too."
            return Verification(checks=checks, notes=tuple(self.notes), reason=reason)
        notes = list(self.notes)
        if hidden:
            notes.append(Note(f"Too near 0 here to show a slip: {in_words(hidden)}.", "not_checked"))
        return Verification(checks=checks, notes=tuple(notes))
