"""The unit of each time, from whatever states it, and both times in one unit."""

from collections.abc import Collection, Iterator, Sequence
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


def _in_records(table: Table, rows: NDArray[np.int64], names: Collection[str], is_unit: bool) -> Iterator[Stated]:
    for position, name in enumerate(table.names):
        if key(name) in names:
            texts = [text for text in table.column(position).select(rows).distinct()[0] if text]
            units = {_unit_named(text) if is_unit else unit_in_words(text) or "" for text in texts} - {""}
            if len(units) > 1:
                raise InputError(f"Column {quoted(name)} has several units: {listing(sorted(units))}. Convert to one.")
            yield from (Stated(unit, f"column {quoted(name)}") for unit in units)


def stated_unit(
    table: Table, columns: Sequence[TypedColumn], rows: NDArray[np.int64] | None, account: Account
) -> Stated | None:
    """`rows` are a time's records in the long format. The most specific statement wins."""
    column, found = columns[-1], []
    if column.unit:
        found.append(Stated(_unit_named(column.unit), quoted(column.name)))
    if unit := unit_of(column.name):
        found.append(Stated(unit, quoted(column.name)))
    if rows is not None and len(columns) == 1:
        found += [*_in_records(table, rows, ("avalu", "unit"), True), *_in_records(table, rows, ("param",), False)]
    if unit := unit_in_words(column.label):
        found.append(Stated(unit, f"the label of {quoted(column.name)}"))
    known = [own for own in found if own.unit in DAYS_IN]
    if rival := next((own for own in known if own.unit != known[0].unit), None):
        note = f"The unit was taken as {known[0].unit}, by {known[0].source}, though {rival.source} says {rival.unit}."
        account.notes += [note] * (note not in account.notes)
    return next(iter(known or found), None)


def in_one_unit(
    times: Sequence[Durations],
    stated: Sequence[Stated | None],
    names: Sequence[str],
    wanted: str | None,
    account: Account,
) -> tuple[list[Durations], str | None]:
    """Dates and time spans are in days, and take any unit. Plain numbers are converted only on request."""
    numbers = {name: own for name, time, own in zip(names, times, stated, strict=True) if not time.in_days}
    units = {own.unit for own in numbers.values() if own}
    convertible = wanted and all(own and own.unit in DAYS_IN for own in numbers.values())
    asked = {wanted} if wanted and units <= DAYS_IN.keys() else set()
    if len(units | asked) > 1 and not convertible:
        said = [f"{quoted(name)} in {own.unit}, by {own.source}" for name, own in numbers.items() if own]
        raise InputError(
            f"The units differ: {'; '.join([*said, *(f'--unit {own}' for own in asked)])}. Convert the times to one "
            "unit, or state the unit of each and have --unit convert them."
        )
    unit = wanted or next(iter(units & DAYS_IN.keys()), None)
    if unit is None and any(time.in_days for time in times):
        if numbers:
            raise InputError(
                f"One time comes from dates or time spans. Give the unit of {quoted(*numbers)} with --unit."
            )
        unit = "days"
    if unit is None:
        return list(times), None
    if wanted and (unknown := sorted(units - DAYS_IN.keys())):
        account.notes.append(
            f"The file's unit, {listing(unknown)}, is unknown, so the times were taken as {unit} unchanged."
        )
    sources = [
        "days" if time.in_days else own.unit if own and convertible else unit
        for time, own in zip(times, stated, strict=True)
    ]
    if set(sources) != {unit}:
        others = " and ".join(dict.fromkeys(source for source in sources if source != unit))
        length = "" if unit == "days" else f" of {DAYS_IN[unit]:g} days"
        account.reading.append(f"Times are in {unit}{length}, converted from {others}.")
    else:
        account.reading.append(f"Times are in {unit}.")
    return [
        time if source == unit else time._replace(values=time.values * DAYS_IN[source] / DAYS_IN[unit])
        for time, source in zip(times, sources, strict=True)
    ], unit
