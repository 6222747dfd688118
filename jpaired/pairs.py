"""The checked input of every analysis."""

from collections.abc import Iterable, Sized
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jpaired._checks import MAX_PAIRS
from jpaired._errors import InputError, counted, first_few

__all__ = ["Pairs"]


class Observations(NamedTuple):
    """Bare times and events. Pairs run along the last axis; a simulation adds an axis of data sets."""

    time1: NDArray[np.float64]
    event1: NDArray[np.bool_]
    time2: NDArray[np.float64]
    event2: NDArray[np.bool_]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Pairs:
    """Two right-censored event times for each subject. The arrays are read-only copies.

    Args:
        time1: the first (reference) times, such as the time to progression on the last standard therapy.
        time2: the second times, in the same unit, counted from the start of the second therapy.
        event1: 1 or True where the first time was observed, 0 or False where censored. None: all observed.
        event2: the same for the second time.
        ids: a label for each pair.
        groups: a subgroup label for each pair. `analyze` then adds results for each subgroup.
        names: what to call the two times in tables and figures.
        reading: how the data were read, or where they come from. Reports repeat these lines.
        notes: doubts about the data. Reports repeat these too.

    >>> Pairs([6, 5, 12], [4, 13, 4], event2=[0, 0, 1])
    <Pairs: 3 pairs; time1: 3 events, 0 censored; time2: 1 event, 2 censored>
    """

    time1: NDArray[np.float64]
    time2: NDArray[np.float64]
    event1: NDArray[np.bool_]
    event2: NDArray[np.bool_]
    ids: NDArray[Any] | None
    groups: NDArray[Any] | None
    names: tuple[str, str]
    reading: tuple[str, ...]
    notes: tuple[str, ...]

    def __init__(
        self,
        time1: ArrayLike,
        time2: ArrayLike,
        *,
        event1: ArrayLike | None = None,
        event2: ArrayLike | None = None,
        ids: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        names: tuple[str, str] = ("time1", "time2"),
        reading: Iterable[str] = (),
        notes: Iterable[str] = (),
    ) -> None:
        first = _times("time1", time1, None)
        n = len(first)
        arrays = {
            "time1": first,
            "time2": _times("time2", time2, n),
            "event1": _events("event1", event1, n),
            "event2": _events("event2", event2, n),
            "ids": None if ids is None else _vector("ids", ids, n).copy(),
            "groups": None if groups is None else _vector("groups", groups, n).copy(),
        }
        if n < 2:
            raise InputError(f"time1 and time2 hold {counted(n, 'pair')}. At least two pairs are needed.")
        if isinstance(names, str) or len(names) != 2:
            raise InputError(f"names must be two names, one for each time, not {names!r}.")
        for values in arrays.values():
            if values is not None:
                values.flags.writeable = False
        vars(self).update(arrays, names=tuple(map(str, names)), reading=tuple(reading), notes=tuple(notes))

    @classmethod
    def from_frame(cls, frame: Any, **options: Any) -> "Pairs":
        """Read pairs from a pandas or Polars data frame or a dict of columns, with `read_pairs`'s options."""
        from jpaired.io._read import read_frame

        return read_frame(frame, **options)

    def __len__(self) -> int:
        return len(self.time1)

    def __getitem__(self, rows: slice | ArrayLike) -> "Pairs":
        """Select pairs by a slice, a mask or positions."""
        chosen = rows if isinstance(rows, slice) else np.asarray(rows)
        optional = {"event1": self.event1, "event2": self.event2, "ids": self.ids, "groups": self.groups}
        selected: dict[str, Any] = {name: array[chosen] for name, array in optional.items() if array is not None}
        return Pairs(self.time1[chosen], self.time2[chosen], names=self.names, **selected)

    def __repr__(self) -> str:
        return f"<Pairs: {_counts(self)}>"


def _counts(pairs: Pairs) -> str:
    events = (int(pairs.event1.sum()), int(pairs.event2.sum()))
    sides = (
        f"{name}: {counted(count, 'event')}, {len(pairs) - count:,} censored"
        for name, count in zip(pairs.names, events, strict=True)
    )
    return "; ".join([counted(len(pairs), "pair"), *sides])


