"""Which column holds what, decided from the header and the options alone."""

from collections.abc import Sequence
from typing import NamedTuple

from jpaired._support.errors import InputError
from jpaired.io import column_names
from jpaired.io.column_names import ColumnsNotFoundError
from jpaired.io.columns import quoted
from jpaired.io.options import LONG_OPTIONS, NO_COLUMN, WIDE_OPTIONS, ReadingOptions


class Side(NamedTuple):
    """The positions of one time's columns: a duration or a start and an end, and perhaps a status."""

    suffix: str
    time: tuple[int, ...]
    status: int | None = None


class Roles(NamedTuple):
    """The positions of the columns that are used.

    In the long format both sides have the same columns. `period` is None there if the rows' order stands for it.
    """

    first: Side
    second: Side
    id: int | None
    by: int | None
    period: int | None = None
    clusters: int | None = None

    @property
    def is_long(self) -> bool:
        return self.first.suffix == ""

    @property
    def sides(self) -> tuple[Side, Side]:
        return self.first, self.second

    @property
    def distinct_sides(self) -> tuple[Side, ...]:
        return (self.first,) if self.is_long else self.sides

    def used(self) -> set[int]:
        optional = (self.first.status, self.second.status, self.id, self.by, self.period, self.clusters)
        present = [position for position in optional if position is not None]
        return {*self.first.time, *self.second.time, *present}


def _chosen(names: Sequence[str], options: ReadingOptions, option: str) -> int | None:
    wanted = getattr(options, option)
    if wanted is None:
        return None
    if wanted == NO_COLUMN and option.startswith("event") and NO_COLUMN not in names:
        return None
    return column_names.named(names, wanted, f"--{option}")


def _chosen_time(names: Sequence[str], options: ReadingOptions, suffix: str) -> tuple[int, ...]:
    positions = [_chosen(names, options, role + suffix) for role in ("time", "start", "end")]
    return tuple(position for position in positions if position is not None)


def _with_status(
    side: Side, names: Sequence[str], options: ReadingOptions, patterns: list[str], taken: set[int]
) -> Side:
    event = f"event{side.suffix}"
    censored = f"censored{side.suffix}"
    if options.given(censored):
        return side._replace(status=_chosen(names, options, censored))
    explicit = bool(options.given(event))
    status = _chosen(names, options, event) if explicit else column_names.matching(names, patterns, taken, f"--{event}")
    return side._replace(status=status)


def _identifier(names: Sequence[str], options: ReadingOptions, taken: set[int]) -> int | None:
    if options.given("id"):
        return _chosen(names, options, "id")
    found = [position for position, name in enumerate(names) if position not in taken and column_names.is_id(name)]
    for position in found:
        if column_names.key(names[position]) == "usubjid":
            return position
    return found[0] if found else None


# The wide format: one row for each pair.


def _line_numbers(time_names: Sequence[str]) -> list[str]:
    """Return the line of therapy of each time.

    A status follows the number of its line of therapy, also where the user takes PFS2 as the first time.

    A digit in a drug's name, as in FOLFOX6 or anti-PD1, is no such number.
    """
    digits = [column_names.number_in(name) for name in time_names]
    are_usual = all(column_names.is_time(name, digit) for name, digit in zip(time_names, digits, strict=True) if digit)
    are_rising = all(digits) and int(digits[0]) < int(digits[1])
    stems = {column_names.stem_of(name).rstrip("0123456789") for name in time_names}
    first = digits[0] or "1"
    second = digits[1] or "2"
    if first != second and (are_usual or are_rising or len(stems) == 1):
        return [first, second]
    return ["1", "2"]


def _status_patterns(time_names: Sequence[str]) -> list[list[str]]:
    """A status without a number belongs to the later line."""
    numbers = _line_numbers(time_names)
    later_line = max(numbers, key=int)
    patterns_of_sides = []
    for name, number in zip(time_names, numbers, strict=True):
        patterns = []
        digit = column_names.number_in(name)
        if digit not in ("", "1", "2"):
            patterns += column_names.status_patterns(name, digit, unnumbered=False)
        patterns += column_names.status_patterns(name, number, unnumbered=number == later_line)
        patterns_of_sides.append(patterns)
    return patterns_of_sides


