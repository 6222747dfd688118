"""Which column holds what, decided from the header and the options alone."""

from collections.abc import Sequence
from typing import NamedTuple

from jpaired._support.errors import InputError
from jpaired.columns.cells import quoted
from jpaired.io import _names
from jpaired.io._names import ColumnsNotFoundError, Sense
from jpaired.io._options import LONG_OPTIONS, NO_COLUMN, WIDE_OPTIONS, ReadingOptions


class Side(NamedTuple):
    """The positions of one time's columns: a duration or a start and an end, and perhaps a status."""

    suffix: str
    time: tuple[int, ...]
    status: int | None = None
    sense: Sense = Sense.EVENT


class Roles(NamedTuple):
    """In the long format both sides have the same columns. `period` is None there if the rows' order stands for it."""

    first: Side
    second: Side
    id: int | None
    by: int | None
    period: int | None = None

    @property
    def is_long(self) -> bool:
        return self.first.suffix == ""

    def used(self) -> set[int]:
        statuses = (self.first.status, self.second.status)
        return {*self.first.time, *self.second.time, *(p for p in (*statuses, *self[2:]) if p is not None)}


def _chosen(names: Sequence[str], options: ReadingOptions, option: str) -> int | None:
    wanted = getattr(options, option)
    if wanted is None or (wanted == NO_COLUMN and option.startswith("event") and NO_COLUMN not in names):
        return None
    return _names.named(names, wanted, f"--{option}")


def _chosen_time(names: Sequence[str], options: ReadingOptions, suffix: str) -> tuple[int, ...]:
    positions = (_chosen(names, options, role + suffix) for role in ("time", "start", "end"))
    return tuple(position for position in positions if position is not None)


def _with_status(
    side: Side, names: Sequence[str], options: ReadingOptions, patterns: list[str], taken: set[int]
) -> Side:
    event, censored = f"event{side.suffix}", f"censored{side.suffix}"
    if options.given(censored):
        return side._replace(status=_chosen(names, options, censored), sense=Sense.CENSORED)
    explicit = bool(options.given(event))
    status = _chosen(names, options, event) if explicit else _names.matching(names, patterns, taken, f"--{event}")
    if status is None:
        return side
    sense = _names.sense_of(names[status])
    return side._replace(status=status, sense=Sense.EVENT if explicit and sense is Sense.EITHER else sense)


def _identifier(names: Sequence[str], options: ReadingOptions, taken: set[int]) -> int | None:
    found = [position for position, name in enumerate(names) if position not in taken and _names.is_id(name)]
    found.sort(key=lambda position: _names.key(names[position]) != "usubjid")
    return _chosen(names, options, "id") if options.given("id") else next(iter(found), None)


def _status_patterns(times: Sequence[str]) -> list[list[str]]:
    """A status follows the number of its line of therapy, also where the user takes PFS2 as the first time.

    A digit in a drug's name, as in FOLFOX6 or anti-PD1, is no such number.
    """
    digits = [_names.number_in(name) for name in times]
    stems = {_names.stem_of(name).rstrip("0123456789") for name in times}
    usual = all(_names.is_time(name, digit) for name, digit in zip(times, digits, strict=True) if digit)
    rising = all(digits) and int(digits[0]) < int(digits[1])
    numbers = [digit or side for digit, side in zip(digits, "12", strict=True)]
    if numbers[0] == numbers[1] or not (usual or rising or len(stems) == 1):
        numbers = ["1", "2"]
    patterns = []
    for name, digit, number in zip(times, digits, numbers, strict=True):
        by_digit = _names.status_patterns(name, digit, unnumbered=False) if digit not in ("", "1", "2") else []
        patterns.append(by_digit + _names.status_patterns(name, number, unnumbered=number == max(numbers, key=int)))
    return patterns


def _wide(names: Sequence[str], options: ReadingOptions) -> Roles:
    taken = {position for option in WIDE_OPTIONS if (position := _chosen(names, options, option)) is not None}
    times = []
    for suffix in "12":
        time = _chosen_time(names, options, suffix)
        if not time and (usual := _names.usual_time(names, suffix, taken)) is not None:
            time = (usual,)
        if not time:
            raise ColumnsNotFoundError(
                f"Found no column for time{suffix}. The columns are: {_names.column_listing(names)}. Name the two "
                "times with --time1 and --time2, or their dates with --start1, --end1, --start2 and --end2. "
                "For one row a time, give --id, --period, --time, --first and --second; "
                "with no column for the period, --in-file-order pairs each subject's two rows."
            )
        times.append(time)
        taken.update(time)
    if times[0] == times[1]:
        raise InputError(f"Both times come from column {quoted(names[times[0][0]])}. Give each its own column.")
    sides = []
    for suffix, time, patterns in zip("12", times, _status_patterns([names[time[-1]] for time in times]), strict=True):
        sides.append(_with_status(Side(suffix, time), names, options, patterns, taken))
        taken.update(position for position in [sides[-1].status] if position is not None)
    return Roles(sides[0], sides[1], _identifier(names, options, taken), _chosen(names, options, "by"))


def _long(names: Sequence[str], options: ReadingOptions) -> Roles:
    period = _chosen(names, options, "period")
    if period is None and not options.in_file_order:
        period = _names.matching(names, ["paramcd", "period|line", "enum|episode"], (), "--period")
    time = _chosen_time(names, options, "")
    if not time and (usual := _names.matching(names, ["aval", "time|pfs|ttp|duration"], (), "--time")) is not None:
        time = (usual,)
    if not time and {"start", "stop"} <= set(map(_names.key, names)):
        time = (_names.named(names, "start", "--start"), _names.named(names, "stop", "--end"))
    subject, no_period = _identifier(names, options, {*time}), period is None and not options.in_file_order
    if no_period or not time or subject is None:
        flag = (
            "--period, or --in-file-order to pair each subject's two rows"
            if no_period
            else "--id"
            if time
            else "--time"
        )
        raise ColumnsNotFoundError(f"One row a time needs {flag}. The columns are: {_names.column_listing(names)}.")
    patterns = ["cnsr", *_names.status_patterns(names[time[-1]], "", unnumbered=True)]
    side = _with_status(
        Side("", time), names, options, patterns, {subject, *time, *([] if period is None else [period])}
    )
    return Roles(side, side, subject, _chosen(names, options, "by"), period)


def find_roles(names: Sequence[str], options: ReadingOptions) -> Roles:
    is_adtte = {"paramcd", "aval"} <= set(map(_names.key, names)) and not options.given(*WIDE_OPTIONS)
    return _long(names, options) if is_adtte or options.given(*LONG_OPTIONS) else _wide(names, options)
