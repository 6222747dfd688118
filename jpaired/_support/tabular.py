"""How every result prints, tabulates and stores itself.

A result says what its rows, its stored fields and its lines of text are. The classes here do the rest.
"""

import html
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar, Self

from jpaired._support import strict_json
from jpaired._support.errors import InputError
from jpaired._support.notes import Note, as_notes, in_one_cell, stored_notes
from jpaired._support.wording import printable, to_csv

Row = dict[str, Any]


class Tabular:
    """The base of all results. It stores a dataclass's public fields, unless `_stored_fields` says otherwise."""

    def __post_init__(self) -> None:
        """A user may make or change a result with plain strings for notes."""
        notes = vars(self).get("notes") or ()
        if not all(isinstance(note, Note) for note in notes):
            vars(self)["notes"] = as_notes(notes)

    def _stored_fields(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def to_dict(self) -> dict[str, Any]:
        """Return the result as strict JSON values."""
        stored: dict[str, Any] = {}
        for name, value in self._stored_fields().items():
            if name in ("notes", "data_notes"):
                stored |= stored_notes(name, value)
            else:
                stored[name] = _json_value(value)
        return strict_json.strict(stored)

    def to_records(self) -> list[Row]:
        """Return the rows of its table as flat dicts, from which any data frame library makes a frame."""
        raise NotImplementedError

    def to_frame(self) -> Any:
        """Return the records as a pandas data frame."""
        import pandas as pd

        return pd.DataFrame(self.to_records())

    def to_csv(self) -> str:
        """Return the records as CSV."""
        return to_csv(self.to_records())


class Record(Tabular, Mapping[str, Any]):
    """A result of one row, which reads as `row.name`, `row["name"]` or `dict(row)`. Its `notes` are no key."""

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._stored_fields() if name != "notes")

    def __len__(self) -> int:
        return len(list(iter(self)))

    def to_records(self) -> list[Row]:
        """Return its one row as a list of one flat dict."""
        return [flat_row(self._stored_fields())]


class Printed(Tabular):
    """A result with a layout of its own, which a terminal and a notebook both show."""

    def _lines(self) -> list[str]:
        raise NotImplementedError

    def _note_lines(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        return _as_text([*self._lines(), *self._note_lines()])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


class Document(Printed):
    """A result that is stored under a schema number, and that every later release reads back."""

    _SCHEMA: ClassVar[int]
    _NAME: ClassVar[str]

    @classmethod
    def _from_stored(cls, stored: dict[str, Any]) -> Self:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """Return the result as strict JSON values, with its schema number."""
        return {"schema": self._SCHEMA, **super().to_dict()}

    def to_json(self) -> str:
        """Return the result as JSON text, which `from_json` reads."""
        return strict_json.dumps(self.to_dict())

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Return the result in the text that `to_json`, or a command with `--format json`, gave."""
        stored = strict_json.loads(text, f"The {cls._NAME}", cls._SCHEMA)
        try:
            return cls._from_stored(stored)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"The JSON is no complete {cls._NAME} ({error!r}). Use the file as jpaired wrote it."
            ) from None


def _json_value(value: Any) -> Any:
    if isinstance(value, Tabular):
        return value.to_dict()
    if isinstance(value, Mapping):
        return strict_json.strict({key: _json_value(item) for key, item in value.items()})
    if isinstance(value, tuple | list):
        return [None if strict_json.is_non_finite(item) else _json_value(item) for item in value]
    if callable(value):  # among the settings; its bare name could pass for that of a built-in measure
        return f"functional {value.__name__}"
    if hasattr(value, "tolist"):
        return _json_value(value.tolist())
    return value


def _as_text(lines: Iterable[str]) -> str:
    return "\n".join(printable(line) for line in lines)


def text_without_notes(result: Printed) -> str:
    """Return the printed result alone, since the command line sends the notes to standard error."""
    return _as_text(result._lines())


def flat_row(cells: Mapping[str, Any]) -> Row:
    """Put the notes, if there are any, into one cell."""
    row = dict(cells)
    if "notes" in row:
        row["notes"] = in_one_cell(row["notes"])
    return row


def rows_of(results: Iterable[Tabular]) -> list[Row]:
    return [row for result in results for row in result.to_records()]


def without_unset(stored: dict[str, Any], *names: str) -> dict[str, Any]:
    """Leave out fields that a later release added, unless they hold something."""
    return {name: value for name, value in stored.items() if name not in names or value not in (None, ())}
