"""Which rows count: the user's conditions, ADaM's flags, and summaries at the foot."""

import re
from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from jpaired._support import checks
from jpaired._support.errors import InputError
from jpaired._support.wording import counted
from jpaired.columns.cells import plain_code, quoted, text_of
from jpaired.columns.typed import TypedColumn, as_objects
from jpaired.io._names import key, listing, named
from jpaired.io._roles import Roles
from jpaired.io._table import Account, Table

_SUMMARY = re.compile(r"\W*(?:totals?|sum|mean|median|average|summe|gesamt|mittelwert)\b\D*", re.IGNORECASE)
_FOOT = 5
_FLAG = re.compile(r"(?!dth|abl|crit|trtem|ontrt|aocc|disc|dsr)[a-z][a-z0-9]{1,5}fl|(?:itt|saf|fas|pprot|anl\d\d)fn")


def _conditions(where: object) -> dict[str, list[str]]:
    if isinstance(where, Mapping):
        return {name: [text_of(one) for one in checks.one_or_more("where", value)] for name, value in where.items()}
    conditions: dict[str, list[str]] = {}
    for text in checks.one_or_more("where", where):
        if not isinstance(text, str) or "=" not in text:
            raise InputError(f"--where takes COLUMN=VALUE, such as ITTFL=Y, not {quoted(text)}.")
        name, _, value = text.partition("=")
        conditions.setdefault(name.strip(), []).append(text_of(value))
    return conditions


def _matching(column: TypedColumn, value: str) -> NDArray[np.bool_]:
    texts, codes = column.distinct()
    for spelling in (str, lambda text: plain_code(text).casefold()):
        found = [spelling(value) in (spelling(text), spelling(column.value_labels.get(text, text))) for text in texts]
        if any(found):
            return np.array(found)[codes]
    raise InputError(
        f"No row has {quoted(value)} in column {quoted(column.name)}, for --where. It holds: {listing(sorted(texts))}."
    )


def selected(table: Table, where: object, account: Account) -> tuple[Table, set[int]]:
    """Keep the rows that have one of the values in each named column. Return those columns too."""
    wanted: dict[int, list[str]] = {}
    for name, values in _conditions(where).items() if where else ():
        wanted.setdefault(named(table.names, name, "--where"), []).extend(values)
    for position, values in wanted.items():
        keep = np.any([_matching(table.column(position), value) for value in values], 0)
        account.reading.append(
            f"Kept {keep.sum():,} of {counted(len(keep), 'row')}, where {quoted(table.names[position])} is "
            f"{' or '.join(map(quoted, values))}; left out {np.sum(~keep):,}."
        )
        table = table.select(np.flatnonzero(keep))
    return table, set(wanted)


def note_flags(table: Table, records: NDArray[np.int64], taken: Collection[int], account: Account) -> None:
    for position, name in enumerate(table.names):
        column = table.if_readable(position) if position not in taken and _FLAG.fullmatch(key(name)) else None
        if column is not None:
            spellings, codes = column.select(np.unique(records)).distinct()
            texts = as_objects([text.upper() for text in spellings])[codes]
            yes = "Y" if key(name).endswith("fl") else "1"
            if set(texts) <= {yes, "N", "0", ""} and np.any(texts != "") and (outside := int(np.sum(texts != yes))):
                account.notes.append(
                    f"The flag {quoted(name)} excludes {counted(outside, 'row')} of those analysed. "
                    f"To leave them out, give --where {name}={yes}."
                )


def refuse_summaries(table: Table, roles: Roles, account: Account) -> None:
    """A row of totals at the foot would otherwise pass for a pair. A word such as "total" can also be a category."""
    size, leading = len(table.rows), True
    foot = np.arange(max(0, size - _FOOT), size)
    nameless = np.zeros(len(foot), bool) if roles.id is None else table.column(roles.id).select(foot).texts() == ""
    for position in range(len(table.names)):
        column = None if position in table.without_text else table.if_readable(position)
        if column is None:
            leading = False
            continue
        last = column.select(foot)
        summary = np.array([_SUMMARY.fullmatch(text) is not None for text in last.texts()])
        if summary.any():
            others = [text for text in column.select(np.delete(np.arange(size), foot[summary])).distinct()[0] if text]
            if not any(map(_SUMMARY.fullmatch, others)):
                if (
                    leading
                    or not others
                    or position in (roles.id, *roles.first.time, *roles.second.time)
                    or nameless[summary].all()
                ):
                    raise last.fault(summary, "names a summary", "Delete that row: it is no pair.")
                account.notes.append(str(last.fault(summary, "may name a summary", "If so, delete that row.")))
        leading = leading and not table.names[position] and not any(last.texts())
