"""One table from a file that holds several: sheets, SAS members or R data frames."""

from collections.abc import Sequence

from jpaired._support.errors import InputError
from jpaired.columns.cells import quoted
from jpaired.io._header import find_header
from jpaired.io._limits import MAX_COLUMNS
from jpaired.io._names import key, listing
from jpaired.io._options import ReadingOptions
from jpaired.io._table import Account


def position_of(names: Sequence[str], wanted: str | int, kind: str) -> int:
    found = [position for position, name in enumerate(names) if name == str(wanted)]
    if not found:
        found = [position for position, name in enumerate(names) if key(name) == key(str(wanted))]
    if len(found) == 1:
        return found[0]
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    how_many = "more than one" if found else "no"
    raise InputError(
        f"There is {how_many} {kind} {quoted(wanted)}. Give --sheet a number from 1, or one of: {listing(names)}."
    )


def _holds_pairs(header: Sequence[str], options: ReadingOptions) -> bool:
    return len(header) <= MAX_COLUMNS and find_header([header], options) is not None


def chosen_position(headers: Sequence[tuple[str, Sequence[str]]], options: ReadingOptions, account: Account) -> int:
    """`headers` has each data set's name, and those of its columns."""
    names = [name for name, _ in headers]
    if options.sheet is not None:
        fitting = [position_of(names, options.sheet, "data set")]
    elif len(headers) == 1:
        fitting = [0]
    else:
        fitting = [position for position, (_, header) in enumerate(headers) if _holds_pairs(header, options)]
    if len(fitting) != 1:
        raise InputError(
            f"The file holds {len(names)} data sets, of which {len(fitting) or 'none'} have the columns of pairs: "
            f"{listing(names)}. Choose one with --sheet, by name or by number from 1."
        )
    [chosen] = fitting
    if len(names) > 1:
        account.reading.append(f"Data set {quoted(names[chosen])}, number {chosen + 1} of {len(names)}.")
    return chosen
