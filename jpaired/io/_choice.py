"""One table from a file that holds several: sheets, SAS members or R data frames."""

from collections.abc import Sequence

from jpaired._support.errors import InputError
from jpaired.columns.cells import quoted
from jpaired.io._header import find_header
from jpaired.io._names import key, listing
from jpaired.io._options import ReadingOptions
from jpaired.io._table import Account, Table


def position_of(names: Sequence[str], wanted: str | int, kind: str) -> int:
    found = [at for at, name in enumerate(names) if name == str(wanted)]
    found = found or [at for at, name in enumerate(names) if key(name) == key(str(wanted))]
    if len(found) == 1:
        return found[0]
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise InputError(
        f"There is {'more than one' if found else 'no'} {kind} {quoted(wanted)}. "
        f"Give --sheet a number from 1, or one of: {listing(names)}."
    )


def _holds_pairs(table: Table, options: ReadingOptions) -> bool:
    return find_header([table.names], options) is not None


def chosen_table(tables: Sequence[tuple[str, Table]], options: ReadingOptions, account: Account) -> Table:
    names = [name for name, _ in tables]
    if options.sheet is not None:
        fitting = [position_of(names, options.sheet, "data set")]
    else:
        fitting = [at for at, (_, table) in enumerate(tables) if len(tables) == 1 or _holds_pairs(table, options)]
    if len(fitting) != 1:
        raise InputError(
            f"The file holds {len(tables)} data sets, of which {len(fitting) or 'none'} have the columns of pairs: "
            f"{listing(names)}. Choose one with --sheet, by name or by number from 1."
        )
    if len(tables) > 1:
        account.reading.append(f"Data set {quoted(names[fitting[0]])}, number {fitting[0] + 1} of {len(tables)}.")
    return tables[fitting[0]][1]
