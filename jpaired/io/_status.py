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
_WORDS = dict.fromkeys(_EVENT_WORDS.split(), True) | dict.fromkeys(_CENSORED_WORDS.split(), False)
_ANSWERS = dict.fromkeys(("yes", "y", "true", "t", "ja", "wahr"), True) | dict.fromkeys(
    ("no", "n", "false", "f", "nein", "falsch"), False
)
_CODE = re.compile(r"(?P<number>\d{1,9})(?:[.,]0+)?(?:[eE]\+?0+)?(?: *[:=] *(?P<label>.+))?")
_MAX_CODES = 100


class Status(NamedTuple):
    event: NDArray[np.bool_]
    missing: NDArray[np.bool_]


class _Code(NamedTuple):
    """A code such as "1", "yes" or "1:PROGRESSION". Where a label gave its word, `stored_word` is the cell's."""

    text: str
    number: int | None
    word: str
    stored_word: str = ""

    def names(self, value: "_Code") -> bool:
        same_number = value.number is None or value.number == self.number
        return same_number and (not value.word or value.word in (self.word, self.stored_word))


def _code(text: str) -> _Code:
    if match := _CODE.fullmatch(text):
        return _Code(text, int(match["number"]), key(match["label"] or ""))
    # Punctuation can be the meaning ("event?", "-1"), so only spacing is dropped.
    return _Code(text, None, re.sub(r"(?<=\w)[\s_/-]+(?=\w)", "", text.casefold().removesuffix(".")))


def _is_missing(text: str) -> bool:
    match = _CODE.fullmatch(text)
    return text.casefold() in MISSING_WORDS or means_unknown(match["label"] or "" if match else text)


def says_status(text: str) -> bool:
    return _code(text).word in _WORDS


def is_answer(text: str) -> bool:
    """Recognise a one-digit code, or a yes or no."""
    code = _code(text)
    return code.word in _ANSWERS or (code.number is not None and code.number < 10)


def _labelled(text: str, labels: Mapping[str, str]) -> _Code:
    code = _code(text)
    if code.word and text in labels:
        said = _code(labels[text]).word
        says_more = said in _WORDS or said in _ANSWERS or code.word not in _WORDS | _ANSWERS
        return _Code(f"{text}:{labels[text]}", code.number, said if says_more else code.word, code.word)
    label = None if code.word else labels.get(str(code.number))
    return _code(f"{code.number}:{label}") if label else code


def _by_number(numbers: list[int], sense: Sense, is_cdisc: bool) -> list[bool] | None:
    if sense is Sense.CENSORED:
        return [number == 0 for number in numbers] if is_cdisc or max(numbers) <= 1 else None
    if max(numbers) <= 1:
        return [number == 1 for number in numbers]
    return [number == 2 for number in numbers] if set(numbers) <= {1, 2} else None


def _by_word(code: _Code, sense: Sense) -> bool | None:
    if code.word in _ANSWERS and sense is not Sense.EITHER:
        return _ANSWERS[code.word] == (sense is Sense.EVENT)
    return _WORDS.get(code.word)


def _meanings(codes: list[_Code], column: TypedColumn, sense: Sense, suffix: str) -> list[bool] | None:
    """Return for each code whether it is an event, or None where the codes are unknown or mixed."""
    said = [_by_word(code, sense) for code in codes]
    answers = all(code.word in _ANSWERS for code in codes)
    # Beside a word such as "censored", a "no" could answer either question.
    if None not in said and (answers or all(code.word in _WORDS for code in codes)):
        return list(map(bool, said))
    numbers = [code.number for code in codes if code.number is not None]
    if not answers and (len(numbers) < len(codes) or (sense is Sense.EITHER and max(numbers) > 1)):
        return None
    if sense is Sense.EITHER:
        raise InputError(
            f"Column {quoted(column.name)} is not guessed at, since such a name is used both ways. If 1 or yes means "
            f"an event, give --event{suffix} {quoted(column.name)}. If it means censored, give "
            f"--censored{suffix} {quoted(column.name)}."
        )
    meanings = _by_number(numbers, sense, "cnsr" in key(column.name))
    if meanings is None or not any(code.word for code in codes):
        return meanings
    # Labels that are not all known must at least support the numbers.
    known = [word == event for word, event in zip(said, meanings, strict=True) if word is not None]
    return meanings if known and all(known) else None


