"""The file argument and the reading options, declared once for every command that takes data."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Argument, Option

from jpaired._support import checks
from jpaired._support.errors import InputError
from jpaired._support.files import check_writable
from jpaired.cli._output import tell_notes
from jpaired.cli._process import prepare

if TYPE_CHECKING:
    from jpaired.data import Pairs

_COLUMNS = {
    "time1": "The first time.",
    "time2": "The second time.",
    "event1": "The first time's status, 1 for an event; 'none' for no column.",
    "event2": "The second time's status, 1 for an event; 'none' for no column.",
    "censored1": "The first time's status, 1 for censored.",
    "censored2": "The second time's status, 1 for censored.",
    "start1": "The date or number at which the first time starts.",
    "end1": "The date or number at which it ends.",
    "start2": "The date or number at which the second time starts.",
    "end2": "The date or number at which it ends.",
    "id": "The subject.",
    "period": "One row a time: which time the row holds.",
    "time": "One row a time: the time.",
    "event": "One row a time: the status, 1 for an event.",
    "censored": "One row a time: the status, 1 for censored.",
    "start": "One row a time: the start, a date or a number.",
    "end": "One row a time: the end.",
}
_VALUES = {
    "first": "One row a time: the period (PARAMCD) of the first time.",
    "second": "One row a time: the period of the second time.",
    "unit": "days, weeks, months or years, for the results. Dates and stated units are converted.",
    "decimal": "The decimal mark, . or , where the numbers do not tell.",
    "sheet": "The sheet of a workbook, or the data set of an XPT or R file, by name or by number from 1.",
    "encoding": "The text encoding, if it is not UTF-8, UTF-16 or cp1252.",
}
_READING: dict[str, tuple[Any, Any]] = {
    **{
        name: (Annotated[str | None, Option(f"--{name}", metavar="COLUMN", help=text)], None)
        for name, text in _COLUMNS.items()
    },
    **{name: (Annotated[str | None, Option(f"--{name}", help=text)], None) for name, text in _VALUES.items()},
    "event_value": (
        Annotated[list[str] | None, Option(help="A status code that means an event. Repeat for several.")],
        None,
    ),
    "where": (
        Annotated[list[str] | None, Option(metavar="COLUMN=VALUE", help="Keep only these rows. Repeat for several.")],
        None,
    ),
    "in_file_order": (
        Annotated[
            bool, Option("--in-file-order", help="Two rows a subject, no period: the earlier is the first time.")
        ],
        False,
    ),
    "day_first": (Annotated[bool | None, Option("--day-first/--month-first", help="The order within dates.")], None),
    "cumulative": (Annotated[bool, Option("--cumulative", help="Subtract the first time from the second.")], False),
    "drop_incomplete": (
        Annotated[bool, Option("--drop-incomplete", help="Leave out rows with a missing value.")],
        False,
    ),
}
_SOURCES: dict[str, tuple[Any, Any]] = {
    "file": (
        Annotated[
            str | None,
            Argument(help="Text, a workbook, or a SAS, SPSS, Stata, R or Parquet file; - for standard input."),
        ],
        None,
    ),
    "example": (Annotated[str | None, Option(help="Use bladder, retinopathy or leukemia, with its own tau.")], None),
}


class DataSource(NamedTuple):
    file: str | None
    example: str | None
    options: dict[str, Any]

    def load(
        self, tau: float | None, delta: float, by: str | None = None, covariates: Sequence[str] = ()
    ) -> tuple[Pairs, float]:
        """Return the pairs and their horizon."""
        if (self.file is None) == (self.example is None):
            raise InputError("Give either a FILE or --example (bladder, retinopathy or leukemia).")
        if self.example is not None and self.options:
            raise InputError(f"--{next(iter(self.options)).replace('_', '-')} is for a file, not for --example.")
        prepare()
        import jpaired

        if self.file is None:
            name = self.example or ""
            return jpaired.datasets.load(name, by=by), jpaired.datasets.info(name).tau if tau is None else tau
        pairs = jpaired.read_pairs(self.file, by=by, covariates=covariates, **self.options)
        if tau is None:
            tell_notes(pairs.notes)
            raise InputError(_ask_for_tau(pairs, delta))
        return pairs, tau

    def check_output(self, report: Path | None) -> None:
        if report is not None:
            target = check_writable(report)
            if self.file and target.exists() and Path(self.file).exists() and target.samefile(self.file):
                raise InputError("--report names the data file. Choose another name, such as report.html.")

    def described(self, by: str | None = None) -> dict[str, Any]:
        origin = {"example": self.example} if self.file is None else {"file": Path(self.file).name}
        return origin | self.options | ({} if by is None else {"by": by})


def _ask_for_tau(pairs: Pairs, delta: float) -> str:

    both = (pairs.time2 / checks.positive("delta", delta)).clip(max=pairs.time1).max()
    return (
        f"Give --tau, the horizon; it belongs in the protocol. Follow-up reaches {pairs.time1.max():g} for "
        f"{pairs.names[0]} and {pairs.time2.max():g} for {pairs.names[1]}. At delta {delta:g}, the largest tau "
        f"that one pair reaches with both times is {both:g}."
    )


def takes_data(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the file and the reading options in place of the command's first parameter, a `DataSource`."""

    def declared(table: dict[str, tuple[Any, Any]]) -> list[inspect.Parameter]:
        kind = inspect.Parameter.KEYWORD_ONLY
        return [
            inspect.Parameter(name, kind, default=default, annotation=hint) for name, (hint, default) in table.items()
        ]

    @wraps(command)
    def with_source(*, file: str | None, example: str | None, **values: Any) -> None:
        options = {
            name: value for name, (_, default) in _READING.items() if (value := values.pop(name)) not in (default, [])
        }
        command(DataSource(file, example, options), **values)

    own = [one.replace(kind=one.KEYWORD_ONLY) for one in inspect.signature(command).parameters.values()][1:]
    parameters = [*declared(_SOURCES), *own, *declared(_READING)]
    with_source.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_source.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_source
