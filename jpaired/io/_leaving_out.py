"""Incomplete rows, and the doubt that leaving some out selects the patients."""

from jpaired._support.errors import InputError
from jpaired._support.notes import Note
from jpaired._support.wording import first_few
from jpaired.io._options import ReadingOptions
from jpaired.io._table import Account

_IF_SUCCESSIVE = "If follow-up started with the first time, keep everyone and give --successive"


def note_maybe_successive(sign: str, options: ReadingOptions, account: Account) -> None:
    """Ask once, and only where the user has not said."""
    has_asked = any(isinstance(note, Note) and note.kind == "maybe_successive" for note in account.notes)
    if options.successive is not None or has_asked:
        return
    text = f"{sign} {_IF_SUCCESSIVE}. If patients entered at the start of the second, give --no-successive."
    account.notes.append(Note(text, "maybe_successive"))


def note_selection(options: ReadingOptions, account: Account) -> None:
    sign = "Leaving out those without a second time keeps the short first times, which can bias the result."
    if options.successive:
        account.notes.append(Note(f"{sign} --successive needs everyone.", "maybe_selected"))
    note_maybe_successive(sign, options, account)


def leave_out(
    problem: str, items: list[str] | list[int], options: ReadingOptions, account: Account, *, selects: bool = False
) -> None:
    """Refuse incomplete rows or subjects, or else report every one that is left out.

    `selects` says that some of them have a first time and no second.
    """
    if not options.drop_incomplete:
        cure = "Complete the data, or give --drop-incomplete."
        if selects and options.successive is None:
            cure += f" {_IF_SUCCESSIVE}."
        elif selects and options.successive:
            cure = "Where follow-up ended with the first event, give the second time as 0, and censored."
        raise InputError(f"{problem} {first_few(items, most=10)}. {cure}")
    text = f"Left out as incomplete ({len(items):,}): {problem} {', '.join(map(str, items))}."
    account.notes.append(Note(text, "incomplete"))
    if selects:
        note_selection(options, account)