def _with_legend(
    codes: list[_Code], legend: Mapping[str, str], column: TypedColumn, sense: Sense, suffix: str
) -> list[bool] | None:
    """Judge numbers together with all that the header explains: all ones under "(0 = relapse)" are no events."""
    if len(codes) > _MAX_CODES:
        return None
    explained = [_labelled(text, legend) for text in legend] if all(code.number is not None for code in codes) else []
    meanings = _meanings(codes + explained, column, sense, suffix)
    return None if meanings is None else meanings[: len(codes)]


def _event_values(values: object) -> list[_Code]:
    listed = values if isinstance(values, list | tuple | set) else [] if values is None else [values]
    return [_code(text_of(value)) for value in listed]


def _read(
    column: TypedColumn, sense: Sense, suffix: str, values: list[_Code], account: Account
) -> tuple[Status, dict[_Code, bool]]:
    texts, cells = without_unknowns(column).distinct()
    legend = legend_in(column.name)
    labels = legend | dict(column.value_labels)
    present = [text for text in texts if not _is_missing(text) or says_status(labels.get(text, ""))]
    codes = [_labelled(text, labels) for text in present]
    chosen = [any(map(code.names, values)) for code in codes]
    meanings = chosen if any(chosen) or not codes else _with_legend(codes, legend, column, sense, suffix)
    if meanings is None:
        first_rows = column.rows[np.unique(cells, return_index=True)[1]]
        row_of = dict(zip(texts, first_rows.tolist(), strict=True))
        shown = [f"{quoted(code.text)} (row {row_of[text]})" for text, code in zip(present[:12], codes, strict=False)]
        raise InputError(
            f"Column {quoted(column.name)} has unknown or mixed status codes: {first_few(shown, len(codes), 12)}. "
            "Name each code that means an event with --event-value; all others are then censored. "
            f"If the column is no status, give --event{suffix} with another column, or with 'none'."
        )
    said = sorted(f"{quoted(c.text)} = {'event' if e else 'censored'}" for c, e in zip(codes, meanings, strict=True))
    account.reading.append(f"Status in column {quoted(column.name)}: {first_few(said, most=_MAX_CODES)}.")
    if not any(chosen) and any(code.number == 2 and not code.word for code in codes) and sense is Sense.EVENT:
        account.notes.append(
            f"Column {quoted(column.name)} has no key to its codes, so 2 was read as an event and 1 as censored, as in "
            "R. If 1 is the event, give --event-value 1; to confirm this reading, give --event-value 2."
        )
    meaning = dict(zip(present, meanings, strict=True))
    event, missing = (
        np.array([(meaning.get(text, False), text not in meaning) for text in texts], bool).reshape(-1, 2).T
    )
    return Status(event[cells], missing[cells]), dict(zip(codes, meanings, strict=True))


def read_statuses(
    columns: Sequence[tuple[TypedColumn, Sense, str]], event_value: object, account: Account
) -> list[Status]:
    """Read status columns. Event values settle each column that holds one of them; others go by the usual rules."""
    values = _event_values(event_value)
    found = [_read(column, sense, suffix, values, account) for column, sense, suffix in columns]
    for value in values:
        if not any(code.names(value) for _, codes in found for code in codes):
            codes = first_few([quoted(code.text) for _, codes in found for code in codes], most=12) or "none"
            raise InputError(f"--event-value {quoted(value.text)} is in no status column. The codes are: {codes}.")
    if len(columns) == 2 and columns[0][1] is columns[1][1]:
        (_, first), (_, second) = found
        if turned := [code.text for code in first if not code.word and second.get(code) == (not first[code])]:
            account.notes.append(
                f"Code {quoted(turned[0])} was read as an event in one status column and as censored in the other. "
                "If it means an event in both, give it as --event-value."
            )
    return [status for status, _ in found]
