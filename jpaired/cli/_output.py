"""Results to standard output, and everything else to standard error."""

import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from typing import Annotated, Any

import typer

from jpaired._support import printable, strict_json, to_csv, versions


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
    tell(*(f"Note: {in_flags(note)}" for note in notes))


def print_records(form: Format, table: Iterable[str], records: Sequence[Mapping[str, Any]], **context: Any) -> None:
    """Print simulated results. `context` holds what repeats the run, and goes into JSON."""
    if form is Format.json:
        results = list(map(strict_json.strict, records))
        print(strict_json.dumps({"schema": 1, "results": results, **context, "versions": versions()}), end="")
    else:
        print(to_csv(records) if form is Format.csv else "\n".join(table) + "\n", end="")


# The library's messages name its keywords; a user of the command line needs the flags.
_FLAGS = {
    "n_resamples": "--resamples",
    "n_runs": "--runs",
    "confidence_level": "--level",
    "rng": "--seed",
    "max_n": "--max-n",
    "kendall_tau": "--kendall-tau",
    "follow_up": "--follow-up",
    "censoring_rate": "--censoring-rate",
    "null_ratio": "--null-ratio",
    "null_difference": "--null-difference",
    "rte_null": "--null",
    "null": "--null",
    "reference": "--reference",
    "precision": "--precision",
    "measures": "--measure",
    "nulls": "--null-for",
}


def in_flags(message: str) -> str:
    """Name the flag where a message is about one keyword."""
    return re.sub(r"^\w+(?= must )|(?<=chosen tests: )\w+(?=\.$)", lambda name: _FLAGS.get(name[0], name[0]), message)
