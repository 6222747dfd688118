"""What a result says of its design."""

from typing import Any

import numpy as np

from jpaired._support.arrays import Floats
from jpaired._support.notes import Note
from jpaired._support.wording import figure
from jpaired.data import Design
from jpaired.data.sorting import masses
from jpaired.designs import NO_SWAPS
from jpaired.inference._fitted_sets import FittedSets
from jpaired.inference._tests import Test
from jpaired.rules import CasesRule, Rule

NO_SWAPS_NOTE = Note(f"{NO_SWAPS} The bootstrap was used.", "no_swaps")
SPREAD_NOTE = Note(
    "Each event was spread evenly over the interval before its scan. That is a sensitivity analysis, which lessens "
    "the bias of a schedule but need not remove it.",
    "spread",
)
# A last complete pair that stands for more pairs than this hides a mass that follow-up may not reach.
_MOST_FOR_THE_LAST = 2


def design_fields(design: Design) -> dict[str, Any]:
    """Return the fields of a `Result` that do not depend on its measure."""
    scan1, scan2 = design.scans or (None, None)
    return {"n_clusters": design.n_clusters, "scan1": scan1, "scan2": scan2}


def _masses(fitted: FittedSets, test: Test) -> Floats:
    totals = fitted.rows.at(test.parameters).totals
    assert totals is not None
    [of_the_one_set] = masses(totals.event)
    return of_the_one_set


def case_fields(fitted: FittedSets, test: Test) -> dict[str, float]:
    if not fitted.design.successive:
        return {}
    worst, best = (case.fit(test.measure, test.parameters) for case in fitted.cases())
    return {
        "left_over": abs(float(_masses(fitted, test)[-1])),
        "worst": worst.estimate.item(),
        "worst_error": worst.standard_error.item(),
        "best": best.estimate.item(),
        "best_error": best.standard_error.item(),
    }


def _successive_notes(fitted: FittedSets, test: Test) -> list[Note]:
    found = case_fields(fitted, test)
    if found["left_over"] > 0:
        text = (
            f"Follow-up cannot reach a probability of {found['left_over']:.3g}. That leaves {figure(found['worst'])} "
            f"in the worst case and {figure(found['best'])} in the best. The estimate lies between them, and the "
            "interval and the p-value allow for both."
        )
        if test.measure.feels_ties:
            text += " Each case ties that probability at one time, so the true extremes lie somewhat further out."
        return [Note(text, "unreached")]
    of_pairs = _masses(fitted, test)[:-1]
    if np.round(of_pairs[-1] * len(of_pairs), 9) <= _MOST_FOR_THE_LAST:
        return []
    text = (
        f"The pair with the longest follow-up is complete, and so takes all of a probability of {of_pairs[-1]:.3g}, "
        "though censored pairs may have lived on. The interval does not allow for that, and can be too narrow."
    )
    return [Note(text, "follow_up")]


def design_notes(fitted: FittedSets, test: Test) -> list[Note]:
    notes = _successive_notes(fitted, test) if fitted.design.successive else []
    if fitted.design.scans is not None:
        notes.append(SPREAD_NOTE)
    return notes


def fields_of_cases(rule: Rule) -> dict[str, Any]:
    """The same fields for a contrast or a coefficient, whose rule has its standard errors."""
    if not isinstance(rule, CasesRule):
        return {}
    return {
        "worst": rule.worst.estimate.item(),
        "worst_error": rule.worst.error.item(),
        "best": rule.best.estimate.item(),
        "best_error": rule.best.error.item(),
    }
