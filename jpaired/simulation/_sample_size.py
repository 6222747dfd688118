"""The search for a sample size."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from jpaired._support import checks
from jpaired._support.errors import InputError, warn
from jpaired.measures import PAPERS_MEASURES, measure_named, true_value, words_for
from jpaired.resampling import Rng, derive_seed
from jpaired.rules import sides_of
from jpaired.simulation._planning import DEFAULT_RESAMPLES, Design, check_design
from jpaired.simulation._power import Power, null_options, simulate_power, with_sizes
from jpaired.simulation._runs import check_scenario, check_settings
from jpaired.simulation._scenario import Scenario, model_of

_LEAST_N = 5
_MOST_STEPS = 12
# In Monte Carlo standard errors.
_CLEAR_MISS = 2.5


@dataclass(frozen=True)
class SampleSize:
    """The number of pairs at which a fitted power curve reaches the wanted power.

    Attributes:
        n_se: the Monte Carlo standard error of `n`.
        power, power_se: the power at `n`, from fresh runs.
        curve: every simulated power, in order of n.
        seed: pass it as `rng` to repeat the search.
        size, size_se: how often the test rejects a true null with `n` pairs; None where that cannot be simulated.
        notes: doubts about the plan.
    """

    n: int
    n_se: float
    power: float
    power_se: float
    curve: tuple[Power, ...]
    seed: int
    size: float | None = None
    size_se: float | None = None
    notes: tuple[str, ...] = ()


def _probits(points: Sequence[Power]) -> tuple[np.ndarray, np.ndarray]:
    """Return each power's probit, kept finite, and the probit's standard error."""
    runs = np.array([point.n_runs for point in points])
    share = (np.array([point.power for point in points]) * runs + 0.5) / (runs + 1)
    probit = ndtri(share)
    return probit, np.sqrt(share * (1 - share) / runs * 2 * np.pi) * np.exp(probit**2 / 2)


def _crossing(points: Sequence[Power], target: float) -> tuple[float, float]:
    """Fit probit(power) = a + b sqrt(n). Return the n that reaches the target, and its standard error."""
    probit, error = _probits(points)
    line, covariance = np.polyfit(np.sqrt([point.n for point in points]), probit, 1, w=1 / error, cov="unscaled")
    if line[0] <= 0:
        raise InputError("The simulated power does not rise with n here. Use more runs (n_runs).")
    root = max(0.0, (ndtri(target) - line[1]) / line[0])
    gradient = -2 * root / line[0] * np.array([root, 1.0])
    return float(root**2), float(np.sqrt(gradient @ covariance @ gradient))


class _SizeSearch:
    """The simulated power of one test at any n. Each stage of the search has fresh seeds."""

    def __init__(self, scenario: Scenario, design: Design, target: float, most: int, progress: bool) -> None:
        self.scenario, self.design, self.target, self.most, self.progress = scenario, design, target, most, progress

    def at(self, n: int, stage: int, method: str | None = None) -> Power:
        settings = self.design.settings
        settings = settings._replace(
            seed=derive_seed(settings.seed, stage, n), methods=(method or settings.methods[0],)
        )
        return simulate_power(replace(self.scenario, n=n), self.design._replace(settings=settings), self.progress)[0]

    def within_limits(self, n: float) -> int:
        return min(max(math.ceil(n), _LEAST_N), self.most)

    def step(self, point: Power) -> int:
        """Step by the normal approximation, in which probit(power) + z grows as sqrt(n)."""
        if point.n == self.most and point.power < self.target:
            raise InputError(
                f"The power at max_n = {self.most:,} pairs is only {point.power:.2f}. "
                "Plan for a larger effect or a lower power, or raise max_n."
            )
        z = -ndtri(self.design.alpha / sides_of(self.design.alternative))
        factor = ((ndtri(self.target) + z) / max(_probits([point])[0].item() + z, 1e-3)) ** 2
        return self.within_limits(point.n * min(max(factor, 0.25), 4.0))

    def approach(self, n: int, stage: int, method: str | None = None) -> int:
        for _ in range(_MOST_STEPS):
            n, previous = self.step(self.at(n, stage, method)), n
            if abs(n - previous) <= 0.15 * previous + 1:
                break
        return n

    def confirm(self, n: int) -> list[Power]:
        """Simulate n afresh, and go on upwards while the power clearly misses the target."""
        tried = [self.at(n, 3)]
        least = self.target - _CLEAR_MISS * math.sqrt(self.target * (1 - self.target) / self.design.settings.n_runs)
        while tried[-1].power < least:
            if len(tried) > _MOST_STEPS:
                raise InputError(
                    f"No sample size was found: with {tried[-1].n:,} pairs the power is still {tried[-1].power:.2f}. "
                    "Look at the power at several sizes."
                )
            # Small steps first, since a discrete test's power is a sawtooth in n.
            cautious = tried[-1].n + max(1, round(0.02 * tried[-1].n * len(tried)))
            tried.append(self.at(min(cautious, max(self.step(tried[-1]), tried[-1].n + 1)), 3))
        return tried


def _refuse_no_effect(scenario: Scenario, design: Design) -> None:
    [(measure, null)] = design.nulls.items()
    truth, words = true_value(measure, model_of(scenario)), words_for(measure)
    if {"greater": truth - null, "less": null - truth}.get(words.side(design.alternative), abs(truth - null)) < 1e-9:
        raise InputError(
            f"The true {words.short} is {truth:.4g} and the null value is {null:g}, so no sample size gives power "
            f"against the alternative '{design.alternative}'. Change the effect, delta or the null value."
        )


def sample_size(
    scenario: Scenario,
    power: float = 0.8,
    *,
    measure: str = PAPERS_MEASURES[0],
    method: str = "permutation",
    n_runs: int = 2000,
    n_resamples: int = DEFAULT_RESAMPLES,
    rng: Rng = None,
    alternative: str = "two-sided",
    alpha: float = 0.05,
    rte_null: float = 0.5,
    null_difference: float = 0.0,
    null_ratio: float = 1.0,
    nulls: Mapping[str, float] | None = None,
    tail: str = "drop",
    transform: str = "identity",
    max_n: int = 5000,
    progress: bool = False,
) -> SampleSize:
    """Find the number of pairs that gives one test the wanted power. The search starts at `scenario.n`.

    The other options are those of `jpaired.power`. A target that needs more than `max_n` pairs is refused.
    """
    check_scenario(scenario)
    target, most = checks.fraction("power", power), checks.whole_number("max_n", max_n, 2 * _LEAST_N, checks.MAX_PAIRS)
    settings = check_settings(n_runs, n_resamples, rng, [measure_named(measure).name], [method], tail, transform)
    design = check_design(
        scenario, settings, alternative, alpha, null_options(rte_null, null_difference, null_ratio), nulls
    )
    if target <= design.alpha:
        raise InputError(f"power ({target:g}) must be greater than alpha ({alpha:g}).")
    search = _SizeSearch(scenario, design, target, most, progress)
    try:
        _refuse_no_effect(scenario, design)
        # The asymptotic test is cheap, and finds the region.
        centre = search.approach(search.approach(search.within_limits(scenario.n), 0, "asymptotic"), 1)
        points = [search.at(n, 2) for n in sorted({max(2, round(centre * own)) for own in (0.7, 0.85, 1, 1.15, 1.3)})]
        crossing, error = _crossing(points, target)
        *missed, final = search.confirm(search.within_limits(crossing))
    except InputError as failure:
        warn(design.notes)
        raise InputError(" ".join([str(failure), *design.notes])) from None
    [final] = with_sizes([final], replace(scenario, n=final.n), design, progress)
    warn(final.notes)
    curve = tuple(point for _, point in sorted({point.n: point for point in (*points, *missed, final)}.items()))
    return SampleSize(
        final.n, error, final.power, final.power_se, curve, settings.seed, final.size, final.size_se, final.notes
    )
