"""A base for small frozen results that are also rows of a table."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from jpaired._support.errors import import_extra


class Record(Mapping[str, Any]):
    """Lets a dataclass be read as `row.name`, `row["name"]` or `dict(row)`. Its `notes` are no cell."""

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return (name for name in vars(self) if name != "notes" and not name.startswith("_"))

    def __len__(self) -> int:
        return len(list(iter(self)))


def frame_of(records: Sequence[Mapping[str, Any]]) -> Any:
    return import_extra("pandas", "pandas", "A data frame").DataFrame(records)
