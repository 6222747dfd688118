"""Power and sample size, by simulation of the real tests."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from jpaired import _checks
from jpaired._errors import InputError
from jpaired._record import Record
from jpaired.inference._rmst_fit import NO_EFFECT
from jpaired.inference._rules import ALTERNATIVES, pvalue
from jpaired.resampling._draws import Rng, as_seed, derive_seed
from jpaired.simulation._runs import VALID_MEASURES, check_scenario, check_settings, share_with_error, simulate
from jpaired.simulation._scenario import Scenario

_LEAST_N = 5
_MOST_STEPS = 12


@dataclass(frozen=True)
class Power(Record):
    """The share of runs in which a test rejects, with its Monte Carlo standard error and the measure's true value."""

    measure: str
    method: str
    alternative: str
    n: int
    power: float
    power_se: float
    truth: float
    null: float
    n_runs: int
    seed: int


@dataclass(frozen=True)
class SampleSize:
    """The number of pairs at which a fitted power curve reaches the wanted power.

    Attributes:
        n_se: the Monte Carlo standard error of `n`.
        power, power_se: the power at `n`, from fresh runs.
        curve: every simulated power, in order of n.
        seed: pass it as `rng` to repeat the search.
    """

    n: int
    n_se: float
    power: float
    power_se: float
    curve: tuple[Power, ...]
    seed: int


def power(
    scenario: Scenario,
    n_runs: int = 2000,
    n_resamples: int = 999,
    *,
    rng: Rng = None,
    measures: Sequence[str] = VALID_MEASURES,
    methods: Sequence[str] = ("permutation", "asymptotic"),
    alternative: str = "two-sided",
    alpha: float = 0.05,
    rte_null: float = 0.5,
    tail: str = "drop",
    transform: str = "identity",
    progress: bool = False,
) -> list[Power]:
    """Simulate a scenario, and return how often each test gives a p-value of at most `alpha`.

    The RTE is tested against `rte_null`, the RMST difference against 0 and the RMST ratio against 1.
    """
    check_scenario(scenario)
    settings = check_settings(n_runs, n_resamples, rng, measures, methods, tail, transform)
    side, level = _checks.choice("alternative", alternative, ALTERNATIVES), _checks.fraction("alpha", alpha)
    null = _checks.fraction("rte_null", rte_null)
    nulls, truths = {"rte": null, "ratio_probability": null, **NO_EFFECT}, scenario.truth()
    label = f"power at n = {scenario.n}" if progress else None
    return [
        Power(
            measure,
            method,
            side,
            scenario.n,
            *share_with_error(pvalues <= level),
            truth=truths[measure],
            null=nulls[measure],
            n_runs=settings.n_runs,
            seed=settings.seed,
        )
        for (measure, method), pvalues in simulate(
            scenario, settings, nulls, lambda rule: pvalue(rule, side), label
        ).items()
    ]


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


def _check_effect(truth: float, null: float, measure: str, alternative: str) -> None:
    gap = {"greater": truth - null, "less": null - truth}.get(alternative, abs(truth - null))
    if gap < 1e-9:
        raise InputError(
            f"The true {measure} is {truth:.4g} and the null value is {null:g}, so no sample size gives power "
            f"against the alternative '{alternative}'. Change the effect, delta or the null value."
        )


_power = power  # sample_size has an argument of that name


def sample_size(
    scenario: Scenario,
    power: float = 0.8,
    *,
    measure: str = "rte",
    method: str = "permutation",
    n_runs: int = 2000,
    n_resamples: int = 999,
    rng: Rng = None,
    alternative: str = "two-sided",
    alpha: float = 0.05,
    rte_null: float = 0.5,
    tail: str = "drop",
    transform: str = "identity",
    max_n: int = 5000,
    progress: bool = False,
) -> SampleSize:
    """Find the number of pairs that gives one test the wanted power. The search starts at `scenario.n`.

    The other options are those of `jpaired.power`. A target that needs more than `max_n` pairs is refused.
    """
    check_scenario(scenario)
    target, seed = _checks.fraction("power", power), as_seed(rng)
    most = _checks.whole_number("max_n", max_n, 2 * _LEAST_N, _checks.MAX_PAIRS)
    if target <= _checks.fraction("alpha", alpha):
        raise InputError(f"power ({target:g}) must be greater than alpha ({alpha:g}).")
    null = NO_EFFECT.get(_checks.choice("measure", measure, VALID_MEASURES), _checks.fraction("rte_null", rte_null))
    _check_effect(scenario.truth()[measure], null, measure, _checks.choice("alternative", alternative, ALTERNATIVES))

    def at(n: int, test: str, stage: int) -> Power:
        [point] = _power(
            replace(scenario, n=n),
            n_runs,
            n_resamples,
            rng=derive_seed(seed, stage, n),
            measures=[measure],
            methods=[test],
            alternative=alternative,
            alpha=alpha,
            rte_null=rte_null,
            tail=tail,
            transform=transform,
            progress=progress,
        )
        return point

    def within_limits(n: float) -> int:
        return min(max(math.ceil(n), _LEAST_N), most)

    def approach(n: int, test: str, stage: int) -> int:
        """Step by the normal approximation, in which probit(power) + z grows as sqrt(n)."""
        z = -ndtri(alpha / 2 if alternative == "two-sided" else alpha)
        for _ in range(_MOST_STEPS):
            point = at(n, test, stage)
            if n == most and point.power < target:
                raise InputError(
                    f"The power at max_n = {most:,} pairs is only {point.power:.2f}. "
                    "Plan for a larger effect or a lower power, or raise max_n."
                )
            factor = ((ndtri(target) + z) / max(_probits([point])[0].item() + z, 1e-3)) ** 2
            n, previous = within_limits(n * min(max(factor, 0.25), 4.0)), n
            if abs(n - previous) <= 0.15 * previous + 1:
                break
        return n

    # The asymptotic test is cheap, and finds the region.
    centre = approach(approach(within_limits(scenario.n), "asymptotic", 0), method, 1)
    sizes = sorted({max(2, round(centre * factor)) for factor in (0.7, 0.85, 1.0, 1.15, 1.3)})
    points = [at(n, method, 2) for n in sizes]
    crossing, error = _crossing(points, target)
    final = at(within_limits(crossing), method, 3)
    curve = {point.n: point for point in (*points, final)}
    return SampleSize(final.n, error, final.power, final.power_se, tuple(curve[n] for n in sorted(curve)), seed)
