"""A data-generating model, its true values, and samples from it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from jpaired import defaults
from jpaired._support import checks
from jpaired._support.arrays import Floats
from jpaired._support.errors import InputError, OptionError
from jpaired._support.tabular import Record
from jpaired.data.design import Design, checked_scans, checked_switch
from jpaired.data.pairs import DataSets, Observations, Pairs, changed, data_sets
from jpaired.measures.catalogue import MEASURES, true_value
from jpaired.measures.weibull import WeibullModel
from jpaired.resampling.draws import Rng, as_seed

_UNIFORMS_IN_A_PAIR = 6

Sampler = Callable[[np.random.Generator, int], Pairs]


@dataclass(frozen=True)
class Truth(Record):
    """The true value of each measure. `ratio_probability` is P(T2 > delta T1), with no horizon.

    The other measures, such as `truth.win_ratio`, are worked out when they are asked for.
    """

    rte: float
    ratio_probability: float
    rmst_difference: float
    rmst_ratio: float

    def _can_work_out(self, name: str) -> bool:
        return name in MEASURES and "_model" in vars(self)

    def __getitem__(self, name: str) -> Any:
        stored = vars(self)
        if name not in stored and self._can_work_out(name):
            return true_value(name, stored["_model"])
        return stored[name]

    def __getattr__(self, name: str) -> Any:
        if not self._can_work_out(name):
            raise AttributeError(f"Truth has no measure {name!r}.")
        return self[name]


def _truth_of(model: WeibullModel) -> Truth:
    truth = Truth(**{field.name: true_value(field.name, model) for field in fields(Truth)})
    # The model is no field, so that it is neither printed nor compared.
    vars(truth)["_model"] = model
    return truth


def _truth_from(known: Mapping[str, float]) -> Truth:
    truth = Truth(**{field.name: known.get(field.name, math.nan) for field in fields(Truth)})
    vars(truth).update(dict.fromkeys(MEASURES, math.nan), **known)
    return truth


def checked_truth(truth: object) -> dict[str, float]:
    if truth is None:
        return {}
    if not isinstance(truth, Mapping) or not all(isinstance(name, str) for name in truth):
        raise OptionError("truth", f"must be a dict from the names of measures to their true values, not {truth!r}.")
    return {name: checks.number(f"truth[{name!r}]", value) for name, value in truth.items()}


def _two_positive(name: str, value: Any) -> tuple[float, float]:
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise InputError(f"{name} must be two numbers, one for each time, not {value!r}.")
    return checks.positive(name, value[0]), checks.positive(name, value[1])


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A model for simulated trials: the bivariate Weibull of Lu and Bhattacharyya (1990), with a censored second time.

        S(t1, t2) = exp(-[(t1 / scale1)^(shape1 / nu) + (t2 / scale2)^(shape2 / nu)]^nu)

    Attributes:
        n: the number of pairs.
        tau: the horizon. The RTE's second horizon is delta * tau.
        dependence: nu, above 0 and at most 1 (independence). Kendall's tau is 1 - nu.
        censoring_rate: the rate of exponential censoring, such as drop-out.
        accrual: the length of the period in which patients start the second therapy, at a uniform rate.
        follow_up: the time from the end of accrual to the end of the study; None means no fixed end.
        successive: patients enter at the start of the first therapy instead, and one follow-up covers both times.
        scans: the interval between scans, for the first and the second time; 0 for exact times. An event is seen at
            the next scan, and a censoring is at the last one.

    >>> print(f"{Scenario(n=50, tau=1.2, delta=1.3).truth().rte:.3f}")
    0.439
    """

    n: int
    tau: float
    scale: tuple[float, float] = (defaults.SCALE, defaults.SCALE)
    shape: tuple[float, float] = (defaults.SHAPE, defaults.SHAPE)
    dependence: float = 1 - defaults.KENDALL_TAU
    censoring_rate: float = defaults.CENSORING_RATE
    delta: float = defaults.DELTA
    accrual: float = defaults.ACCRUAL
    follow_up: float | None = None
    successive: bool = False
    scans: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        # The class is frozen, so the checked values cannot be assigned.
        vars(self).update(
            n=checks.whole_number("n", self.n, 2, checks.MAX_PAIRS),
            tau=checks.positive("tau", self.tau),
            scale=_two_positive("scale", self.scale),
            shape=_two_positive("shape", self.shape),
            dependence=checks.positive("dependence", self.dependence),
            censoring_rate=checks.not_negative("censoring_rate", self.censoring_rate),
            delta=checks.positive("delta", self.delta),
            accrual=checks.not_negative("accrual", self.accrual),
            follow_up=None if self.follow_up is None else checks.not_negative("follow_up", self.follow_up),
            successive=checked_switch("successive", self.successive),
            scans=checked_scans(self.scans),
        )
        if self.dependence > 1:
            raise InputError(f"dependence must be at most 1 (independence), not {self.dependence:g}.")
        if self.accrual > 0 and self.follow_up is None:
            raise InputError("accrual needs follow_up, the time from the end of accrual to the end of the study.")
        if self.follow_up == 0 and self.accrual == 0:
            raise InputError("accrual and follow_up cannot both be 0: nobody would be observed.")

    @classmethod
    def from_medians(
        cls,
        *,
        n: int,
        tau: float,
        median1: float,
        median2: float | None = None,
        ratio: float | None = None,
        kendall_tau: float = defaults.KENDALL_TAU,
        shape: float = defaults.SHAPE,
        **design: Any,
    ) -> Self:
        """Return the scenario with these median times and this Kendall's tau.

        Give `median2`, or `ratio`, the median2 / median1 that you hope for. Both times get one Weibull `shape`
        (1 is exponential). `design` takes `delta`, `censoring_rate`, `accrual`, `follow_up`, `successive`
        and `scans`.

        >>> scenario = Scenario.from_medians(n=50, tau=9, median1=4, ratio=2)
        >>> print(f"{scenario.truth().rte:.3f}")
        0.651
        """
        if (median2 is None) == (ratio is None):
            raise InputError("Give exactly one of median2 and ratio (median2 / median1).")
        first = checks.positive("median1", median1)
        second = checks.positive("median2", median2) if ratio is None else first * checks.positive("ratio", ratio)
        if not 0 <= checks.number("kendall_tau", kendall_tau) < 1:
            raise OptionError("kendall_tau", f"must be 0 or more and below 1, not {kendall_tau:g}.")
        median_at_scale_one = math.log(2) ** (1 / checks.positive("shape", shape))
        scale = (first / median_at_scale_one, second / median_at_scale_one)
        return cls(n=n, tau=tau, scale=scale, shape=(shape, shape), dependence=1 - kendall_tau, **design)

    @staticmethod
    def from_sampler(
        sampler: Sampler, *, n: int, tau: float, delta: float = defaults.DELTA, truth: Mapping[str, float] | None = None
    ) -> "Scenario":
        """Return a scenario whose data come from your own function.

        Args:
            sampler: called as sampler(rng, n) with a NumPy generator, and returns n `Pairs`.
            truth: true values by the name of a measure or a functional. Others come from a large sample, with a note
                if that is censored.

        >>> def exponential(rng, n):
        ...     return Pairs(rng.exponential(4, n), rng.exponential(8, n))
        >>> len(Scenario.from_sampler(exponential, n=50, tau=9).sample(rng=1))
        50
        """
        if not callable(sampler):
            raise InputError(f"sampler must be a function of (rng, n), not {type(sampler).__name__}.")
        return SampledScenario(n=n, tau=tau, delta=delta, sampler=sampler, known=tuple(checked_truth(truth).items()))

    def sample(self, rng: Rng = None) -> Pairs:
        """Return one simulated data set of n pairs."""
        seed = as_seed(rng)
        return changed(draw_sets(self, seed, 0, 1).pairs(0), reading=[f"Simulated data, seed {seed}: {self}"])

    def truth(self) -> Truth:
        """Return the true values of the measures, by quadrature and closed forms."""
        return _truth_of(model_of(self))


