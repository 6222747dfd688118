"""Comparisons of a formula with autodiff, and their verdict."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jpaired._support import strict_json
from jpaired._support.record import Record
from jpaired._support.text import ShownAsText, aligned, printable
from jpaired.verification._rows import as_code

TOLERANCE = 1e-10
# A value this far below the terms that make it up is known only to the rounding of those terms.
FLOOR = 1e-3


@dataclass(frozen=True)
class Check(Record):
    """One comparison. Of a vector, `formula` and `autodiff` are the entries that differ most."""

    name: str
    formula: float
    autodiff: float
    relative_error: float
    passed: bool


def compare(name: str, formula: ArrayLike, autodiff: ArrayLike, terms: float, tolerance: float = TOLERANCE) -> Check:
    """`terms` is the size of what the formula adds up. It keeps a true value of 0 from failing."""
    ours, theirs = np.ravel(formula).astype(float), np.ravel(autodiff).astype(float)
    with np.errstate(invalid="ignore"):
        gaps = np.nan_to_num(np.abs(ours - theirs), nan=np.inf, posinf=np.inf)
    worst = int(np.argmax(gaps))
    error = float(gaps[worst])
    if 0 < error < np.inf:
        error /= float(max(np.abs(ours).max(), np.abs(theirs).max(), FLOOR * terms))
    return Check(name, float(ours[worst]), float(theirs[worst]), error, error <= tolerance)


@dataclass(frozen=True, repr=False)
class Verification(ShownAsText):
    """The checks of one run.

    Attributes:
        notes: which checks could not be made, and why.
        counterexample: from `check_variance`, a small data set on which a wrong formula fails.
        kind: what sort of mismatch it is, where that could be told.
        undefined: the data sets on which the formula is not finite.
        reason: why nothing could be checked.
    """

    checks: tuple[Check, ...]
    notes: tuple[str, ...] = ()
    counterexample: Any = None
    kind: str | None = None
    undefined: tuple[Any, ...] = ()
    reason: str | None = None

    @property
    def verdict(self) -> str:
        """One of "agree", "mismatch" and "cannot be checked"."""
        return "cannot be checked" if self.reason else "agree" if self.passed else "mismatch"

    @property
    def passed(self) -> bool:
        return self.reason is None and all(check.passed for check in self.checks)

    def to_dict(self) -> dict[str, Any]:
        """Return the checks and notes as strict JSON values."""
        checks = [strict_json.strict(check) for check in self.checks]
        further = {"verdict": self.verdict, "kind": self.kind, "reason": self.reason, "undefined": len(self.undefined)}
        return {"schema": 1, "passed": self.passed, "checks": checks, "notes": list(self.notes), **further}

    def __repr__(self) -> str:
        if self.reason:
            return "\n".join([f"The formula cannot be checked. {self.reason}", *self.notes])
        rows = [
            (
                c.name,
                f"{c.formula:.10g}",
                f"{c.autodiff:.10g}",
                f"{c.relative_error:.1e}",
                "ok" if c.passed else "FAILED",
            )
            for c in self.checks
        ]
        failed = sum(not check.passed for check in self.checks)
        lines = aligned([("check", "formula", "autodiff", "rel. error", ""), *rows])
        lines.append(f"MISMATCH in {failed} of {len(rows)} checks." if failed else "Formulas and autodiff agree.")
        lines += [f"Kind of mismatch: {self.kind}."] * bool(self.kind)
        if self.counterexample is not None:
            lines.append(f"Counterexample: {printable(as_code(self.counterexample))}")
        return "\n".join([*lines, *self.notes])
