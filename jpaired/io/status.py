"""Whether each time ended in an event: the meaning of status codes, and the search for overlooked status columns.

Codes in doubt are refused, since a wrong guess reverses a result.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError
from jpaired._support.wording import first_few
from jpaired.io.column_names import (
    Sense,
    key,
    legend_in,
    listing,
    looks_like_status,
    names_an_event,
    number_in,
    sense_of_label,
    sense_of_name,
    stem_of,
)
from jpaired.io.columns import TypedColumn, plain_code, quoted, text_of
from jpaired.io.missing import MISSING_WORDS, means_unknown, without_unknowns
from jpaired.io.numbers import Durations
from jpaired.io.options import ReadingOptions
from jpaired.io.roles import Roles, Side
from jpaired.io.table import Account, Table

_EVENT_WORDS = """event observed uncensored notcensored progression progressed progress progressivedisease pd
    diseaseprogression relapse relapsed recurrence recurred recurredprogressed dead death died deceased
    failed failure"""
_CENSORED_WORDS = """censored censor cens censoring rightcensored ongoing alive living noevent eventfree noprogression
    notprogressed progressionfree diseasefree norelapse norecurrence lost losttofollowup ltfu"""
_YES_WORDS = ("yes", "y", "true", "t", "ja", "wahr")
_NO_WORDS = ("no", "n", "false", "f", "nein", "falsch")
_IS_EVENT = dict.fromkeys(_EVENT_WORDS.split(), True) | dict.fromkeys(_CENSORED_WORDS.split(), False)
_IS_YES = dict.fromkeys(_YES_WORDS, True) | dict.fromkeys(_NO_WORDS, False)
_KNOWN_WORDS = _IS_EVENT.keys() | _IS_YES.keys()
_CODE = re.compile(r"(?P<number>\d{1,9})(?:[.,]0+)?(?:[eE]\+?0+)?(?: *[:=] *(?P<label>.+))?")
_MAX_CODES = 100
_MOST_CODES_SHOWN = 12


class Status(NamedTuple):
    """Whether each row is an event, and whether it is missing.

    `guess` says what was assumed about the codes. An error that may come of it must name it.
    """

    event: NDArray[np.bool_]
    missing: NDArray[np.bool_]
    guess: str = ""


class _StatusColumn(NamedTuple):
    """A status column, and what 1 means in it.

    Attributes:
        suffix: that of the flags which name the column: "1", "2", or none in the long format.
        note_on_label: what to tell the user of its variable label, unless the codes' own words settle their meaning.
    """

    column: TypedColumn
    sense: Sense
    suffix: str
    note_on_label: str = ""


# Single codes.


class _Code(NamedTuple):
    """A code such as "1", "yes" or "1:PROGRESSION". Where a label gave its word, `stored_word` is the cell's."""

    text: str
    number: int | None
    word: str
    stored_word: str = ""

    def fits(self, event_value: "_Code") -> bool:
        if event_value.number is None and event_value.text == self.text.partition(":")[2]:
            return True  # the label as it is shown, with its punctuation
        if event_value.number is not None and event_value.number != self.number:
            return False
        return not event_value.word or event_value.word in (self.word, self.stored_word)


def _code(text: str) -> _Code:
    match = _CODE.fullmatch(text)
    if match:
        return _Code(text, int(match["number"]), key(match["label"] or ""))
    # Punctuation can be the meaning ("event?", "-1"), so only spacing is dropped.
    word = re.sub(r"(?<=\w)[\s_/-]+(?=\w)", "", text.casefold().removesuffix("."))
    return _Code(text, None, word)


def _is_missing(text: str) -> bool:
    if text.casefold() in MISSING_WORDS:
        return True
    match = _CODE.fullmatch(text)
    if match:
        return means_unknown(match["label"] or "")
    return means_unknown(text)


def _is_status_word(text: str) -> bool:
    return _code(text).word in _IS_EVENT


def _is_digit_or_yes_no(text: str) -> bool:
    """Recognise a one-digit code, or a yes or no."""
    code = _code(text)
    return code.word in _IS_YES or (code.number is not None and code.number < 10)


def _labelled(text: str, labels: Mapping[str, str]) -> _Code:
    code = _code(text)
    if not code.word:
        label = labels.get(str(code.number))
        return _code(f"{code.number}:{label}") if label else code
    if text not in labels:
        return code
    # The label decides, unless only the cell's word is known.
    word = _code(labels[text]).word
    if word not in _KNOWN_WORDS and code.word in _KNOWN_WORDS:
        word = code.word
    return _Code(f"{text}:{labels[text]}", code.number, word, stored_word=code.word)


