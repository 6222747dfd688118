"""The two times of a table, from durations or from starts and ends, and their conversion to one unit."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError
from jpaired._support.wording import first_few
from jpaired.io.column_names import key, listing, unit_in_words, unit_of
from jpaired.io.columns import TypedColumn, quoted
from jpaired.io.dates import DAY_COUNT, read_dates
from jpaired.io.missing import MISSING_WORDS
from jpaired.io.numbers import Durations, read_durations
from jpaired.io.options import DAYS_IN, ReadingOptions
from jpaired.io.table import Account, Table

_NUMBER = re.compile(r"-?(?=[.,]?\d)\d{0,5}(?:[.,]\d+)?(?:[eE](?:-\d+|\+?0*[0-3]))?")
_LATEST_LIKELY_START = 3000  # in weeks, months or years; a later start may well count days


def _are_numbers(columns: Sequence[TypedColumn]) -> bool:
    """Tell points on a time axis from dates, which can be five-digit counts of days or longer runs of digits."""
    if all(column.unit for column in columns):
        return True
    texts: set[str] = set()
    for column in columns:
        distinct, _ = column.distinct()
        texts.update(text for text in distinct if text.casefold() not in MISSING_WORDS)
    n_day_counts = sum(DAY_COUNT.fullmatch(text) is not None for text in texts)
    return all(map(_NUMBER.fullmatch, texts)) and n_day_counts < len(texts) / 2


def _note_labelled_times(column: TypedColumn, account: Account) -> None:
    if not column.value_labels:
        return
    texts, _ = column.distinct()
    codes = sorted(set(texts) & column.value_labels.keys())
    if codes:
        shown = first_few([f"{code} = {quoted(column.value_labels[code])}" for code in codes])
        account.notes.append(
            f"In {quoted(column.name)}, labelled values were read as times: {shown}. If they are codes, mend them."
        )


def _note_late_starts(column: TypedColumn, starts: Durations, unit: str | None, account: Account) -> None:
    if unit not in (None, "days") and not column.unit and (starts.values > _LATEST_LIKELY_START).any():
        account.notes.append(
            f"The numbers in {quoted(column.name)} were taken as {unit}. If they count days, give --unit days."
        )


def _check_range(side: list[TypedColumn], time: Durations) -> None:
    is_negative = time.values < 0
    if is_negative.any():
        problem = "is negative" if len(side) == 1 else f"lies before {quoted(side[0].name)}"
        raise side[-1].fault(is_negative, problem, "Times must be 0 or more; leave a missing one empty.")
    is_infinite = np.isinf(time.values)
    if is_infinite.any():
        raise side[-1].fault(is_infinite, "is infinite", "Give the last follow-up time, as censored.")


def read_times(
    sides: Sequence[list[TypedColumn]], options: ReadingOptions, delimiter: str | None, account: Account
) -> list[Durations]:
    """Return each side's times, in the file's own unit, or in days if they come from dates.

    Each side is one column of durations, or a start and an end column.
    """
    starts_and_ends = []
    for side in sides:
        if len(side) == 2:
            starts_and_ends += side
    has_dates = not _are_numbers(starts_and_ends)
    date_columns = starts_and_ends if has_dates else []
    number_columns = []
    for side in sides:
        if len(side) == 1 or not has_dates:
            number_columns += side

    # Each kind is read in one go, since a decimal mark or an order of day and month holds for the whole file.
    numbers = read_durations(number_columns, options.decimal, delimiter, account)
    dates = read_dates(date_columns, options.day_first, account)
    if starts_and_ends and not has_dates:
        account.reading.append("Starts and ends are numbers on a time axis, not dates.")

    times = []
    for side in sides:
        if len(side) == 1:
            time = numbers.pop(0)
            _note_labelled_times(side[0], account)
        elif has_dates:
            first_day = dates.pop(0)
            last_day = dates.pop(0)
            time = Durations(last_day - first_day, np.zeros(len(first_day), bool), in_days=True)
        else:
            start = numbers.pop(0)
            end = numbers.pop(0)
            time = end._replace(values=end.values - start.values)
            _note_late_starts(side[0], start, options.unit, account)
        _check_range(side, time)
        times.append(time)
    return times


# The unit that a file states for a time.


class _StatedUnit(NamedTuple):
    unit: str
    source: str


def _unit_named(text: str) -> str:
    return unit_in_words(text) or key(text).removesuffix("s")


def _in_records(
    table: Table, rows: NDArray[np.int64], names: Collection[str], unit_in: Callable[[str], str | None]
) -> list[_StatedUnit]:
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
            statements.append(_StatedUnit(units[0], f"column {quoted(name)}"))
    return statements


def _statements(table: Table, columns: Sequence[TypedColumn], rows: NDArray[np.int64] | None) -> list[_StatedUnit]:
    """Return all statements of the unit, the most specific first."""
    column = columns[-1]
    statements = []
    if column.unit:
        statements.append(_StatedUnit(_unit_named(column.unit), quoted(column.name)))
    in_name = unit_of(column.name)
    if in_name:
        statements.append(_StatedUnit(in_name, quoted(column.name)))
    if rows is not None and len(columns) == 1:
        statements += _in_records(table, rows, ("avalu", "unit"), _unit_named)
        statements += _in_records(table, rows, ("param",), unit_in_words)
    in_label = unit_in_words(column.label)
    if in_label:
        statements.append(_StatedUnit(in_label, f"the label of {quoted(column.name)}"))
    return statements


def stated_unit(
    table: Table, columns: Sequence[TypedColumn], rows: NDArray[np.int64] | None, account: Account
) -> _StatedUnit | None:
    """Return the unit that the file states for a time, with its source, or None.

    `rows` are a time's records in the long format. The most specific statement wins.
    """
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


# Conversion to one unit.


def _refuse_differing_units(plain: Mapping[str, _StatedUnit | None], units: set[str], wanted: str | None) -> None:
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


def _unit_by_default(times: Sequence[Durations], plain: Mapping[str, _StatedUnit | None]) -> str | None:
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
    stated: Sequence[_StatedUnit | None],
    names: Sequence[str],
    wanted: str | None,
    account: Account,
) -> tuple[list[Durations], str | None]:
    """Return the times in one unit, and that unit if it is known.

    Dates and time spans are in days, and take any unit. Plain numbers are converted only on request.
    """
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
