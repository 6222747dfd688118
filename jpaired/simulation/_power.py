"""Power, by simulation of the real tests."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from jpaired._support import checks
from jpaired._support.arrays import Floats
from jpaired._support.errors import warn
from jpaired._support.record import Record
from jpaired._support.wording import percent
from jpaired.measures import MEASURES, PAPERS_MEASURES, name_of_test, true_value, words_for
from jpaired.resampling import Rng, derive_seed
from jpaired.rules import Rule, pvalue
from jpaired.simulation._planning import DEFAULT_RESAMPLES, Design, at_null, check_design
from jpaired.simulation._runs import Label, check_scenario, check_settings, share_with_error, simulate
from jpaired.simulation._scenario import Scenario, model_of

# A size is doubted where it exceeds this multiple of alpha by two Monte Carlo errors.
_TOLERATED_SIZE = 1.3


@dataclass(frozen=True)
class Power(Record):
    """The share of runs in which a test rejects, with its Monte Carlo standard error and the measure's true value.

    Attributes:
        size, size_se: the same share with the second time rescaled so that the null is true; None if not simulated.
        notes: doubts about the plan.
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
    notes: tuple[str, ...] = ()


def _rejections(scenario: Scenario, design: Design, label: str | None) -> dict[Label, tuple[float, float]]:
    def pvalues(measure: str, rule: Rule) -> Floats:
        return pvalue(rule, words_for(measure).side(design.alternative))

    found = simulate(scenario, design.settings, design.nulls, pvalues, label)
    return {test: share_with_error(values <= design.alpha) for test, values in found.items()}


def simulate_power(scenario: Scenario, design: Design, progress: bool) -> list[Power]:
    label, settings = f"power at n = {scenario.n}" if progress else None, design.settings
    return [
        Power(
            *(measure, method, design.alternative, scenario.n, *share),
            truth=true_value(measure, model_of(scenario)),
            null=design.nulls[measure],
            n_runs=settings.n_runs,
            seed=settings.seed,
            notes=design.notes,
        )
        for (measure, method), share in _rejections(scenario, design, label).items()
    ]


def with_sizes(records: Sequence[Power], scenario: Scenario, design: Design, progress: bool) -> list[Power]:
    """Add each test's size, and a note where that is clearly above alpha."""
    nulls: dict[Scenario | None, list[str]] = {}
    for measure in dict.fromkeys(record.measure for record in records):
        nulls.setdefault(at_null(scenario, measure, design.nulls[measure]), []).append(measure)
    sizes: dict[Label, tuple[float, float]] = {}
    for null, measures in nulls.items():
        if null is not None:
            settings = design.settings._replace(measures=tuple(measures), seed=derive_seed(design.settings.seed, 5))
            sizes |= _rejections(
                null, design._replace(settings=settings), f"size at n = {null.n}" if progress else None
            )

    def completed(record: Power) -> Power:
        if (found := sizes.get((record.measure, record.method))) is None:
            return record
        size, error = found
        offered = MEASURES[record.measure].methods if record.measure in MEASURES else ()
        safer = " Try method 'beta'." * ("beta" in offered and record.method != "beta")
        doubt = (
            f"{name_of_test(record)}: with {record.n} pairs this test rejects a true null {size:.1%} of the time, not "
            f"{percent(design.alpha)}, so its power is overstated.{safer}"
        )
        too_large = size - 2 * error > _TOLERATED_SIZE * design.alpha
        return replace(record, size=size, size_se=error, notes=(*record.notes, *[doubt] * too_large))

    return list(map(completed, records))


def power(
    scenario: Scenario,
    n_runs: int = 2000,
    n_resamples: int = DEFAULT_RESAMPLES,
    *,
    rng: Rng = None,
    measures: Sequence[str] = PAPERS_MEASURES,
    methods: Sequence[str] = ("permutation", "asymptotic"),
    alternative: str = "two-sided",
    alpha: float = 0.05,
    rte_null: float = 0.5,
    null_difference: float = 0.0,
    null_ratio: float = 1.0,
    nulls: Mapping[str, float] | None = None,
    tail: str = "drop",
    transform: str = "identity",
    progress: bool = False,
) -> list[Power]:
    """Simulate a scenario, and return how often each test gives a p-value of at most `alpha`, beside its size.

    Args:
        n_resamples: raised, with a note, where it cannot reach `alpha`.
        rte_null, null_difference, null_ratio: the null values of the RTE, the RMST difference and the RMST ratio.
        nulls: null values by measure, such as {"hazard_ratio": 1.25}. The default is no effect.
    """
    check_scenario(scenario)
    settings = check_settings(n_runs, n_resamples, rng, measures, methods, tail, transform)
    design = check_design(
        scenario, settings, alternative, alpha, null_options(rte_null, null_difference, null_ratio), nulls
    )
    warn(design.notes)
    records = with_sizes(simulate_power(scenario, design, progress), scenario, design, progress)
    warn(note for record in records for note in record.notes[len(design.notes) :])
    return records


def null_options(rte_null: object, null_difference: object, null_ratio: object) -> dict[str, object]:
    return {"null": checks.fraction("rte_null", rte_null), "null_difference": null_difference, "null_ratio": null_ratio}
