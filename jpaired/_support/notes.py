"""Notes, and the one list of their kinds. Code tells notes apart by their kind alone."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from sys import _getframe
from types import FrameType
from typing import NamedTuple, Self

from jpaired._support._reticulate import give_r_plain_notes
from jpaired._support.errors import AnalysisWarning

_PACKAGE_FOLDER = str(Path(__file__).parent.parent) + os.sep


give_r_plain_notes()


class NoteKind(NamedTuple):
    """`warns` is whether such a note is also issued as an `AnalysisWarning`."""

    bears_on_validity: bool
    warns: bool


_DOUBT = NoteKind(bears_on_validity=True, warns=True)
# What can come about by chance must not stop a program that turns warnings into errors.
_QUIET_DOUBT = NoteKind(bears_on_validity=True, warns=False)
_INFORMATION = NoteKind(bears_on_validity=False, warns=False)

# docs/notes.md says what each means.
KINDS = {
    "data": _DOUBT,
    "incomplete": _DOUBT,
    "repeated_ids": _DOUBT,
    "maybe_successive": _QUIET_DOUBT,
    "maybe_selected": _QUIET_DOUBT,
    "maybe_scans": _QUIET_DOUBT,
    "unreached": _INFORMATION,
    "no_swaps": _INFORMATION,
    "spread": _INFORMATION,
    "missing_label": _DOUBT,
    "level_spelling": _DOUBT,
    "level_order": _INFORMATION,
    "no_events": _DOUBT,
    "follow_up": _DOUBT,
    "late_horizon": _DOUBT,
    "unequal_censoring": _DOUBT,
    "tail_matters": _DOUBT,
    "ties_at_horizon": _DOUBT,
    "regression_to_the_mean": _DOUBT,
    "thin_data": _DOUBT,
    "no_standard_error": _DOUBT,
    "outside_interval": _DOUBT,
    "no_null": _DOUBT,
    "doubtful_null": _DOUBT,
    "kink": _DOUBT,
    "not_a_mean": _DOUBT,
    "doubtful_truth": _DOUBT,
    "no_single_median": _DOUBT,
    "out_of_range": _DOUBT,
    "few_resamples": _DOUBT,
    "failed_resamples": _DOUBT,
    "precision_missed": _DOUBT,
    "pvalue_near_level": _QUIET_DOUBT,
    "pvalue_floor": _INFORMATION,
    # The test still rejects. Only the size of a very small p-value is in doubt.
    "far_tail": _INFORMATION,
    "wrong_direction": _DOUBT,
    "inflated_size": _DOUBT,
    "not_an_influence": _DOUBT,
    "mismatch": NoteKind(bears_on_validity=True, warns=False),
    "not_checked": _INFORMATION,
    "idle_option": NoteKind(bears_on_validity=False, warns=True),
    "caveat": _INFORMATION,
    "left_out": _INFORMATION,
    "multiplicity": _INFORMATION,
    "unknown": _DOUBT,
}


class Note(str):
    """A sentence about a result or its data. It is a `str`, and `kind` is a short fixed word for its sort.

    >>> note = Note("One centre reports in weeks.", "data")
    >>> note, note.kind
    ('One centre reports in weeks.', 'data')
    """

    _kind: str
    _without_ids: str | None = None

    def __new__(cls, text: str, kind: str = "unknown") -> Self:
        note = super().__new__(cls, text)
        note._kind = kind
        return note

    @property
    def kind(self) -> str:
        """A later release may reword a note, but keeps its kind."""
        return self._kind

    @property
    def bears_on_validity(self) -> bool:
        """Whether the note casts doubt on the result."""
        return _kind_of(self).bears_on_validity


class IdleNote(Note):
    """Says that an option has no effect. It keeps the keyword, for which the command line puts its flag."""

    option: str

    def __new__(cls, option: str) -> Self:
        note = super().__new__(cls, f"No effect on the chosen tests: {option}.", "idle_option")
        note.option = option
        return note

    def __getnewargs__(self) -> tuple[str]:
        return (self.option,)


def _kind_of(note: Note) -> NoteKind:
    """A kind that this release does not know is taken seriously."""
    return KINDS.get(note.kind, KINDS["unknown"])


def as_notes(texts: Iterable[str], kind: str = "unknown") -> tuple[Note, ...]:
    """Give `kind` to the texts that are not notes yet."""
    return tuple(text if isinstance(text, Note) else Note(text, kind) for text in texts)


def naming_subjects(text: str, without_ids: str, kind: str) -> Note:
    """People share stored results, so those get a second wording, with counts in place of the ids."""
    note = Note(text, kind)
    note._without_ids = without_ids
    return note


def stored_text(note: str) -> str:
    if isinstance(note, Note) and note._without_ids is not None:
        return note._without_ids
    return str(note)


def in_one_cell(notes: Iterable[str]) -> str:
    return " ".join(map(stored_text, notes))


def labelled(label: str, note: Note) -> Note:
    """Say what a note is about, where it is passed on to a larger result."""
    return naming_subjects(f"{label}: {note}", f"{label}: {stored_text(note)}", note.kind)


def doubts(notes: Iterable[Note]) -> list[Note]:
    return [note for note in notes if note.bears_on_validity]


def is_about_one_pvalue(note: Note) -> bool:
    """Such a note holds for one p-value, and for no other from the same data."""
    return note.kind in ("pvalue_floor", "pvalue_near_level", "far_tail")


def warn(notes: Iterable[Note]) -> None:
    """Issue the notes whose kind asks for it as warnings, which point at the user's own line."""
    level = 1
    frame: FrameType | None = _getframe()
    while frame and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame = frame.f_back
        level += 1
    for note in notes:
        if _kind_of(note).warns:
            warnings.warn(note, AnalysisWarning, stacklevel=level)


def merged(notes: Iterable[tuple[str, Note]], before: str = "") -> list[Note]:
    """Take notes with their labels. Give each note once, under all the labels that it has."""
    labels_of: dict[Note, list[str]] = {}
    for label, note in notes:
        labels = labels_of.setdefault(note, [])
        if label not in labels:
            labels.append(label)
    return [labelled(before + "; ".join(labels), note) for note, labels in labels_of.items()]
