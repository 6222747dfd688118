"""One prediction of a regression, and its notes."""

from collections.abc import Iterable
from dataclasses import dataclass

from jpaired._support.arrays import Floats
from jpaired._support.notes import Note, labelled
from jpaired._support.tabular import Record
from jpaired._support.wording import counted
from jpaired.analysis._regression_guard import RegressionGuard


@dataclass(frozen=True)
class Prediction(Record):
    """The measure itself at some covariates, with its two-sided interval, and the doubts about them."""

    estimate: float
    low: float
    high: float
    notes: tuple[Note, ...] = ()


def range_notes(estimate: float, limits: tuple[float, float]) -> list[Note]:
    least, most = limits
    slack = 1e-9 * max(abs(least), abs(estimate))
    if least - slack <= estimate <= most + slack:
        return []
    text = (
        f"The model fails here: it gives {estimate:.4g}, and so leaves the measure's range of {least:g} to {most:g}. "
        "Stay within the covariates of the fit, or change the terms or the link."
    )
    return [Note(text, "out_of_range")]


def _thin_notes(guard: RegressionGuard, row: Floats) -> list[Note]:
    found = guard.of_combination(row)
    if found.cause is None:
        return []
    return [Note(f"The interval is unreliable here, since {found.cause}. {found.cure}", "thin_data")]


def guard_notes_by_row(guard: RegressionGuard, matrix: Floats) -> list[list[Note]]:
    no_error = Note("The standard error is zero here, so the interval of no width means nothing.", "no_standard_error")
    known: dict[bytes, list[Note]] = {}  # factors make many rows alike
    notes = []
    for row, has_no_error, may_be_thin in zip(
        matrix, guard.has_no_error(matrix), guard.may_be_thin(matrix), strict=True
    ):
        if has_no_error:
            notes.append([no_error])
        elif may_be_thin:
            if row.tobytes() not in known:
                known[row.tobytes()] = _thin_notes(guard, row)
            notes.append(known[row.tobytes()])
        else:
            notes.append([])
    return notes


def one_of_each_kind(notes: Iterable[Note]) -> list[Note]:
    """Thousands of rows must not give thousands of warnings."""
    by_kind: dict[str, list[Note]] = {}
    for note in notes:
        by_kind.setdefault(note.kind, []).append(note)
    summaries = []
    for first, *others in by_kind.values():
        label = f"In {counted(1 + len(others), 'row')}"
        summaries.append(labelled(f"{label}, of which this is the first" if others else label, first))
    return summaries
