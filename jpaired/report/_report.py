"""A report, and the forms in which it leaves the program."""

import itertools
import os
from pathlib import Path
from typing import Any, Self

from jpaired._support import strict_json
from jpaired._support.errors import InputError
from jpaired._support.files import check_writable, write_whole
from jpaired._support.record import frame_of
from jpaired._support.text import ShownAsText, to_csv
from jpaired.analysis import comparison_from
from jpaired.measures import words_for
from jpaired.report._findings import Findings, stored_settings
from jpaired.report._gallery import gallery
from jpaired.report._page import render
from jpaired.report._pictures import save_pictures
from jpaired.report._tables import as_text
from jpaired.results import Result, records_of, result_from

SCHEMA = 1
_SIDES = ("first", "second")


def _stored_result(stored: dict[str, Any]) -> Result:
    return result_from(stored, words_for(stored["measure"]))


class Report(Findings, ShownAsText):
    """Every measure for one data set, from `analyze` or `Report.from_json`.

    Attributes:
        results: the valid methods first, then the older ones; within each, all pairs before the subgroups.
        notes: doubts about the data and the results, and the methods left out with their reasons.
        n: the number of pairs.
        names: the names of the first and the second time.
        reading: how the data were read, and their counts.
        settings: the arguments of `analyze` that repeat the run.
        versions: of jpaired, its numerical libraries and Python.
        unit: the unit of the times, if known.
        medians: the Kaplan-Meier median of each time; infinite where it is not reached.
        comparisons: with subgroups, a `Comparison` for each measure and delta.
        simultaneous: on request, the results over several deltas with simultaneous intervals and adjusted p-values.
        data_notes: those notes that doubt the data.
        pairs: the data. JSON holds none, so this is None in a report that was read back.
    """

    def to_dict(self) -> dict[str, Any]:
        """Return the report as strict JSON values."""
        optional = {
            "unit": self.unit,
            "medians": self.medians and strict_json.strict(dict(zip(_SIDES, self.medians, strict=True))),
            "comparisons": [comparison.to_dict() for comparison in self.comparisons] or None,
            "simultaneous": [result.to_dict() for result in self.simultaneous] or None,
            "data_notes": None if self.data_notes is None else list(self.data_notes),
        }
        return {
            "schema": SCHEMA,
            "n": self.n,
            "results": [result.to_dict() for result in self.results],
            "notes": list(self.notes),
            "names": list(self.names),
            "reading": list(self.reading),
            "settings": strict_json.strict(stored_settings(self)),
            "versions": dict(self.versions),
            **{key: value for key, value in optional.items() if value is not None},
        }

    def to_json(self) -> str:
        return strict_json.dumps(self.to_dict())

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Read the text that `to_json` or `jpaired analyze --format json` gave."""
        document = strict_json.loads(text, "The report", SCHEMA)
        try:
            first, second = document["names"]
            medians: Any = strict_json.restore(document.get("medians", {})) or None
            return cls(
                results=tuple(map(_stored_result, document["results"])),
                notes=tuple(document["notes"]),
                n=document["n"],
                names=(first, second),
                reading=tuple(document["reading"]),
                settings=strict_json.restore(document["settings"]),
                versions=dict(document["versions"]),
                comparisons=tuple(map(comparison_from, document.get("comparisons", ()))),
                simultaneous=tuple(map(_stored_result, document.get("simultaneous", ()))),
                unit=document.get("unit"),
                medians=medians and (medians["first"], medians["second"]),
                data_notes=tuple(document["data_notes"]) if "data_notes" in document else None,
            )
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"The JSON is no complete report ({error!r}). Use the file as jpaired wrote it.") from None

    def to_records(self) -> list[dict[str, Any]]:
        """Return a flat dict for each result, from which any data frame library makes a table."""
        return records_of((*self.results, *self.simultaneous))

    def to_frame(self) -> Any:
        """Return the records as a pandas data frame."""
        return frame_of(self.to_records())

    def to_csv(self) -> str:
        return to_csv(self.to_records())

    def to_html(self) -> str:
        """Return one self-contained page. Without the data it has no variance check, and one figure."""
        return render(self)

    def write_html(self, path: str | os.PathLike[str]) -> None:
        """Write the page. An existing file is replaced only by a complete new one."""
        check_writable(path)
        write_whole(path, self.to_html())

    def save_figures(self, folder: str | os.PathLike[str], format: str = "pdf") -> list[Path]:
        """Write each figure of the page to a "pdf", "svg" or "png" file of its own, and return their paths."""
        return save_pictures(itertools.chain(*gallery(self).values()), folder, format)

    def __repr__(self) -> str:
        return as_text(self, with_notes=True)