# Which of a column's codes are events.


def _by_number(numbers: list[int], sense: Sense, is_cdisc: bool) -> list[bool] | None:
    is_zero_one = max(numbers) <= 1
    if sense is Sense.CENSORED:
        if is_cdisc or is_zero_one:
            return [number == 0 for number in numbers]
        return None
    if is_zero_one:
        return [number == 1 for number in numbers]
    if set(numbers) <= {1, 2}:  # R's coding
        return [number == 2 for number in numbers]
    return None


def _by_word(code: _Code, sense: Sense) -> bool | None:
    if code.word in _IS_YES and sense is Sense.EVENT:
        return _IS_YES[code.word]
    if code.word in _IS_YES and sense is Sense.CENSORED:
        return not _IS_YES[code.word]
    return _IS_EVENT.get(code.word)


def _meanings(codes: list[_Code], source: _StatusColumn) -> list[bool] | None:
    """Return for each code whether it is an event, or None where the codes are unknown or mixed."""
    name = source.column.name
    by_word = [_by_word(code, source.sense) for code in codes]
    all_are_answers = all(code.word in _IS_YES for code in codes)
    all_are_statuses = all(code.word in _IS_EVENT for code in codes)
    # Beside a word such as "censored", a "no" could answer either question.
    if None not in by_word and (all_are_answers or all_are_statuses):
        return [bool(is_event) for is_event in by_word]
    numbers = [code.number for code in codes if code.number is not None]
    if not all_are_answers and len(numbers) < len(codes):
        return None
    by_number = _by_number(numbers, source.sense, is_cdisc="cnsr" in key(name)) if numbers else None
    # Labels that are not all known must at least support the numbers.
    agreements = [
        said == is_event for said, is_event in zip(by_word, by_number or (), strict=False) if said is not None
    ]
    if agreements and all(agreements):
        return by_number
    if source.sense is Sense.EITHER:
        if not all_are_answers and max(numbers) > 1:
            return None
        label = f", with the label {quoted(source.column.label)}," if source.column.label else ""
        raise InputError(
            f"Column {quoted(name)}{label} is not guessed at, since such a name is used both ways. If 1 or yes means "
            f"an event, give --event{source.suffix} {quoted(name)}. If it means censored, give "
            f"--censored{source.suffix} {quoted(name)}."
        )
    return None if any(code.word for code in codes) else by_number


def _meanings_with_legend(codes: list[_Code], legend: Mapping[str, str], source: _StatusColumn) -> list[bool] | None:
    """Judge numbers together with all that the header explains: all ones under "(0 = relapse)" are no events."""
    if source.column.has_states:
        return [code.number != 0 for code in codes]
    if len(codes) > _MAX_CODES:
        return None
    explained = []
    if all(code.number is not None for code in codes):
        explained = [_labelled(text, legend) for text in legend]
    meanings = _meanings(codes + explained, source)
    if meanings is None:
        return None
    return meanings[: len(codes)]


# Reading a column, with its errors and notes.


def _event_values(values: object) -> list[_Code]:
    if values is None:
        return []
    listed = values if isinstance(values, list | tuple | set) else [values]
    return [_code(text_of(value)) for value in listed]


def _unknown_codes(
    source: _StatusColumn, code_of_text: Mapping[str, _Code], texts: list[str], text_of_row: NDArray[np.int64]
) -> InputError:
    _, first_positions = np.unique(text_of_row, return_index=True)
    first_row = dict(zip(texts, source.column.rows[first_positions].tolist(), strict=True))
    shown = []
    for text in list(code_of_text)[:_MOST_CODES_SHOWN]:
        shown.append(f"{quoted(code_of_text[text].text)} (row {first_row[text]})")
    listed = first_few(shown, total=len(code_of_text), most=_MOST_CODES_SHOWN)
    return InputError(
        f"Column {quoted(source.column.name)} has unknown or mixed status codes: {listed}. "
        "Name each code that means an event with --event-value; all others are then censored. "
        f"If the column is no status, give --event{source.suffix} with another column, or with 'none'."
    )


def _report_meanings(name: str, codes: list[_Code], meanings: list[bool], account: Account) -> None:
    entries = []
    for code, is_event in zip(codes, meanings, strict=True):
        entries.append(f"{quoted(code.text)} = {'event' if is_event else 'censored'}")
    account.reading.append(f"Status in column {quoted(name)}: {first_few(sorted(entries), most=_MAX_CODES)}.")


