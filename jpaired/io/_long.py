"""The long format: match each subject's two records."""

import numpy as np
from numpy.typing import NDArray

from jpaired._support import InputError, counted, first_few
from jpaired.io._names import is_time, key, listing
from jpaired.io._options import Options
from jpaired.io._table import Account, Column, quoted, text_of


def _levels(period: Column, found: list[str], options: Options) -> tuple[str, str]:
    levels = sorted(set(found) - {""})
    offer = f"Column {quoted(period.name)} holds: {listing(levels)}."
    if options.first is None or options.second is None:
        plain = len(levels) == 2 and (levels == ["1", "2"] or all(map(is_time, levels, "12")))
        if plain and not options.given("first", "second"):
            return levels[0], levels[1]
        raise InputError(f"Say which records to compare, with --first and --second. {offer}")

    def level(flag: str, wanted: str) -> str:
        alike = [level for level in levels if level == wanted] or [
            level for level in levels if key(level) == key(wanted)
        ]
        if len(alike) != 1:
            raise InputError(f"No record fits {flag} {quoted(wanted)}. {offer}")
        return alike[0]

    first, second = level("--first", text_of(options.first)), level("--second", text_of(options.second))
    if first == second:
        raise InputError(f"--first and --second must differ. {offer}")
    return first, second


def match_records(
    subject: Column, period: Column, options: Options, account: Account
) -> tuple[tuple[str, str], NDArray[np.int64]]:
    """Return the two periods' names, and the positions of each complete subject's records, of shape (2, n)."""
    ids, who = subject.distinct()
    periods = period.texts()
    levels = _levels(period, periods.tolist(), options)
    nameless = (np.array(ids, object)[who] == "") | (periods == "")
    if nameless.any():
        problem = f"{quoted(subject.name)} or {quoted(period.name)} is missing in row"
        leave_out(problem, subject.rows[nameless].tolist(), options, account)
    records = np.full((2, len(ids)), -1)
    for side, level in enumerate(levels):
        positions = np.flatnonzero((periods == level) & ~nameless)
        repeated = np.flatnonzero(np.bincount(who[positions], minlength=len(ids)) > 1)
        if repeated.size:
            shown = [
                f"{quoted(ids[one])} (rows {first_few(subject.rows[positions[who[positions] == one]].tolist())})"
                for one in repeated[:5]
            ]
            raise InputError(
                f"There is more than one {quoted(level)} record for subject {first_few(shown, repeated.size)}. "
                "Keep one record for each subject and period."
            )
        records[side, who[positions]] = positions
    for level, found in zip(levels, records, strict=True):
        if lacking := [quoted(ids[one]) for one in np.flatnonzero(found < 0) if ids[one]]:
            leave_out(f"There is no {quoted(level)} record for subject", lacking, options, account)
    others = int(np.sum((periods != levels[0]) & (periods != levels[1]) & ~nameless))
    account.reading.append(
        f"One row a time: subjects in column {quoted(subject.name)}, periods in {quoted(period.name)}; "
        f"{counted(others, 'record')} of other periods not used."
    )
    return levels, records[:, (records >= 0).all(0)]


def leave_out(problem: str, items: list[str] | list[int], options: Options, account: Account) -> None:
    """Refuse incomplete rows or subjects, or else report every one that is left out."""
    if not options.drop_incomplete:
        raise InputError(f"{problem} {first_few(items, most=10)}. Complete the data, or give --drop-incomplete.")
    account.notes.append(f"Left out as incomplete ({len(items):,}): {problem} {', '.join(map(str, items))}.")