def _wide_time(names: Sequence[str], options: ReadingOptions, suffix: str, taken: set[int]) -> tuple[int, ...]:
    chosen = _chosen_time(names, options, suffix)
    if chosen:
        return chosen
    usual = column_names.usual_time(names, suffix, taken)
    if usual is None:
        raise ColumnsNotFoundError(
            f"Found no column for time{suffix}. The columns are: {column_names.column_listing(names)}. Name the two "
            "times with --time1 and --time2, or their dates with --start1, --end1, --start2 and --end2. "
            "For one row a time, give --id, --period, --time, --first and --second; "
            "with no column for the period, --in-file-order pairs each subject's two rows."
        )
    return (usual,)


def _wide(names: Sequence[str], options: ReadingOptions) -> Roles:
    chosen = [_chosen(names, options, option) for option in WIDE_OPTIONS]
    taken = {position for position in chosen if position is not None}
    time1 = _wide_time(names, options, "1", taken)
    taken.update(time1)
    time2 = _wide_time(names, options, "2", taken)
    taken.update(time2)
    if time1 == time2:
        raise InputError(f"Both times come from column {quoted(names[time1[0]])}. Give each its own column.")
    patterns1, patterns2 = _status_patterns([names[time1[-1]], names[time2[-1]]])
    first = _with_status(Side("1", time1), names, options, patterns1, taken)
    if first.status is not None:
        taken.add(first.status)
    second = _with_status(Side("2", time2), names, options, patterns2, taken)
    if second.status is not None:
        taken.add(second.status)
    return Roles(first, second, id=_identifier(names, options, taken), by=_chosen(names, options, "by"))


# The long format: one row for each time.


def _has_columns(names: Sequence[str], *keys: str) -> bool:
    return {column_names.key(name) for name in names}.issuperset(keys)


def _long_time(names: Sequence[str], options: ReadingOptions) -> tuple[int, ...]:
    chosen = _chosen_time(names, options, "")
    if chosen:
        return chosen
    usual = column_names.matching(names, ["aval", "time|pfs|ttp|duration"], (), "--time")
    if usual is not None:
        return (usual,)
    if _has_columns(names, "start", "stop"):
        return column_names.named(names, "start", "--start"), column_names.named(names, "stop", "--end")
    return ()


def _long_format_needs(flag: str, names: Sequence[str]) -> ColumnsNotFoundError:
    return ColumnsNotFoundError(f"One row a time needs {flag}. The columns are: {column_names.column_listing(names)}.")


def _long(names: Sequence[str], options: ReadingOptions) -> Roles:
    period = _chosen(names, options, "period")
    if period is None and not options.in_file_order:
        period = column_names.matching(names, ["paramcd", "period|line", "enum|episode"], (), "--period")
    time = _long_time(names, options)
    subject = _identifier(names, options, set(time))
    if period is None and not options.in_file_order:
        raise _long_format_needs("--period, or --in-file-order to pair each subject's two rows", names)
    if not time:
        raise _long_format_needs("--time", names)
    if subject is None:
        raise _long_format_needs("--id", names)
    taken = {subject, *time}
    if period is not None:
        taken.add(period)
    patterns = ["cnsr", *column_names.status_patterns(names[time[-1]], "", unnumbered=True)]
    side = _with_status(Side("", time), names, options, patterns, taken)
    return Roles(side, side, id=subject, by=_chosen(names, options, "by"), period=period)


def find_roles(names: Sequence[str], options: ReadingOptions) -> Roles:
    """Return the roles, in the long format if an option or ADaM's columns ask for it, and else in the wide."""
    is_adtte = _has_columns(names, "paramcd", "aval") and not options.given(*WIDE_OPTIONS)
    roles = _long(names, options) if is_adtte or options.given(*LONG_OPTIONS) else _wide(names, options)
    return roles._replace(clusters=_chosen(names, options, "clusters"))
