"""Power, by simulation of the real tests."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from jpaired._support.arrays import Floats
from jpaired._support.notes import Note, warn
from jpaired._support.tabular import Record, without_unset
from jpaired._support.wording import percent
from jpaired.measures import MEASURES, name_of_test, words_for
from jpaired.options import Options, defaults
from jpaired.resampling import Rng, derive_seed, one_progress_line
from jpaired.rules import Rule, pvalue
from jpaired.simulation._planning import at_null, check_plan, null_values, with_nulls
from jpaired.simulation._runs import TestName, check_scenario, design_in, share_with_error, simulate, simulation_options
from jpaired.simulation._scenario import Scenario

# A size is doubted where it exceeds this multiple of alpha by two Monte Carlo errors.
_TOLERATED_SIZE = 1.3


@dataclass(frozen=True)
class Power(Record):
    """The share of runs in which a test rejects, with its Monte Carlo standard error and the measure's true value.

    Attributes:
        size, size_se: the same share with the second time rescaled so that the null is true; None if not simulated.
        notes: doubts about the plan.
        truth_se: the error of a true value from a large sample; otherwise None.
        naive_size: the size of the same test if it ignores the scenario's design; None without one.
    """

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
    size: float | None = None
    size_se: float | None = None
    notes: tuple[Note, ...] = ()
    truth_se: float | None = None
    naive_size: float | None = None

    def _stored_fields(self) -> dict[str, Any]:
        return without_unset(super()._stored_fields(), "truth_se", "naive_size")


def _rejections(
    scenario: Scenario, options: Options, label: str, naive: bool = False
) -> dict[TestName, tuple[float, float]]:
    def pvalues(measure: str, rule: Rule) -> Floats:
        return pvalue(rule, words_for(measure, options).side(options.alternative))

    found = simulate(
        scenario, options, null_values(scenario, options), pvalues, f"{label} at n = {scenario.n}", naive=naive
    )
    return {name: share_with_error(values <= options.alpha) for name, values in found.items()}


def simulate_power(scenario: Scenario, options: Options, notes: Sequence[Note]) -> list[Power]:
    nulls = null_values(scenario, options)
    return [
        Power(
            measure=name.measure,
            method=name.method,
            alternative=options.alternative,
            n=scenario.n,
            power=share,
            power_se=error,
            truth=options.truths[name.measure].value,
            truth_se=options.truths[name.measure].error,
            null=nulls[name.measure],
            n_runs=options.n_runs,
            seed=options.seed,
            notes=tuple(notes),
        )
        for name, (share, error) in _rejections(scenario, options, "power").items()
    ]


def _sizes(
    records: Sequence[Power], scenario: Scenario, options: Options, naive: bool
) -> dict[TestName, tuple[float, float]]:
    """Measures whose nulls are true in the same scenario share their runs."""
    nulls = {record.measure: record.null for record in records}
    measures_by_scenario: dict[Scenario, list[str]] = {}
    for measure, null in nulls.items():
        under_null = at_null(scenario, options, measure, null)
        if under_null is not None:
            measures_by_scenario.setdefault(under_null, []).append(measure)
    sizes: dict[TestName, tuple[float, float]] = {}
    for under_null, measures in measures_by_scenario.items():
        with_fresh_seed = replace(options, measures=tuple(measures), seed=derive_seed(options.seed, 5))
        sizes |= _rejections(under_null, with_fresh_seed, "size", naive)
    return sizes


def _size_notes(record: Power, size: float, error: float, alpha: float, is_plain: bool) -> list[Note]:
    if size - 2 * error <= _TOLERATED_SIZE * alpha:
        return []
    text = (
        f"{name_of_test(record)}: with {record.n} pairs this test rejects a true null {size:.1%} of the time, not "
        f"{percent(alpha)}, so its power is overstated."
    )
    has_beta = is_plain and record.measure in MEASURES and "beta" in MEASURES[record.measure].methods
    if has_beta and record.method != "beta":
        text += " Try method 'beta'."
    return [Note(text, "inflated_size")]


def with_sizes(records: Sequence[Power], scenario: Scenario, options: Options) -> list[Power]:
    """Add each test's size, and a note where that is clearly above alpha."""
    sizes = _sizes(records, scenario, options, naive=False)
    is_plain = design_in(scenario, options).is_plain
    naive_sizes = {} if is_plain else _sizes(records, scenario, options, naive=True)
    completed = []
    for record in records:
        name = TestName(record.measure, record.method)
        if name in sizes:
            size, error = sizes[name]
            notes = (*record.notes, *_size_notes(record, size, error, options.alpha, is_plain))
            naive_size, _ = naive_sizes.get(name, (None, None))
            completed.append(replace(record, size=size, size_se=error, naive_size=naive_size, notes=notes))
        else:
            completed.append(record)
    return completed


@one_progress_line()
def power(
    scenario: Scenario,
    n_runs: int = defaults.POWER_RUNS,
    n_resamples: int = defaults.POWER_RESAMPLES,
    *,
    rng: Rng = None,
    measures: Sequence[str | Callable[..., Any]] = defaults.MEASURES,
    methods: Sequence[str] = defaults.POWER_METHODS,
    alternative: str = defaults.ALTERNATIVE,
    alpha: float = defaults.ALPHA,
    rte_null: float = defaults.NULL_RTE,
    null_difference: float = defaults.NULL_DIFFERENCE,
    null_ratio: float = defaults.NULL_RATIO,
    nulls: Mapping[str, float] | None = None,
    tail: str = defaults.TAIL,
    transform: str = defaults.TRANSFORM,
    progress: bool = False,
    truth: Mapping[str, float] | None = None,
) -> list[Power]:
    """Simulate a scenario, and return how often each test gives a p-value of at most `alpha`, beside its size.

    Args:
        n_resamples: raised, with a note, where it cannot reach `alpha`.
        rte_null, null_difference, null_ratio: the null values of the RTE, the RMST difference and the RMST ratio.
        nulls: null values by measure, such as {"hazard_ratio": 1.25}. The default is no effect.
        measures, truth: as in `coverage`.
    """
    check_scenario(scenario)
    options = simulation_options(
        n_runs=n_runs,
        n_resamples=n_resamples,
        rng=rng,
        measures=measures,
        methods=methods,
        alternative=alternative,
        alpha=alpha,
        tail=tail,
        transform=transform,
        progress=progress,
        truth=truth,
    )
    options = with_nulls(options, rte_null, null_difference, null_ratio, nulls)
    options, notes = check_plan(scenario, options)
    warn(notes)
    records = with_sizes(simulate_power(scenario, options, notes), scenario, options)
    for record in records:
        warn(note for note in record.notes if note.kind == "inflated_size")
    return records
