"""Results to standard output, and everything else to standard error."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from typing import Annotated, Any

import typer

from jpaired import _json
from jpaired._text import printable, to_csv
from jpaired._version import versions


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


FormatOption = Annotated[Format, typer.Option("--format", help="The form of the results.")]


def tell(*lines: str) -> None:
    for line in lines:
        print(printable(line), file=sys.stderr)


def tell_notes(notes: Iterable[str]) -> None:
    sys.stdout.flush()
    tell(*(f"Note: {note}" for note in notes))


def print_records(form: Format, table: Iterable[str], records: Sequence[Mapping[str, Any]], **context: Any) -> None:
    """Print simulated results. `context` holds what repeats the run, and goes into JSON."""
    if form is Format.json:
        results = list(map(_json.strict, records))
        print(_json.dumps({"schema": 1, "results": results, **context, "versions": versions()}), end="")
    else:
        print(to_csv(records) if form is Format.csv else "\n".join(table) + "\n", end="")