def _guess_at_r_coding(source: _StatusColumn, codes: list[_Code]) -> str:
    if source.sense is not Sense.EVENT or not any(code.number == 2 and not code.word for code in codes):
        return ""
    return (
        f"Column {quoted(source.column.name)} has no key to its codes, so 2 was read as an event and 1 as "
        "censored, as in R. If 1 is the event, give --event-value 1; to confirm this reading, give --event-value 2."
    )


def _guess_at_states(column: TypedColumn, codes: list[_Code]) -> str:
    """R takes a factor's first level as the censoring and all others as events, whatever their names."""
    events = [code for code in codes if code.number != 0]
    if len(events) < 2 and all(_IS_EVENT.get(code.word, True) for code in events):
        return ""
    return (
        f"In column {quoted(column.name)}, every state but the first counts as an event: "
        f"{listing([code.text for code in events])}. Name each state that is an event with --event-value; "
        "all others are then censored."
    )


def _guess(source: _StatusColumn, codes: list[_Code], labels: Mapping[str, str]) -> str:
    """Return a note on what was assumed about the codes, or nothing if the file states their meaning."""
    if source.column.has_states:
        return _guess_at_states(source.column, codes)
    has_status_words = any(code.word in _IS_EVENT for code in codes) or any(map(_is_status_word, labels.values()))
    return _guess_at_r_coding(source, codes) or ("" if has_status_words else source.note_on_label)


def _note_numbered_states(column: TypedColumn, event_values: list[_Code], account: Account) -> None:
    """A state may be named by a number that is the code of another."""
    for value in event_values:
        for code, name in column.value_labels.items():
            if name == value.text and value.number is not None and name != code:
                account.notes.append(
                    f"--event-value {name} was taken as a code of column {quoted(column.name)}. "
                    f"For the state named {quoted(name)}, give --event-value {code}:{name}."
                )


def _read_column(
    source: _StatusColumn, event_values: list[_Code], account: Account
) -> tuple[Status, dict[_Code, bool]]:
    """Return the status of each row, and whether each code is an event."""
    column = source.column
    texts, text_of_row = without_unknowns(column).distinct()
    in_header = legend_in(column.label) | legend_in(column.name)
    labels = in_header | dict(column.value_labels)
    legend = {code: labels[code] for code in in_header}
    present = [text for text in texts if not _is_missing(text) or _is_status_word(labels.get(text, ""))]
    codes = [_labelled(text, labels) for text in present]

    is_chosen = [any(map(code.fits, event_values)) for code in codes]
    is_settled = any(is_chosen) or not codes
    meanings = is_chosen if is_settled else _meanings_with_legend(codes, legend, source)
    if meanings is None:
        raise _unknown_codes(source, dict(zip(present, codes, strict=True)), texts, text_of_row)
    _report_meanings(column.name, codes, meanings, account)
    guess = "" if is_settled else _guess(source, codes, labels)
    if guess:
        account.notes.append(guess)
    if column.has_states:
        _note_numbered_states(column, [value for value in event_values if not value.word], account)

    meaning_of_text = dict(zip(present, meanings, strict=True))
    event = np.array([meaning_of_text.get(text, False) for text in texts], bool)
    missing = np.array([text not in meaning_of_text for text in texts], bool)
    return Status(event[text_of_row], missing[text_of_row], guess), dict(zip(codes, meanings, strict=True))


def _refuse_absent_values(event_values: list[_Code], meanings: Sequence[Mapping[_Code, bool]]) -> None:
    codes: list[_Code] = []
    for meaning_of_code in meanings:
        codes.extend(meaning_of_code)
    for value in event_values:
        if not any(code.fits(value) for code in codes):
            listed = first_few([quoted(code.text) for code in codes], most=_MOST_CODES_SHOWN) or "none"
            raise InputError(f"--event-value {quoted(value.text)} is in no status column. The codes are: {listed}.")


def _note_conflicting_code(first: Mapping[_Code, bool], second: Mapping[_Code, bool], account: Account) -> None:
    for code in first:
        if not code.word and code in second and first[code] != second[code]:
            account.notes.append(
                f"Code {quoted(code.text)} was read as an event in one status column and as censored in the other. "
                "If it means an event in both, give it as --event-value."
            )
            return


