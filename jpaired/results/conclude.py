"""From a rule for one data set to its `Result`."""

from collections.abc import Iterable
from typing import Any

from jpaired._support.arrays import Floats
from jpaired._support.notes import Note
from jpaired.options import Options
from jpaired.results.guard import Guard, far_tail_notes, small_sample_notes
from jpaired.results.result import Result, interval_of
from jpaired.results.rule_notes import disagreement_notes, monte_carlo_notes, outside_notes, rule_notes
from jpaired.results.rules import CasesRule, MonteCarloPValue, Rule, counted_pvalue, deciding_case, pvalue, resamples_of
from jpaired.results.words import MeasureWords


def _read_only(values: Floats) -> Floats:
    values.flags.writeable = False
    return values


def conclude(
    rule: Rule,
    options: Options,
    words: MeasureWords,
    *,
    method: str,
    guard: Guard | None,
    notes: Iterable[Note] = (),
    influence: Floats | None = None,
    tilted: MonteCarloPValue | None = None,
    **further: Any,
) -> Result:
    """Return the rule's result. `tilted` replaces its p-value, and `further` holds more fields of the result.

    `guard` is None for a method that holds in small samples, or where `notes` already hold the guard's warning.
    """
    level = options.confidence_level
    side = words.side(options.alternative)
    value = pvalue(rule, side).item() if tilted is None else tilted.value
    intervals = {each: interval_of(rule, level, each) for each in ("less", "greater", "two-sided")}
    deciding = deciding_case(rule, side)
    notes = list(notes)
    if guard is not None:
        notes += small_sample_notes(guard, deciding, method)
        notes += far_tail_notes(guard, deciding, method, value, options)
    notes += rule_notes(rule, level, side)
    notes += outside_notes(rule, intervals, options, side, further.get("tail"))

    reference = resamples_of(deciding)
    if reference is not None:
        with_error = counted_pvalue(value, options.sides, reference) if tilted is None else tilted
        notes += monte_carlo_notes(with_error, reference.sizes.item(), options.sides, options)
        if tilted is not None:
            notes += disagreement_notes(tilted.value, pvalue(rule, side).item(), level)
        further["n_resamples"] = reference.sizes.item()
        further["exact"] = reference.exact.item()
        further["null_distribution"] = _read_only(reference.values[0])
        further["pvalue_error"] = with_error.error
        further["n_tilted"] = with_error.n_tilted
    if isinstance(rule, CasesRule):
        further = rule.fields() | further
    if influence is not None:
        further["influence"] = _read_only(influence[0])

    return Result(
        measure=words.name,
        method=method,
        estimate=rule.estimate.item(),
        statistic=(rule if side == "two-sided" else deciding).statistic().item(),
        pvalue=value,
        confidence_interval=intervals[side],
        confidence_level=level,
        alternative=options.alternative,
        null=rule.null,
        notes=tuple(notes),
        _words=words,
        _rule=rule,
        _intervals=intervals,
        **further,
    )
