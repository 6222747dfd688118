"""The description of a measure. Tests, reports, simulations and commands take all that they know from it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support import checks
from jpaired._support.arrays import capacity_for, pad, take
from jpaired._support.errors import InputError
from jpaired.data import Observations, Pairs, with_mirror_images
from jpaired.data.sorting import pair_keys
from jpaired.estimands._autodiff import AutodiffEstimator, BoundFunction, Function
from jpaired.estimands._estimator import Estimator, Fit
from jpaired.options import METHODS, TAILS, TRANSFORMS, Parameters, Question
from jpaired.results.wording import MeasureWords
from jpaired.rules import UNIT_RANGE, Rule

WHOLE_RANGES = {"identity": (-math.inf, math.inf), "log": (0.0, math.inf), "logit": UNIT_RANGE}


class ArrangedPairs(NamedTuple):
    """The pairs as resamples see them, in an order that depends on their values alone.

    A swap exchanges a pair's two sides. `order` is each pair's input position, and `moves` marks those with a coin.
    """

    data: Observations
    order: NDArray[np.int64]
    moves: NDArray[np.bool_]


def by_value(data: Observations, options: Parameters, horizon: float = math.inf) -> ArrangedPairs:
    order = np.argsort(pair_keys(data, horizon), -1)
    return ArrangedPairs(Observations._make(take(values, order) for values in data), order, np.ones(order.shape, bool))


class ExtraMethod(NamedTuple):
    """A method that one measure alone has: its rule from (fit, null), the options that it fixes, and its words."""

    rule: Callable[[Fit, float], Rule]
    fixed: Mapping[str, str]
    procedure: str


class FittedTest(NamedTuple):
    """One test of one data set, for a measure to comment on. `refit` fits it with other options."""

    pairs: Pairs
    options: Parameters
    fit: Fit
    method: str
    rule: Rule
    question: Question
    refit: Callable[[Parameters], Fit]


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimand:
    """What a test needs.

    Attributes:
        title, short: the name in a heading, and in a table or a sentence. `short` defaults to the title in lower case.
        describe: what is estimated, in a sentence, from (the two times' names, options, the time unit).
        scale: "identity", "log" or "logit": where it is tested.
        no_effect: the centre of the swaps, and the default null.
        limits: its range, from the options. None is the whole range of the scale.
        falls: whether a longer second time makes it smaller.
        in_time: whether it has the unit of the times.
        axis: the label of a figure's axis, if not its name.
        notes: its doubts about a `FittedTest`.
        undefined: why it does not exist for (pairs, fit), or None.
        kernels: a tuned estimator, in place of autodiff.
    """

    name: str
    title: str
    short: str | None = None
    describe: Callable[[tuple[str, str], Parameters, str | None], str]
    scale: str = "identity"
    no_effect: float = 0.0
    limits: Callable[[Parameters], tuple[float, float]] | None = None
    falls: bool = False
    in_time: bool = False
    axis: str | None = None
    notes: Callable[[FittedTest], list[str]] = lambda case: []
    undefined: Callable[[Pairs, Fit], str | None] = lambda pairs, fit: None
    extra_methods: Mapping[str, ExtraMethod] = field(default_factory=dict)
    kernels: Estimator | None = None

    def bind(self, data: Observations, options: Parameters, mirrored: bool) -> BoundFunction:
        raise NotImplementedError

    @cached_property
    def general(self) -> AutodiffEstimator:
        return AutodiffEstimator(self.name, self.bind, self.scale_for)

    @property
    def estimator(self) -> Estimator:
        return self.kernels or self.general

    @property
    def words(self) -> MeasureWords:
        short = self.short or self.title.lower()
        return MeasureWords(self.name, self.title, short, self.scale == "log", self.falls, self.in_time, axis=self.axis)

    @property
    def methods(self) -> tuple[str, ...]:
        return (*METHODS, *self.extra_methods)

    def scale_for(self, options: Parameters) -> str:
        return options.transform or self.scale

    def limits_for(self, options: Parameters) -> tuple[float, float]:
        return WHOLE_RANGES[self.scale] if self.limits is None else self.limits(options)

    def check_null(self, name: str, value: object, options: Parameters) -> float:
        """A probability may be tested against 0 or 1 only on its own scale."""
        scale, number = self.scale_for(options), checks.number(name, value)
        if self.limits_for(options) == UNIT_RANGE and not (scale == "identity" and number in (0, 1)):
            return checks.fraction(name, value)
        return checks.positive(name, value) if scale == "log" else number


@dataclass(frozen=True, eq=False, kw_only=True)
class Measure(Estimand):
    """An estimand that the package offers by name.

    Attributes:
        prepare: (observations, options) to sorted NumPy arrays. It works along the last axis.
        estimate: (those arrays of one data set, a weight for each pair) to the estimate, in `jax.numpy`. Multiplying
            all weights by one factor must not change it.
        truth: its true value in a simulation's `WeibullModel`.
        method_text: how it was estimated, for a methods paragraph, from (names, all options used, the time unit).
        takes: its options besides tau.
        endless: whether tau may be infinite.
        null_option: the option of `analyze` that sets its null, besides `nulls`.
        links: those of a regression, the default first.
        sides: for a regression that fits each side apart, the `estimate` of each.
    """

    prepare: Callable[[Observations, Parameters], Any]
    estimate: Function
    truth: Callable[[Any], float]
    method_text: Callable[[tuple[str, str], Sequence[Parameters], str | None], str] | None = None
    arrange: Callable[[Observations, Parameters], ArrangedPairs] = by_value
    takes: tuple[str, ...] = ()
    endless: bool = False
    null_option: str | None = None
    links: tuple[str, ...] = ()
    sides: tuple[Function, ...] = ()

    def options(
        self,
        tau: object,
        delta: object = 1.0,
        tau2: object = None,
        tail: object = "drop",
        transform: object = "identity",
    ) -> Parameters:
        """Check the options, and keep those that this measure takes."""
        first = checks.positive("tau", tau, infinite=True)
        if math.isinf(first) and not self.endless:
            raise InputError(f"tau must be finite for the {self.words.short}. Give the horizon from the protocol.")
        found = {
            "tail": checks.choice("tail", tail, TAILS),
            "transform": checks.choice("transform", transform, TRANSFORMS),
        }
        horizons = checks.horizons(tau, delta, tau2) if "delta" in self.takes else (first, None, None)
        every = Parameters(*horizons, **found)._asdict()
        return Parameters(first, **{name: every[name] for name in self.takes})

    def bind(self, data: Observations, options: Parameters, mirrored: bool) -> BoundFunction:
        arranged, n = self.arrange(data, options), data.time1.shape[-1]
        capacity = capacity_for(n)
        rows = Observations._make(pad(values, capacity) for values in arranged.data)
        arrays = self.prepare(with_mirror_images(rows, 1.0) if mirrored else rows, options)
        number = np.broadcast_to(np.arange(capacity), rows.time1.shape)
        return BoundFunction(self.estimate, arrays, arranged.order, number, number < n, pad(arranged.moves, capacity))