def account_of(pairs: Pairs) -> tuple[str, ...]:
    """Say how the data were read, and count the pairs, events and censorings."""
    return (*pairs.reading, f"{_counts(pairs)}.")


def observations(pairs: Pairs) -> Observations:
    if not isinstance(pairs, Pairs):
        raise InputError(
            f"pairs must be a Pairs object, not {type(pairs).__name__}. "
            "Make one with Pairs(time1, time2, event2=...), Pairs.from_frame or read_pairs."
        )
    return Observations(pairs.time1, pairs.event1, pairs.time2, pairs.event2)


def as_one_data_set(pairs: Pairs) -> Observations:
    return Observations._make(values[None] for values in observations(pairs))


def refuse_rows(bad: NDArray[np.bool_], values: NDArray[Any], problem: str, cure: str) -> None:
    rows = np.flatnonzero(bad)
    if rows.size:
        shown = [f"row {row + 1} (index {row}): {values[row]}" for row in rows[:5]]
        raise InputError(f"{problem} in {first_few(shown, rows.size)}. {cure}")


def widen(values: NDArray[np.float32]) -> NDArray[np.float64]:
    """Give each single-precision number the decimal value it stands for, so that 3.9 still ties with 1.3 * 3."""
    distinct, inverse = np.unique(values, return_inverse=True)
    return distinct.astype(str).astype(np.float64)[inverse]


def _vector(name: str, values: Any, n: int | None) -> NDArray[Any]:
    if isinstance(values, Sized) and getattr(values, "ndim", 1) != 0 and len(values) > MAX_PAIRS:
        raise InputError(f"{name} has {len(values):,} values; the limit is {MAX_PAIRS:,} pairs. Analyse a subset.")
    if isinstance(values, np.ma.MaskedArray) and values.mask.any():
        values = np.where(values.mask, np.array(None), values.data)
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.empty(())
    if array.ndim != 1:
        raise InputError(f"{name} must be a flat sequence with one value for each pair.")
    if n is not None and len(array) != n:
        raise InputError(f"{name} has length {len(array):,} but time1 has length {n:,}. Give one value for each pair.")
    return array


def _number_or_nan(value: Any) -> float:
    try:
        return np.nan if isinstance(value, str | bytes) else float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _numbers(name: str, array: NDArray[Any]) -> NDArray[np.float64]:
    if array.dtype.kind == "O":
        return np.array([_number_or_nan(value) for value in array], np.float64)
    if array.dtype.kind not in "biuf":
        raise InputError(
            f"{name} must hold numbers, but starts with {first_few([repr(str(v)) for v in array[:3]])}. "
            "Pairs.from_frame reads text, dates and durations."
        )
    return widen(array) if array.dtype == np.float32 else array.astype(np.float64)


def _times(name: str, values: ArrayLike, n: int | None) -> NDArray[np.float64]:
    array = _vector(name, values, n)
    if array.dtype.kind == "b":
        raise InputError(f"{name} holds booleans, not times. Give a status as event1= or event2=.")
    times = _numbers(name, array)
    refuse_rows(np.isnan(times), array, f"{name} is missing or not a number", "Complete or remove those pairs.")
    refuse_rows(times < 0, array, f"{name} is negative", "Times must be 0 or more.")
    refuse_rows(np.isinf(times), array, f"{name} is infinite", "Give the last follow-up time, as censored.")
    return times + 0.0  # turns -0.0 into 0.0


def _events(name: str, values: ArrayLike | None, n: int) -> NDArray[np.bool_]:
    if values is None:
        return np.ones(n, bool)
    array = _vector(name, values, n)
    codes = _numbers(name, array)
    cure = "Use 1 or True for an event and 0 or False for a censoring; Pairs.from_frame reads other codes."
    refuse_rows((codes != 0) & (codes != 1), array, f"{name} is not 0 or 1", cure)
    return np.asarray(codes == 1)
