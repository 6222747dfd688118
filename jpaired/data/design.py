"""How pairs depart from the paper's assumptions: successive times, clusters and scans."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support import checks
from jpaired._support.errors import OptionError
from jpaired._support.wording import counted, with_unit
from jpaired.io.checked import MISSING_LABEL, checked_events, checked_labels, checked_times, flat_array, refuse_rows
from jpaired.io.columns import as_floats


class Design(NamedTuple):
    """Whether the times are successive, the time between scans on each side, and the clusters.

    `cluster` numbers each pair's cluster from 0, along its last axis.
    """

    successive: bool = False
    scans: tuple[float, float] | None = None
    cluster: NDArray[np.int64] | None = None

    @property
    def is_plain(self) -> bool:
        return not self.successive and self.scans is None and self.cluster is None

    @property
    def n_clusters(self) -> int | None:
        return None if self.cluster is None else int(self.cluster.max()) + 1

    @property
    def name(self) -> str:
        """Name what is special, for a message."""
        is_used = {
            "successive times": self.successive,
            "clusters": self.cluster is not None,
            "scans": self.scans is not None,
        }
        return " and ".join(name for name in is_used if is_used[name])

    def sentences(self, names: tuple[str, str], unit: str | None) -> list[str]:
        first, second = names
        sentences = []
        if self.successive:
            sentences.append(f"The times are successive: one follow-up runs from the start of {first}, for everyone.")
        if self.n_clusters is not None:
            sentences.append(f"The pairs form {counted(self.n_clusters, 'cluster')}, taken as independent.")
        if self.scans is not None:
            interval1, interval2 = (with_unit(interval, unit) for interval in self.scans)
            sentences.append(f"The time between scans is {interval1} for {first}, and {interval2} for {second}.")
        return sentences


def checked_switch(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise OptionError(name, f"must be True or False, not {value!r}.")
    return bool(value)


def checked_scans(scans: Any) -> tuple[float, float] | None:
    if scans is None:
        return None
    if not isinstance(scans, tuple | list | np.ndarray) or np.ndim(scans) != 1 or len(scans) != 2:
        raise OptionError(
            "scans", f"must be two numbers, the time between scans on each side (0 for exact times), not {scans!r}."
        )
    first, second = (checks.not_negative("scans", interval) for interval in scans)
    if first == 0 and second == 0:
        return None
    return first, second


def checked_clusters(values: Any, n: int) -> NDArray[Any]:
    labels = checked_labels("clusters", values, n)
    if labels.dtype.kind in "OU":
        cure = "Give each pair its cluster. One that stands alone needs a label of its own."
        refuse_rows(labels == MISSING_LABEL, labels, "clusters is missing", cure)
    return labels


def cluster_numbers(labels: NDArray[Any]) -> NDArray[np.int64]:
    if labels.dtype != object:
        _, numbers = np.unique(labels, return_inverse=True)
        return numbers
    number_of: dict[Any, int] = {}  # mixed labels cannot be sorted
    return np.array([number_of.setdefault(label, len(number_of)) for label in labels.tolist()])


def _zero_where_empty(name: str, values: Any, may_be_empty: NDArray[np.bool_]) -> NDArray[Any]:
    array = flat_array(name, values, len(may_be_empty))
    if array.dtype.kind not in "fO":
        return array
    is_empty = may_be_empty & np.isnan(as_floats(array))
    return np.where(is_empty, 0, array)


def second_of_successive(time2: Any, event2: Any, event1: NDArray[np.bool_]) -> tuple[Any, NDArray[np.bool_]]:
    """Return the second times and events of successive times, checked.

    Where the first time is censored, the second never began. It may be empty, and becomes a censoring at 0.
    """
    time2 = checked_times("time2", _zero_where_empty("time2", time2, ~event1), len(event1))
    cure = "With successive times the second starts at the first event, so without one it must be 0 or empty."
    refuse_rows(~event1 & (time2 > 0), time2, "time2 follows a censored first time", cure)
    if event2 is None:
        return time2, event1
    event2 = checked_events("event2", _zero_where_empty("event2", event2, ~event1), len(event1))
    refuse_rows(~event1 & event2, event2, "event2 is an event after a censored first time", "Mend one of the two.")
    return time2, event2
