"""Run every measure, for each delta and subgroup."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from jpaired._support import checks
from jpaired._support.errors import InputError, OptionError
from jpaired._support.notes import IdleNote, Note, warn
from jpaired._support.version import versions
from jpaired.analysis import Grouping, grouping_of, reference_among
from jpaired.analysis.comparison import Comparison
from jpaired.data import Pairs, account_of, changed, design_of, observations
from jpaired.data.sorting import medians_of
from jpaired.designs import spread, why_not_offered
from jpaired.inference import Test, refuse_idle_precision, tests_of
from jpaired.measures import OLDER, all_methods, chosen_measures, gather_nulls, measure_in
from jpaired.options import Options, defaults
from jpaired.options.settings import report_settings
from jpaired.report._older import Omission, older_null
from jpaired.report._parts import ReportPart, comparisons_of, methods_among, over_several_deltas
from jpaired.report._report import Report
from jpaired.resampling import Rng, as_seed, one_progress_line
from jpaired.results import Result

_MULTIPLICITY = Note("The subgroup results are exploratory: unadjusted for multiplicity.", "multiplicity")


def _several(option: str, names: object, offered: Collection[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(checks.choice(option, name, offered) for name in checks.one_or_more(option, names)))


def _tests_asked_for(options: Options) -> tuple[list[Test], list[Omission]]:
    """Check all tests before any work is done. Return them, and the measures that an infinite tau rules out."""
    older_null(options)
    tests = []
    impossible = []
    for name in options.measures:
        measure = measure_in(options, name)
        if measure.endless or options.tau != math.inf:
            tests += tests_of(measure, options, methods_among(measure.methods, options))
        else:
            impossible.append(Omission(f"the {measure.words.short}", "It needs a finite tau."))
    if not tests:
        measure_in(options, options.measures[0]).parameters(options, options.deltas[0])  # its own check says why
    refuse_idle_precision(options, [test.method for test in tests])
    return tests, impossible


def _idle_notes(options: Options, tests: Sequence[Test]) -> list[Note]:
    used = OLDER.uses() if options.classical else set()
    for name in options.measures:
        used |= measure_in(options, name).uses([test.method for test in tests if test.measure.name == name])
    return [IdleNote(option) for option in options.idle(used)]


def _notes_on_subgroups(grouping: Grouping, levels: str, reference: object) -> list[Note]:
    notes = grouping.notes_on_order(levels, reference)
    for label in grouping.members:
        row = grouping.only_row(label)
        if row is not None:
            notes.append(Note(f"Subgroup {label}: Left out, since it has only one pair, in row {row}.", "left_out"))
    return [*notes, _MULTIPLICITY]


def _report(pairs: Pairs, options: Options, reference: object) -> Report:
    tests, impossible = _tests_asked_for(options)
    design = design_of(pairs)
    for test in tests:
        reason = why_not_offered(design, test.method)
        if reason:
            raise InputError(reason)
    grouping = None
    if options.by is not None or pairs.groups is not None:
        grouping = grouping_of(pairs, options.by, options.levels)
    subgroups = {} if grouping is None else grouping.members
    usable = {label: is_member for label, is_member in subgroups.items() if is_member.sum() > 1}
    if reference is not None:
        if not usable:
            raise OptionError("reference", "must go with subgroups. Give by (--by), or leave it out.")
        options = replace(options, reference=reference_among(usable, reference))
    elif usable and options.levels != defaults.LEVELS and options.by is not None:
        # The settings keep the labels without their declared order, and must repeat the run all the same.
        options = replace(options, reference=next(iter(usable)))
    if options.simultaneous and not over_several_deltas(tests):
        raise InputError("A simultaneous band needs several deltas, and a measure that takes them. Give more deltas.")

    whole = ReportPart(pairs, None, tests, options, impossible)
    parts = {label: ReportPart(pairs[usable[label]], label, tests, options, impossible) for label in usable}
    in_order = [whole, *parts.values()]
    bands = whole.bands() if options.simultaneous else []

    notes = _idle_notes(options, tests)
    if grouping is not None:
        notes += grouping.notes_on_spelling()
    elif options.levels != defaults.LEVELS:
        notes.append(IdleNote("levels"))
    for part in in_order:
        notes += part.notes_of_results()
    notes += whole.notes_of_bands(bands)
    warn(notes)

    comparisons: list[Comparison] = []
    if len(parts) > 1:
        comparisons, notes_of_comparisons = comparisons_of(parts, tests, options)
        notes += notes_of_comparisons
    notes += whole.notes_of_omissions()
    for part in parts.values():
        notes += part.notes_of_omissions(apart_from=whole.omissions)
    if grouping is not None:
        notes += _notes_on_subgroups(grouping, options.levels, reference)

    as_recorded: tuple[Result, ...] = ()
    if pairs.scans is not None:
        without = ReportPart(changed(pairs, scans=None), None, list(whole.valid), replace(options, classical=False), [])
        as_recorded = tuple(without.valid.values())

    valid = [result for part in in_order for result in part.valid.values()]
    older = [result for part in in_order for result in part.older]
    return Report(
        results=(*valid, *older),
        notes=(*pairs.notes, *notes),
        n=len(pairs),
        names=pairs.names,
        reading=account_of(pairs),
        settings=report_settings(options),
        versions=versions(),
        pairs=pairs,
        unit=pairs.unit,
        medians=None if pairs.successive else medians_of(spread(observations(pairs), pairs.scans)),
        data_notes=pairs.notes,
        comparisons=tuple(comparisons),
        simultaneous=tuple(bands),
        without_scans=as_recorded,
    )


@one_progress_line()
def analyze(
    pairs: Pairs,
    tau: float,
    *,
    delta: float | Sequence[float] = defaults.DELTA,
    tau2: float | None = None,
    method: str | Sequence[str] = defaults.METHOD,
    n_resamples: int = defaults.N_RESAMPLES,
    rng: Rng = None,
    alternative: str = defaults.ALTERNATIVE,
    confidence_level: float = defaults.CONFIDENCE_LEVEL,
    null: float = defaults.NULL_RTE,
    null_difference: float = defaults.NULL_DIFFERENCE,
    null_ratio: float = defaults.NULL_RATIO,
    tail: str = defaults.TAIL,
    transform: str = defaults.TRANSFORM,
    classical: bool = defaults.CLASSICAL,
    by: ArrayLike | None = None,
    progress: bool = False,
    measures: str | Callable[..., Any] | Sequence[str | Callable[..., Any]] = defaults.MEASURES,
    nulls: Mapping[str, float] | None = None,
    precision: float | None = None,
    reference: object = None,
    levels: str = defaults.LEVELS,
    simultaneous: bool = False,
    title: str | None = None,
    seed: int | None = None,
    input: Mapping[str, Any] | None = None,
) -> Report:
    """Report several measures, for each delta and subgroup, beside the older methods.

    Each result equals that of its own function with the report's seed. A method that the data rule out is left
    out, with the reason in the notes. Options not listed here are those of `rte`.

    Args:
        delta, method: one or several. A measure that has none of the methods is tested by permutation.
        null: for the RTE and the older methods.
        null_difference, null_ratio: for the RMST measures.
        classical: whether to add the older methods.
        by: a subgroup label for each pair; None uses `pairs.groups`, if there are any.
        measures: the names of the measures' functions, such as "hazard_ratio", or functionals as for `infer`. The
            default is the paper's three.
        nulls: null values by measure, such as {"hazard_ratio": 1.25}. The default is no effect.
        reference, levels: the subgroup with which the others are compared, and their order, as in `compare_groups`.
        simultaneous: add intervals and p-values that hold for all the deltas at once.
        title: the heading of the HTML page.
        seed, input: so that `analyze(pairs, **report.settings)` repeats a run. `seed` stands for `rng`, and `input`,
            which says where the data came from, is only recorded.
    """
    observations(pairs)
    names, functionals = chosen_measures(measures)
    options = Options(
        measures=names,
        functionals=functionals,
        tau=tau,
        deltas=tuple(checks.one_or_more("delta", delta)),
        tau2=tau2,
        tail=tail,
        transform=transform,
        nulls=gather_nulls(null, null_difference, null_ratio, nulls, functionals),
        alternative=alternative,
        confidence_level=confidence_level,
        methods=_several("method", method, all_methods()),
        n_resamples=n_resamples,
        seed=as_seed(seed if rng is None else rng),
        precision=precision,
        progress=progress,
        classical=bool(classical),
        by=by,
        levels=levels,
        simultaneous=bool(simultaneous),
        title=None if title is None else str(title),
        input=input,
    )
    return _report(pairs, options, reference)