@dataclass(frozen=True, kw_only=True, repr=False)
class SampledScenario(Scenario):
    """A user's own model. Of the other fields, only n, tau and delta count."""

    sampler: Sampler
    known: tuple[tuple[str, float], ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if described(self) != described(Scenario(n=self.n, tau=self.tau, delta=self.delta)):
            raise InputError("A scenario from a sampler has only n, tau and delta. Change all else in the sampler.")

    def __repr__(self) -> str:
        name = getattr(self.sampler, "__name__", "sampler")
        return f"Scenario.from_sampler({name}, n={self.n}, tau={self.tau:g}, delta={self.delta:g})"

    def run(self, seed: int, number: int) -> Pairs:
        pairs = self.sampler(np.random.default_rng([seed, number]), self.n)
        if not isinstance(pairs, Pairs) or len(pairs) != self.n:
            raise InputError(f"sampler(rng, {self.n}) must return Pairs of that length, not {pairs!r:.200}.")
        return pairs

    def truth(self) -> Truth:
        """Return the true values that were given. The others are NaN."""
        return _truth_from(dict(self.known))


def described(scenario: Scenario) -> dict[str, Any]:
    """Return its fields for storing. The design is left out unless there is one, so that older studies resume."""
    stored = {field.name: getattr(scenario, field.name) for field in fields(Scenario)}
    return {name: value for name, value in stored.items() if name not in ("successive", "scans") or value}


def uncensored(scenario: Scenario) -> Scenario:
    return replace(scenario, censoring_rate=0.0, accrual=0.0, follow_up=None, successive=False, scans=None)


def model_of(scenario: Scenario) -> WeibullModel:
    """Return the model behind the true values.

    For successive times, the worst and best case bound a value in which censoring plays no part.
    """
    if scenario.successive:
        scenario = uncensored(scenario)
    return WeibullModel(**{name: getattr(scenario, name) for name in WeibullModel._fields})


# Random samples.


def _event_time(scenario: Scenario, which: int, share: Floats, size: Floats) -> Floats:
    cumulative_hazard = share**scenario.dependence * size
    return scenario.scale[which] * cumulative_hazard ** (1 / scenario.shape[which])


def _censoring_time(scenario: Scenario, drop_out: Floats, entry: Floats) -> Floats:
    """`drop_out` is standard exponential, and `entry` is uniform."""
    time = drop_out / scenario.censoring_rate if scenario.censoring_rate > 0 else np.full_like(drop_out, np.inf)
    if scenario.follow_up is None:
        return time
    return np.minimum(time, scenario.follow_up + scenario.accrual * entry)


def _as_seen(time: Floats, censoring: Floats, interval: float) -> tuple[Floats, NDArray[np.bool_]]:
    """Return the observed time and its event indicator, with scans at this interval unless it is 0."""
    if interval > 0:
        time = np.ceil(time / interval) * interval
        censoring = np.floor(censoring / interval) * interval
    return np.minimum(time, censoring), time <= censoring


def draw(scenario: Scenario, seed: int, first_run: int, n_runs: int) -> Observations:
    """Simulate consecutive runs. Each has its own stretch of the stream, so their grouping changes nothing."""
    stream = np.random.PCG64DXSM(seed)
    stream.advance(first_run * _UNIFORMS_IN_A_PAIR * scenario.n)
    uniforms = np.random.Generator(stream).random((n_runs, _UNIFORMS_IN_A_PAIR, scenario.n)).swapaxes(0, 1)
    split, mixture, entry = uniforms[:3]
    size, extra, drop_out = -np.log1p(-uniforms[3:])  # standard exponentials
    # The two times split one size between them: an exponential, or with probability nu the sum of two.
    size = size + extra * (mixture < scenario.dependence)
    time1 = _event_time(scenario, which=0, share=split, size=size)
    time2 = _event_time(scenario, which=1, share=1 - split, size=size)
    censoring = _censoring_time(scenario, drop_out, entry)
    interval1, interval2 = scenario.scans or (0.0, 0.0)
    time1, event1 = _as_seen(time1, censoring if scenario.successive else np.full_like(time1, np.inf), interval1)
    if scenario.successive:
        censoring = np.where(event1, np.maximum(censoring - time1, 0.0), 0.0)
    time2, event2 = _as_seen(time2, censoring, interval2)
    return Observations(time1=time1, event1=event1, time2=time2, event2=event2 & event1)


def draw_sets(scenario: Scenario, seed: int, first_run: int, n_runs: int) -> DataSets:
    """Return consecutive runs with their design, from the Weibull model or from the user's sampler."""
    if isinstance(scenario, SampledScenario):
        return data_sets(*(scenario.run(seed, number) for number in range(first_run, first_run + n_runs)))
    return DataSets(draw(scenario, seed, first_run, n_runs), design=Design(scenario.successive, scenario.scans))
