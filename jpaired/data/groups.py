"""From a label for each pair to the members of each group."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jpaired import defaults
from jpaired._support import checks
from jpaired._support.errors import ErrorWithNotes, InputError
from jpaired._support.notes import Note
from jpaired.data.pairs import Pairs, typed_covariate, typed_groups
from jpaired.io.checked import MISSING_LABEL, checked_groups, in_declared_order, order_notes, spelling_notes
from jpaired.io.columns import TypedColumn, as_objects, label_text

_MAX_GROUPS = 50


class Grouping(NamedTuple):
    """`members` marks the pairs of each group. The groups are in their order, with the missing label last."""

    column: TypedColumn
    members: dict[str, NDArray[np.bool_]]

    def notes_on_spelling(self) -> list[Note]:
        return spelling_notes(self.column.name, self.members)

    def notes_on_order(self, levels: str, reference: object) -> list[Note]:
        """The order decides nothing once the user has named the reference."""
        if reference is not None:
            return []
        return order_notes({self.column.name: (list(self.members), self.column.levels)}, levels)

    def among(self, keep: NDArray[np.bool_]) -> "Grouping":
        members = {label: is_member[keep] for label, is_member in self.members.items() if is_member[keep].any()}
        return Grouping(self.column.select(keep), members)

    def only_row(self, label: str) -> int | None:
        """Return the row of a group that has one pair."""
        rows = self.column.rows[self.members[label]]
        return int(rows[0]) if len(rows) == 1 else None

    def refuse_single_pairs(self) -> None:
        for label in self.members:
            row = self.only_row(label)
            if row is not None:
                cure = "Merge it with another group, or leave it out."
                cause = f"Group {label!r} has only one pair, in row {row}. {cure}"
                raise ErrorWithNotes(cause, self.notes_on_spelling())


def _column_of_labels(pairs: Pairs, by: ArrayLike | None) -> TypedColumn:
    labels: object = by
    if by is None:
        labels = typed_groups(pairs)
    elif isinstance(by, str):
        labels = typed_covariate(pairs, by) if by in pairs.covariates else None
    if labels is None:
        raise InputError(
            "by must hold a label for each pair, or name a covariate. To use a column of a file or a frame, give by= "
            "to read_pairs or from_frame."
        )
    return checked_groups("by", labels, len(pairs))


def grouping_of(pairs: Pairs, by: ArrayLike | None, levels: str = defaults.LEVELS) -> Grouping:
    """Return the groups. `by` is the labels, the name of a covariate, or None for `pairs.groups`."""
    column = _column_of_labels(pairs, by)
    cells = column.values if column.values.dtype == object else column.values.astype(str)
    labels = as_objects([str(cell) for cell in cells.tolist()])
    names = sorted(set(labels))
    if len(names) > _MAX_GROUPS:
        raise InputError(
            f"There are {len(names):,} subgroups; the limit is {_MAX_GROUPS}. Use broader groups for --by."
        )
    if levels == "declared":
        names = in_declared_order(names, column.levels)
    names.sort(key=lambda name: name == MISSING_LABEL)
    return Grouping(column, {name: labels == name for name in names})


def reference_among(labels: Collection[str], wanted: object) -> str:
    """Return the label of the reference group: the wanted one, or else the first."""
    if wanted is None:
        return next(iter(labels))
    spellings = (str(wanted), label_text(wanted), f"{wanted}.0")
    for label in labels:
        if label in spellings:
            return label
    return checks.choice("reference", str(wanted), labels)
