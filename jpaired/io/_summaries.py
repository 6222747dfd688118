"""A row of totals at the foot would pass for a pair. But a word such as "total" can also be a category."""

import re

import numpy as np
from numpy.typing import NDArray

from jpaired.columns.typed import TypedColumn
from jpaired.io._roles import Roles
from jpaired.io._table import Account, Table

_SUMMARY = re.compile(r"\W*(?:totals?|sum|mean|median|average|summe|gesamt|mittelwert)\b\D*", re.IGNORECASE)
_ROWS_IN_FOOT = 5


def _lacks_id(table: Table, roles: Roles, foot: NDArray[np.int64]) -> NDArray[np.bool_]:
    if roles.id is None:
        return np.zeros(len(foot), bool)
    return table.column(roles.id).select(foot).texts() == ""


def _texts_apart_from(column: TypedColumn, positions: NDArray[np.int64]) -> list[str]:
    other_positions = np.delete(np.arange(len(column)), positions)
    texts, _ = column.select(other_positions).distinct()
    return [text for text in texts if text]


def refuse_summaries(table: Table, roles: Roles, account: Account) -> None:
    n_rows = len(table.rows)
    foot = np.arange(max(0, n_rows - _ROWS_IN_FOOT), n_rows)
    lacks_id = _lacks_id(table, roles, foot)
    ids_and_times = (roles.id, *roles.first.time, *roles.second.time)
    is_leading = True  # only blank columns lie to the left
    for position, name in enumerate(table.names):
        column = None if position in table.without_text else table.if_readable(position)
        if column is None:
            is_leading = False
            continue
        last_cells = column.select(foot)
        is_summary = np.array([_SUMMARY.fullmatch(text) is not None for text in last_cells.texts()])
        if is_summary.any():
            others = _texts_apart_from(column, foot[is_summary])
            is_category = any(_SUMMARY.fullmatch(text) for text in others)
            if not is_category:
                if is_leading or not others or position in ids_and_times or lacks_id[is_summary].all():
                    raise last_cells.fault(is_summary, "names a summary", "Delete that row: it is no pair.")
                doubt = last_cells.fault(is_summary, "may name a summary", "If so, delete that row.")
                account.notes.append(str(doubt))
        if name or any(last_cells.texts()):
            is_leading = False
