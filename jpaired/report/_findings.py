"""What an analysis found, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jpaired.inference._result import Result
from jpaired.pairs import Pairs

OLDER = "ratio_probability"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Findings:
    results: tuple[Result, ...]
    notes: tuple[str, ...]
    n: int
    names: tuple[str, str]
    reading: tuple[str, ...]
    settings: Mapping[str, Any]
    versions: Mapping[str, str]
    pairs: Pairs | None = None

    @property
    def valid(self) -> tuple[Result, ...]:
        """The results for the RTE and the RMSTs."""
        return tuple(result for result in self.results if result.measure != OLDER)

    @property
    def classical(self) -> tuple[Result, ...]:
        """The results of the older methods."""
        return tuple(result for result in self.results if result.measure == OLDER)
