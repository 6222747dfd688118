"""What the codes of a status column mean. Anything in doubt is refused: a wrong guess reverses a conclusion."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError
from jpaired._support.wording import first_few
from jpaired.columns.cells import quoted, text_of
from jpaired.columns.typed import TypedColumn
from jpaired.io._missing import MISSING_WORDS, means_unknown, without_unknowns
from jpaired.io._names import Sense, key, legend_in
from jpaired.io._table import Account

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


class StatusColumn(NamedTuple):
    """`suffix` is that of the flags which name the column: "1", "2", or none in the long format."""

    column: TypedColumn
    sense: Sense
    suffix: str


class Status(NamedTuple):
    """`guess` says how codes without a key were read. An error that may come of it must name it."""

    event: NDArray[np.bool_]
    missing: NDArray[np.bool_]
    guess: str = ""


class _Code(NamedTuple):
    """A code such as "1", "yes" or "1:PROGRESSION". Where a label gave its word, `stored_word` is the cell's."""

    text: str
    number: int | None
    word: str
    stored_word: str = ""

    def fits(self, event_value: "_Code") -> bool:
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


def says_status(text: str) -> bool:
    return _code(text).word in _IS_EVENT


def is_answer(text: str) -> bool:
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


def _meanings(codes: list[_Code], source: StatusColumn) -> list[bool] | None:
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


def _meanings_with_legend(codes: list[_Code], legend: Mapping[str, str], source: StatusColumn) -> list[bool] | None:
    """Judge numbers together with all that the header explains: all ones under "(0 = relapse)" are no events."""
    if len(codes) > _MAX_CODES:
        return None
    explained = []
    if all(code.number is not None for code in codes):
        explained = [_labelled(text, legend) for text in legend]
    meanings = _meanings(codes + explained, source)
    if meanings is None:
        return None
    return meanings[: len(codes)]


def _event_values(values: object) -> list[_Code]:
    if values is None:
        return []
    listed = values if isinstance(values, list | tuple | set) else [values]
    return [_code(text_of(value)) for value in listed]


def _unknown_codes(
    source: StatusColumn, code_of_text: Mapping[str, _Code], texts: list[str], text_of_row: NDArray[np.int64]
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


def _guess_at_r_coding(source: StatusColumn, codes: list[_Code]) -> str:
    if source.sense is not Sense.EVENT or not any(code.number == 2 and not code.word for code in codes):
        return ""
    return (
        f"Column {quoted(source.column.name)} has no key to its codes, so 2 was read as an event and 1 as "
        "censored, as in R. If 1 is the event, give --event-value 1; to confirm this reading, give --event-value 2."
    )


def _read(source: StatusColumn, event_values: list[_Code], account: Account) -> tuple[Status, dict[_Code, bool]]:
    """Return the status of each row, and whether each code is an event."""
    column = source.column
    texts, text_of_row = without_unknowns(column).distinct()
    in_header = legend_in(column.label) | legend_in(column.name)
    labels = in_header | dict(column.value_labels)
    legend = {code: labels[code] for code in in_header}
    present = [text for text in texts if not _is_missing(text) or says_status(labels.get(text, ""))]
    codes = [_labelled(text, labels) for text in present]

    is_chosen = [any(map(code.fits, event_values)) for code in codes]
    is_settled = any(is_chosen) or not codes
    meanings = is_chosen if is_settled else _meanings_with_legend(codes, legend, source)
    if meanings is None:
        raise _unknown_codes(source, dict(zip(present, codes, strict=True)), texts, text_of_row)
    _report_meanings(column.name, codes, meanings, account)
    guess = "" if is_settled else _guess_at_r_coding(source, codes)
    if guess:
        account.notes.append(guess)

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


def _note_turned_code(first: Mapping[_Code, bool], second: Mapping[_Code, bool], account: Account) -> None:
    for code in first:
        if not code.word and code in second and first[code] != second[code]:
            account.notes.append(
                f"Code {quoted(code.text)} was read as an event in one status column and as censored in the other. "
                "If it means an event in both, give it as --event-value."
            )
            return


def read_statuses(columns: Sequence[StatusColumn], event_value: object, account: Account) -> list[Status]:
    """Read status columns. Event values settle each column that holds one of them; others go by the usual rules."""
    event_values = _event_values(event_value)
    statuses = []
    meanings = []
    for column in columns:
        status, meaning_of_code = _read(column, event_values, account)
        statuses.append(status)
        meanings.append(meaning_of_code)
    _refuse_absent_values(event_values, meanings)
    if len(columns) == 2 and columns[0].sense is columns[1].sense:
        _note_turned_code(meanings[0], meanings[1], account)
    return statuses