def _read_statuses(columns: Sequence[_StatusColumn], event_value: object, account: Account) -> list[Status]:
    """Read status columns. Event values settle each column that holds one of them; others go by the usual rules."""
    event_values = _event_values(event_value)
    statuses = []
    meanings = []
    for column in columns:
        status, meaning_of_code = _read_column(column, event_values, account)
        statuses.append(status)
        meanings.append(meaning_of_code)
    _refuse_absent_values(event_values, meanings)
    if len(columns) == 2 and columns[0].sense is columns[1].sense:
        _note_conflicting_code(meanings[0], meanings[1], account)
    return statuses


# The status of each side.


def _by_label(column: TypedColumn, suffix: str, is_given_as_event: bool) -> _StatusColumn:
    """Let the variable label decide where neither a flag nor the name does, and otherwise at most raise a doubt."""
    by_name = Sense.EVENT if is_given_as_event else sense_of_name(column.name)
    by_label = sense_of_label(column.label)
    if by_label is Sense.CENSORED and names_an_event(column.name):
        by_label = Sense.EITHER
    name = quoted(column.name)
    opening = f"Column {name} has the label {quoted(column.label)}"
    if by_label is Sense.EVENT or (is_given_as_event and by_label is not Sense.CENSORED):
        return _StatusColumn(column, by_name, suffix)
    if by_label is None or is_given_as_event:
        confirm = "that code as --event-value" if is_given_as_event else f"--event{suffix} {name}"
        note = (
            f"{opening}, but 1 or yes was read as an event. If it means censored, give --censored{suffix} {name}; "
            f"to confirm this reading, give {confirm}."
        )
        return _StatusColumn(column, by_name, suffix, note)
    if by_label is Sense.EITHER:
        return _StatusColumn(column, Sense.EITHER, suffix)
    note = (
        f"{opening}, so 1 or yes was read as censored. If it means an event, give --event{suffix} {name}; "
        f"to confirm this reading, give --censored{suffix} {name}."
    )
    return _StatusColumn(column, Sense.CENSORED, suffix, note)


def _status_column(column: TypedColumn, suffix: str, options: ReadingOptions, account: Account) -> _StatusColumn:
    """Say what 1 means in the column: by the flag that chose it, by its name and by its variable label."""
    if options.given(f"censored{suffix}"):
        return _StatusColumn(column, Sense.CENSORED, suffix)
    is_given_as_event = bool(options.given(f"event{suffix}"))
    if sense_of_name(column.name) is not Sense.CENSORED:
        return _by_label(column, suffix, is_given_as_event)
    if is_given_as_event and options.event_value is None:
        account.notes.append(
            f"Column {quoted(column.name)} was given as --event{suffix}, but by its name 1 "
            "means censored, and it was read so. If 1 means an event, add --event-value 1."
        )
    return _StatusColumn(column, Sense.CENSORED, suffix)


def statuses_of_sides(
    table: Table, roles: Roles, records: NDArray[np.int64], options: ReadingOptions, account: Account
) -> list[Status | None]:
    """Return the status of each side, or None for one that has no status column."""
    if roles.is_long and roles.first.status is not None:
        # One column serves both periods, so its codes must mean the same in both.
        column = table.column(roles.first.status).select(records.ravel())
        [both] = _read_statuses([_status_column(column, "", options, account)], options.event_value, account)
        event1, event2 = np.split(both.event, 2)
        missing1, missing2 = np.split(both.missing, 2)
        return [Status(event1, missing1, both.guess), Status(event2, missing2, both.guess)]
    columns = []
    for side in roles.sides:
        if side.status is not None:
            columns.append(_status_column(table.column(side.status), side.suffix, options, account))
    statuses = _read_statuses(columns, options.event_value, account)
    by_suffix = {column.suffix: status for column, status in zip(columns, statuses, strict=True)}
    return [by_suffix.get(side.suffix) for side in roles.sides]


def joined_status(name: str, column: TypedColumn, time: Durations, status: Status | None, account: Account) -> Status:
    """Join the status column with the marks in the time cells."""
    marked = time.marked_censored
    time_is_missing = np.isnan(time.values)
    if marked.any():
        account.reading.append(f"In {name}, a time written as 13+ or >13 is censored.")
    if status is None:
        if not marked.any():
            account.reading.append(f"{name} has no status column: every time is taken as observed.")
        return Status(event=~marked, missing=time_is_missing)
    disagrees = marked & status.event
    if disagrees.any():
        cure = status.guess or "Make them agree."
        raise column.fault(disagrees, "is marked as censored, though its status is an event,", cure)
    status_is_missing = status.missing & ~marked
    return status._replace(missing=time_is_missing | status_is_missing)


