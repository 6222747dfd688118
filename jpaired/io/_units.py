"""The unit of each time, from whatever states it, and both times in one unit."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError
from jpaired.columns.cells import quoted
from jpaired.columns.typed import TypedColumn
from jpaired.io._names import key, listing, unit_in_words, unit_of
from jpaired.io._numbers import Durations
from jpaired.io._options import DAYS_IN
from jpaired.io._table import Account, Table


class Stated(NamedTuple):
    unit: str
    source: str


def _unit_named(text: str) -> str:
    return unit_in_words(text) or key(text).removesuffix("s")


def _in_records(
    table: Table, rows: NDArray[np.int64], names: Collection[str], unit_in: Callable[[str], str | None]
) -> list[Stated]:
    """Return what the cells of the columns with these names state."""
    statements = []
    for position, name in enumerate(table.names):
        if key(name) not in names:
            continue
        texts, _ = table.column(position).select(rows).distinct()
        found = {unit_in(text) for text in texts}
        units = sorted(unit for unit in found if unit)
        if len(units) > 1:
            raise InputError(f"Column {quoted(name)} has several units: {listing(units)}. Convert to one.")
        if units:
            statements.append(Stated(units[0], f"column {quoted(name)}"))
    return statements


def _statements(table: Table, columns: Sequence[TypedColumn], rows: NDArray[np.int64] | None) -> list[Stated]:
    """The most specific one comes first."""
    column = columns[-1]
    statements = []
    if column.unit:
        statements.append(Stated(_unit_named(column.unit), quoted(column.name)))
    in_name = unit_of(column.name)
    if in_name:
        statements.append(Stated(in_name, quoted(column.name)))
    if rows is not None and len(columns) == 1:
        statements += _in_records(table, rows, ("avalu", "unit"), _unit_named)
        statements += _in_records(table, rows, ("param",), unit_in_words)
    in_label = unit_in_words(column.label)
    if in_label:
        statements.append(Stated(in_label, f"the label of {quoted(column.name)}"))
    return statements


def stated_unit(
    table: Table, columns: Sequence[TypedColumn], rows: NDArray[np.int64] | None, account: Account
) -> Stated | None:
    """`rows` are a time's records in the long format. The most specific statement wins."""
    statements = _statements(table, columns, rows)
    known = [statement for statement in statements if statement.unit in DAYS_IN]
    if not known:
        return statements[0] if statements else None
    best = known[0]
    rivals = [statement for statement in known if statement.unit != best.unit]
    if rivals:
        note = f"The unit was taken as {best.unit}, by {best.source}, though {rivals[0].source} says {rivals[0].unit}."
        if note not in account.notes:
            account.notes.append(note)
    return best


def _refuse_differing_units(plain: Mapping[str, Stated | None], units: set[str], wanted: str | None) -> None:
    claims = [f"{quoted(name)} in {stated.unit}, by {stated.source}" for name, stated in plain.items() if stated]
    # An unknown unit cannot be said to differ from the wanted one.
    if wanted and units <= DAYS_IN.keys():
        units = units | {wanted}
        claims.append(f"--unit {wanted}")
    if len(units) > 1:
        raise InputError(
            f"The units differ: {'; '.join(claims)}. Convert the times to one "
            "unit, or state the unit of each and have --unit convert them."
        )


def _unit_by_default(times: Sequence[Durations], plain: Mapping[str, Stated | None]) -> str | None:
    for stated in plain.values():
        if stated and stated.unit in DAYS_IN:
            return stated.unit
    if not any(time.in_days for time in times):
        return None
    if plain:
        [name] = plain
        raise InputError(f"One time comes from dates or time spans. Give the unit of {quoted(name)} with --unit.")
    return "days"


def _report_unit(unit: str, original_units: Sequence[str], account: Account) -> None:
    others = [original for original in dict.fromkeys(original_units) if original != unit]
    if others:
        length = "" if unit == "days" else f" of {DAYS_IN[unit]:g} days"
        account.reading.append(f"Times are in {unit}{length}, converted from {' and '.join(others)}.")
    else:
        account.reading.append(f"Times are in {unit}.")


def _converted(time: Durations, original_unit: str, unit: str) -> Durations:
    if original_unit == unit:
        return time
    return time._replace(values=time.values * DAYS_IN[original_unit] / DAYS_IN[unit])


def in_one_unit(
    times: Sequence[Durations],
    stated: Sequence[Stated | None],
    names: Sequence[str],
    wanted: str | None,
    account: Account,
) -> tuple[list[Durations], str | None]:
    """Dates and time spans are in days, and take any unit. Plain numbers are converted only on request."""
    plain = {name: statement for name, time, statement in zip(names, times, stated, strict=True) if not time.in_days}
    units = {statement.unit for statement in plain.values() if statement}
    all_are_known = all(statement and statement.unit in DAYS_IN for statement in plain.values())
    converts_plain = wanted is not None and all_are_known
    if not converts_plain:
        _refuse_differing_units(plain, units, wanted)
    unit = wanted or _unit_by_default(times, plain)
    if unit is None:
        return list(times), None
    unknown = sorted(units - DAYS_IN.keys())
    if wanted and unknown:
        account.notes.append(
            f"The file's unit, {listing(unknown)}, is unknown, so the times were taken as {unit} unchanged."
        )
    original_units = []
    for time, statement in zip(times, stated, strict=True):
        if time.in_days:
            original_units.append("days")
        elif statement and converts_plain:
            original_units.append(statement.unit)
        else:
            original_units.append(unit)
    _report_unit(unit, original_units, account)
    converted = [_converted(time, original, unit) for time, original in zip(times, original_units, strict=True)]
    return converted, unit
