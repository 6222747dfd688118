"""The reading options, which are the same on the command line and in Python."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from jpaired._support import checks
from jpaired._support.errors import InputError

DAYS_IN = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
NO_COLUMN = "none"


@dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    time1: str | None = None
    time2: str | None = None
    event1: str | None = None
    event2: str | None = None
    censored1: str | None = None
    censored2: str | None = None
    start1: str | None = None
    end1: str | None = None
    start2: str | None = None
    end2: str | None = None
    id: str | None = None
    by: str | None = None
    period: str | None = None
    first: str | None = None
    second: str | None = None
    time: str | None = None
    event: str | None = None
    censored: str | None = None
    start: str | None = None
    end: str | None = None
    event_value: Sequence[object] | str | float | None = None
    unit: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    cumulative: bool = False
    drop_incomplete: bool = False
    sheet: str | int | None = None
    encoding: str | None = None
    where: Mapping[str, object] | Sequence[str] | str | None = None
    in_file_order: bool = False
    first_value: Sequence[str] | str | None = None
    covariates: Sequence[str] | str | None = None

    def given(self, *names: str) -> list[str]:
        return [name for name in names if (value := getattr(self, name)) is not None and value is not False]


LONG_OPTIONS = ("period", "first", "second", "time", "event", "censored", "start", "end", "in_file_order")
WIDE_OPTIONS = tuple(f"{name}{side}" for name in ("time", "event", "censored", "start", "end") for side in "12")


def check_options(keywords: dict[str, Any]) -> ReadingOptions:
    known = [item.name for item in fields(ReadingOptions)]
    if unknown := [name for name in keywords if name not in known]:
        raise InputError(f"There is no reading option {unknown[0]!r}. The options are: {', '.join(known)}.")
    options = ReadingOptions(**keywords)
    if options.unit is not None:
        checks.choice("unit", options.unit, DAYS_IN)
    if options.decimal is not None:
        checks.choice("decimal", options.decimal, (".", ","))
    for side in ("1", "2", ""):
        for one, other in (("event", "censored"), ("time", "start")):
            if len(options.given(one + side, other + side)) == 2:
                raise InputError(f"Give either --{one}{side} or --{other}{side}, not both.")
        if len(options.given(f"start{side}", f"end{side}")) == 1:
            raise InputError(f"--start{side} and --end{side} go together. Give both.")
    if options.in_file_order and options.given("period"):
        raise InputError("Give either --period or --in-file-order, not both.")
    if (wide := options.given(*WIDE_OPTIONS)) and (long := options.given(*LONG_OPTIONS)):
        raise InputError(
            f"--{wide[0]} is for one row a pair, and --{long[0].replace('_', '-')} for one row a time. Use one kind."
        )
    return options
