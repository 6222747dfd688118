"""A report, and the forms in which it leaves the program."""

import html
import os
from collections.abc import Mapping, Sequence
from typing import Any, Self

from jpaired import _json
from jpaired._errors import InputError, import_extra
from jpaired._files import check_writable, write_whole
from jpaired._text import to_csv
from jpaired.inference._result import Result, from_dict, record
from jpaired.report._findings import Findings
from jpaired.report._tables import as_text

SCHEMA = 1


def records_of(results: Sequence[Result]) -> list[dict[str, Any]]:
    return [record(result) | {"notes": " ".join(result.notes)} for result in results]


def frame_of(records: Sequence[Mapping[str, Any]]) -> Any:
    return import_extra("pandas", "pandas", "A data frame").DataFrame(records)


class Report(Findings):
    """Every measure for one data set, from `analyze` or `Report.from_json`.

    Attributes:
        results: the valid methods first, then the older ones; within each, all pairs before the subgroups.
        notes: doubts about the data and the results, and the methods left out with their reasons.
        n: the number of pairs.
        names: the names of the first and the second time.
        reading: how the data were read, and their counts.
        settings: the arguments of `analyze` that repeat the run.
        versions: of jpaired, its numerical libraries and Python.
        pairs: the data. JSON holds none, so this is None in a report that was read back.
    """

    def to_dict(self) -> dict[str, Any]:
        """Return the report as strict JSON values."""
        return {
            "schema": SCHEMA,
            "n": self.n,
            "results": [result.to_dict() for result in self.results],
            "notes": list(self.notes),
            "names": list(self.names),
            "reading": list(self.reading),
            "settings": _json.strict(self.settings),
            "versions": dict(self.versions),
        }

    def to_json(self) -> str:
        return _json.dumps(self.to_dict())

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Read the text that `to_json` or `jpaired analyze --format json` gave."""
        document = _json.loads(text, "The report", SCHEMA)
        try:
            first, second = document["names"]
            return cls(
                results=tuple(map(from_dict, document["results"])),
                notes=tuple(document["notes"]),
                n=document["n"],
                names=(first, second),
                reading=tuple(document["reading"]),
                settings=_json.restore(document["settings"]),
                versions=dict(document["versions"]),
            )
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"The JSON is no complete report ({error!r}). Use the file as jpaired wrote it.") from None

    def to_records(self) -> list[dict[str, Any]]:
        """Return a flat dict for each result, from which any data frame library makes a table."""
        return records_of(self.results)

    def to_frame(self) -> Any:
        """Return the records as a pandas data frame."""
        return frame_of(self.to_records())

    def to_csv(self) -> str:
        return to_csv(self.to_records())

    def to_html(self) -> str:
        """Return one self-contained page. Without the data it has no variance check, and one figure."""
        from jpaired.report._page import render

        return render(self)

    def write_html(self, path: str | os.PathLike[str]) -> None:
        """Write the page. An existing file is replaced only by a complete new one."""
        check_writable(path)
        write_whole(path, self.to_html())

    def __repr__(self) -> str:
        return as_text(self, with_notes=True)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
