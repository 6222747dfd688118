"""The long format: match each subject's two records."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError
from jpaired._support.wording import counted, first_few
from jpaired.io.column_names import is_time, key, listing
from jpaired.io.columns import TypedColumn, plain_code, quoted, text_of
from jpaired.io.options import ReadingOptions
from jpaired.io.roles import Roles
from jpaired.io.rows import Members, leave_out
from jpaired.io.table import Account, Table

_NO_RECORD = -1
_MOST_SUBJECTS_SHOWN = 5


def _are_one_and_two(levels: list[str]) -> bool:
    if len(levels) != 2:
        return False
    first, second = levels
    if plain_code(first) == "1" and plain_code(second) == "2":
        return True
    return is_time(first, "1") and is_time(second, "2")


def _offer(period: TypedColumn, labels: dict[str, str]) -> str:
    return f"Column {quoted(period.name)} holds: {listing(list(labels.values()))}."


def _named_level(period: TypedColumn, labels: dict[str, str], flag: str, wanted: str) -> str:
    """Find the period that the user named, by its code or its label, in its exact spelling or else loosely."""
    fitting = [level for level, label in labels.items() if wanted in (level, plain_code(level), label)]
    if not fitting:
        fitting = [level for level, label in labels.items() if key(wanted) in (key(level), key(label))]
    if len(fitting) != 1:
        raise InputError(f"No record fits {flag} {quoted(wanted)}. {_offer(period, labels)}")
    return fitting[0]


def _compared_levels(period: TypedColumn, texts: list[str], options: ReadingOptions) -> tuple[str, str]:
    levels = sorted(set(texts) - {""})
    labels = {level: period.value_labels.get(level, level) for level in levels}
    if options.first is None or options.second is None:
        if _are_one_and_two(levels) and not options.given("first", "second"):
            return levels[0], levels[1]
        raise InputError(f"Say which records to compare, with --first and --second. {_offer(period, labels)}")
    first = _named_level(period, labels, "--first", text_of(options.first))
    second = _named_level(period, labels, "--second", text_of(options.second))
    if first == second:
        raise InputError(f"--first and --second must differ. {_offer(period, labels)}")
    return first, second


def _in_file_order(subject: TypedColumn) -> TypedColumn:
    n_seen: defaultdict[str, int] = defaultdict(int)
    places = []
    for text in subject.texts():
        n_seen[text] += 1
        places.append(n_seen[text])
    return TypedColumn(name="place in the file", values=np.array(places), rows=subject.rows)


def _cure_for_repeats(table: Table, roles: Roles, positions: NDArray[np.int64], subjects: NDArray[np.int64]) -> str:
    """Name the columns in which every subject's repeated records differ, those with the fewest values first."""
    texts_of_column = {}
    for position, name in enumerate(table.names):
        if not name or position in roles.used():
            continue
        column = table.if_readable(position)
        if column is None:
            continue
        texts, codes = column.select(positions).distinct()
        combinations = set(zip(subjects.tolist(), codes.tolist(), strict=True))
        if len(combinations) == len(positions):
            texts_of_column[name] = texts
    if not texts_of_column:
        return "Keep one record for each subject and period."
    ranked = sorted(texts_of_column, key=lambda name: len(texts_of_column[name]))
    best = ranked[0]
    filled = [text for text in texts_of_column[best] if text]
    example = quoted(f"{best}={filled[0]}")
    return f"They differ in {listing(ranked)}. Choose with --where, such as --where {example}."


def _refuse_repeats(
    table: Table, roles: Roles, level: str, ids: list[str], positions: NDArray[np.int64], subjects: NDArray[np.int64]
) -> None:
    """`positions` are the records of one period, and `subjects` has the place in `ids` of each one's subject."""
    repeated = np.flatnonzero(np.bincount(subjects, minlength=len(ids)) > 1)
    if repeated.size == 0:
        return
    shown = []
    for subject in repeated[:_MOST_SUBJECTS_SHOWN]:
        rows = table.rows[positions[subjects == subject]]
        shown.append(f"{quoted(ids[subject])} (rows {first_few(rows.tolist())})")
    is_repeat = np.isin(subjects, repeated)
    cure = _cure_for_repeats(table, roles, positions[is_repeat], subjects[is_repeat])
    raise InputError(
        f"There is more than one {quoted(level)} record for subject {first_few(shown, repeated.size)}. {cure}"
    )


def match_records(
    table: Table, roles: Roles, options: ReadingOptions, account: Account
) -> tuple[tuple[str, str], NDArray[np.int64]]:
    """Return the two periods' names, and the positions of each complete subject's records, of shape (2, n).

    With successive times a subject may lack the second record. The first then stands in both places.
    """
    assert roles.id is not None  # the long format is not found without one
    subject = table.column(roles.id)
    period = _in_file_order(subject) if roles.period is None else table.column(roles.period)
    ids, subject_of_row = subject.distinct()
    period_of_row = period.texts()
    levels = _compared_levels(period, period_of_row.tolist(), options)

    id_of_row = np.array(ids, object)[subject_of_row]
    nameless = (id_of_row == "") | (period_of_row == "")
    if nameless.any():
        problem = f"{quoted(subject.name)} or {quoted(period.name)} is missing in"
        leave_out(problem, Members("row", subject.rows[nameless].tolist()), options, account)

    records = np.full((2, len(ids)), _NO_RECORD)
    for side, level in enumerate(levels):
        positions = np.flatnonzero((period_of_row == level) & ~nameless)
        subjects = subject_of_row[positions]
        _refuse_repeats(table, roles, level, ids, positions, subjects)
        records[side, subjects] = positions
    only_first = (records[0] != _NO_RECORD) & (records[1] == _NO_RECORD)
    if options.successive:
        records[1, only_first] = records[0, only_first]
    has_record = records != _NO_RECORD
    for side, level in enumerate(levels):
        lacking = [quoted(ids[number]) for number in np.flatnonzero(~has_record[side]) if ids[number]]
        if lacking:
            selects = side == 1 and only_first.any()
            problem = f"There is no {quoted(level)} record for"
            leave_out(problem, Members("subject", lacking), options, account, selects=selects)

    of_other_period = (period_of_row != levels[0]) & (period_of_row != levels[1]) & ~nameless
    account.reading.append(
        f"One row a time: subjects in column {quoted(subject.name)}, periods in {quoted(period.name)}; "
        f"{counted(int(of_other_period.sum()), 'record')} of other periods not used."
    )
    names = [period.value_labels.get(level, plain_code(level)) for level in levels]
    return (names[0], names[1]), records[:, has_record.all(axis=0)]
