"""Comparisons of a formula with autodiff, and their verdict."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jpaired._support import Record, ShownAsText, aligned, strict_json
from jpaired.data import Pairs

TOLERANCE = 1e-10
# A value this far below the terms that make it up is known only to the rounding of those terms.
_FLOOR = 1e-3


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
        error /= float(max(np.abs(ours).max(), np.abs(theirs).max(), _FLOOR * terms))
    return Check(name, float(ours[worst]), float(theirs[worst]), error, error <= tolerance)


@dataclass(frozen=True, repr=False)
class Verification(ShownAsText):
    """The checks of one run.

    Attributes:
        notes: which checks could not be made, and why.
        counterexample: from `check_variance`, a small data set on which a wrong formula fails.
    """

    checks: tuple[Check, ...]
    notes: tuple[str, ...] = ()
    counterexample: Pairs | None = None

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    def to_dict(self) -> dict[str, Any]:
        """Return the checks and notes as strict JSON values."""
        checks = [strict_json.strict(check) for check in self.checks]
        return {"schema": 1, "passed": self.passed, "checks": checks, "notes": list(self.notes)}

    def __repr__(self) -> str:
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
        if (pairs := self.counterexample) is not None:
            columns = (f"{name}={getattr(pairs, name).tolist()}" for name in ("time1", "time2", "event1", "event2"))
            lines.append(f"Counterexample: Pairs({', '.join(columns)})")
        return "\n".join([*lines, *self.notes])
