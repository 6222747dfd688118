"""What the engine maps over resamples."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array

from jpaired.resampling._draws import Scheme
from jpaired.resampling.lanes import Scratch, Values


class Statistic(NamedTuple):
    """One statistic with `n_outputs` values, in two forms that must agree.

    Attributes:
        single: (data, one resample's swaps or weights) to a number for each output. It is vmapped.
        prepare: data to what `block` needs.
        block: (prepared, packed coins or weights with lanes last, scratch) to (lanes for each output, scratch).
        scratch: the rows of each scratch buffer, in multiples of the padded number of pairs.
        max_lanes: the most resamples that `block` takes at a time.
        memory: the numbers that one resample holds at a time, if more than a few for each pair.
        steps: the steps that one resample takes, if more than a few for each pair.
        only_loops: whether `block` is plain loops, which XLA can compile as one function.

    With the scheme "shuffles", a resample is its random word, from which `shuffled_labels` deals the labels.
    """

    scheme: Scheme
    n_outputs: int
    single: Callable[[Any, Array], Values]
    prepare: Callable[[Any], Any]
    block: Callable[[Any, Array, Scratch], tuple[Values, Scratch]]
    scratch: tuple[float, ...] = ()
    max_lanes: int = 64
    memory: int = 0
    steps: int = 0
    only_loops: bool = True


# Apart from the statistics, so that a changed copy of one has no name.
_names: dict[Statistic, str] = {}


def with_name(statistic: Statistic, name: str) -> Statistic:
    """Let commands keep its compiled code. The name must hold every choice that went into its functions."""
    _names[statistic] = name
    return statistic


def name_of(statistic: Statistic) -> str | None:
    return _names.get(statistic)


def wrapping(inner: Statistic, outer: Statistic, how: str) -> Statistic:
    """Return `outer`, with a name if `inner` has one."""
    name = name_of(inner)
    return outer if name is None else with_name(outer, f"{name}, {how}")