# Status columns that their names do not identify.

_ROWS_IN_SAMPLE = 200
_MOST_WORDS = 8
# Beside a first time that is always observed, as is usual, these are no cause for doubt.
_COVARIATES = re.compile(
    r"sex|gender|male|arm|group|cohort|treat|trt|^rx|site|cent(?:er|re)|strat|smok|ecog|stage|grade|fl$"
)


def _values(column: TypedColumn) -> list[str]:
    """Return the distinct values, or none if there are clearly too many for a status."""
    sample = column.select(np.arange(min(_ROWS_IN_SAMPLE, len(column))))
    for part in (sample, column):  # the sample rules out most columns quickly
        texts, _ = without_unknowns(part).distinct()
        if len(texts) > _MOST_WORDS:
            return []
    return [text for text in texts if text.casefold() not in MISSING_WORDS]


def _side_with_status(side: Side, table: Table, used: Collection[int], options: ReadingOptions) -> Side:
    time_name = table.names[side.time[-1]]
    if side.status is not None or options.given(f"event{side.suffix}") or not key(time_name).endswith("time"):
        return side
    for position, name in enumerate(table.names):
        if position not in used and key(name) == stem_of(time_name):
            codes = {plain_code(text) for text in _values(table.column(position))}
            if codes and codes <= {"0", "1"}:
                return side._replace(status=position)
    return side


def with_status_by_stem(table: Table, roles: Roles, options: ReadingOptions) -> Roles:
    """Take a 0/1 column `OS` as the status of `OS.time`."""
    first = _side_with_status(roles.first, table, roles.used(), options)
    second = _side_with_status(roles.second, table, roles.used(), options)
    return roles._replace(first=first, second=second)


def _signs_of_status(name: str, time_name: str, suffix: str) -> tuple[bool, ...]:
    """Return the signs that a column is this time's status, the strongest first."""
    stem = stem_of(time_name)
    shares_stem = key(name).startswith(stem) or stem.startswith(key(name))
    number = number_in(name)
    shares_number = number != "" and number in (number_in(time_name), suffix)
    return shares_stem, shares_number, looks_like_status(name)


def _best_signs(name: str, table: Table, sides: Sequence[Side]) -> tuple[bool, ...]:
    return max(_signs_of_status(name, table.names[side.time[-1]], side.suffix) for side in sides)


def _could_be_status(column: TypedColumn | None, only_first: bool) -> bool:
    """Judge a column by its cells. `column` is None if it cannot be read."""
    if column is None:
        return not only_first
    values = _values(column)
    if any(map(_is_status_word, values)) or any(_is_status_word(column.value_labels.get(text, "")) for text in values):
        return True
    if len(values) != 2 or len(column.rows) <= 2:
        return False
    if not only_first:
        return True
    return all(map(_is_digit_or_yes_no, values)) and not _COVARIATES.search(key(column.name))


def _possible_statuses(table: Table, lacking: Sequence[Side], used: Collection[int]) -> list[str]:
    """Return the names of such columns, the likeliest first. Their cells count only where a side has no status."""
    only_first = [side.suffix for side in lacking] == ["1"]
    found = []
    for position, name in enumerate(table.names):
        if not name or position in used:
            continue
        if looks_like_status(name) or (lacking and _could_be_status(table.if_readable(position), only_first)):
            found.append(name)
    if lacking:
        found.sort(key=lambda name: _best_signs(name, table, lacking), reverse=True)
    return found


def note_unused(table: Table, roles: Roles, lacking: Sequence[Side], taken: Collection[int], account: Account) -> None:
    """Note the unused columns that could be a status. `lacking` are the sides that have none of any kind."""
    lacking = [side for side in roles.distinct_sides if side in lacking]
    found = _possible_statuses(table, lacking, roles.used().union(taken))
    if not found:
        return
    suffixes = [side.suffix for side in lacking or roles.distinct_sides]
    flags = " or ".join(f"--event{suffix}, --censored{suffix}" for suffix in suffixes)
    note = f"Not used, though its name or content suggests a status: {listing(found)}. To use one, give {flags}."
    if lacking:
        confirm = " ".join(f"--event{suffix} none" for suffix in suffixes)
        observed = listing([table.names[side.time[-1]] for side in lacking])
        note += f" Every time in {observed} was taken as observed; to confirm that, give {confirm}."
    account.notes.append(note)
