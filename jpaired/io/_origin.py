"""Where the second time starts: at its own therapy, or with the first."""

import re

import numpy as np
from numpy.typing import NDArray

from jpaired._support.wording import counted, first_few
from jpaired.columns.cells import quoted
from jpaired.columns.ties import NEAR_TIE
from jpaired.columns.typed import TypedColumn
from jpaired.io._long import leave_out
from jpaired.io._names import key
from jpaired.io._options import ReadingOptions
from jpaired.io._roles import Roles
from jpaired.io._table import Account, Table

_START = re.compile(r"startdtm?|startdate|start|origin")


def start_dates(table: Table, roles: Roles, records: NDArray[np.int64]) -> list[TypedColumn]:
    """Return each side's start, whether or not the times were worked out from it."""
    positions = [side.time[0] for side in (roles.first, roles.second) if len(side.time) == 2]
    if roles.is_long and not positions:
        named_so = [at for at, name in enumerate(table.names) if _START.fullmatch(key(name))]
        positions = [at for at in named_so if table.if_readable(at) is not None][:1] * 2
    return (
        [table.column(at).select(rows) for at, rows in zip(positions, records, strict=True)]
        if len(positions) == 2
        else []
    )


def _below(first: NDArray[np.float64], second: NDArray[np.float64]) -> NDArray[np.bool_]:
    return second < first * (1 - NEAR_TIE)


def note_one_origin(
    first: NDArray[np.float64], second: NDArray[np.float64], starts: list[TypedColumn], account: Account
) -> None:
    cure = "If the second times count from the start of the first therapy, as PFS2 often does, give --cumulative."
    if starts and 2 * _below(first, second).sum() < len(first):
        one, other = (column.texts() for column in starts)
        # Gap times all start at 0.
        if 2 * (same := int(np.sum((one == other) & (one != "") & (one != "0")))) > len(one):
            account.notes.append(
                f"For {same:,} of {counted(len(one), 'subject')}, both times have the same start, in column "
                f"{quoted(starts[1].name)}. {cure}"
            )
            return
    if not _below(first, second).any():
        account.notes.append(f"No second time is below its first. {cure}")


def with_a_second_line(
    keep: NDArray[np.bool_],
    first_ended: NDArray[np.bool_],
    subjects: TypedColumn | None,
    rows: NDArray[np.int64],
    options: ReadingOptions,
    account: Account,
) -> NDArray[np.bool_]:
    """A cumulative time has no second part where the first has not ended."""
    if not (lacking := keep & ~first_ended).any():
        return keep
    who = rows[lacking].tolist() if subjects is None else [quoted(text) for text in subjects.texts()[lacking]]
    problem = f"The first time is censored, so there is no second time, for {'row' if subjects is None else 'subject'}"
    if options.drop_incomplete:
        leave_out(problem, who, options, account)
        return keep & first_ended
    account.notes.append(
        f"{problem} {first_few(who, most=10)}. --cumulative cannot tell when a second line began, and took the "
        "difference all the same. To leave them out, give --drop-incomplete."
    )
    return keep


def from_own_start(
    first: NDArray[np.float64],
    second: NDArray[np.float64],
    keep: NDArray[np.bool_],
    column: TypedColumn,
    account: Account,
) -> NDArray[np.float64]:
    if (below := _below(first, second) & keep).any():
        raise column.fault(below, "is below the first time", "Such a time cannot be cumulative; check --cumulative.")
    account.reading.append("The second times are cumulative: each first time was subtracted.")
    return np.where(second - first <= NEAR_TIE * first, 0.0, second - first)
