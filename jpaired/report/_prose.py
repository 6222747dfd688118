"""The sentences of the HTML page: the finding, and a methods paragraph."""

import math

from jpaired._support.wording import percent, with_unit
from jpaired.analysis import global_at_floor
from jpaired.measures import MEASURES, words_for
from jpaired.report._findings import Findings, description_of, doubts_about_data, leading_results, merged
from jpaired.results import Result, claim_of, doubts, parameters_of, pvalue_shown, result_label, words_of
from jpaired.results.wording import ALTERNATIVE_WORDS
from jpaired.rules import rejects

_AT_MOST = "\u2264"
_PROCEDURES = {
    "permutation": "a studentized permutation test that swaps the two times within pairs",
    "bootstrap": "a studentized bootstrap of the pairs",
    "asymptotic": "the normal approximation",
}


_BETWEEN = _PROCEDURES | {
    "permutation": "studentized permutations of the group labels",
    "bootstrap": "a studentized bootstrap within groups",
}


def rounded(value: float, digits: int = 2, apart_from: float = math.nan) -> str:
    """Write a number for prose. It gets more digits only where it would otherwise read as `apart_from`."""
    if not math.isfinite(value):
        return "not defined" if math.isnan(value) else "infinity" if value > 0 else "minus infinity"
    digits = max(digits, 2 + (abs(value) >= 10))
    while digits < 8 and value != apart_from and float(f"{value:.{digits}g}") == apart_from:
        digits += 1
    if value == 0 or not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits}g}"
    short = float(f"{value:.{digits}g}")
    return f"{short:,.{max(0, digits - 1 - math.floor(math.log10(abs(short))))}f}"


def _pvalue(result: Result) -> str:
    if (shown := pvalue_shown(result)).startswith("<"):
        return f"p {shown}".replace("<=", _AT_MOST)
    return f"p = {rounded(result.pvalue, apart_from=round(1 - result.confidence_level, 12))}"


def _evidence(result: Result, doubted: bool) -> str:
    if math.isnan(result.pvalue):
        return "These data give no test."
    level, p = percent(1 - result.confidence_level), _pvalue(result)
    if doubted:
        return f"The test of whether it {claim_of(result)} gives {p}, but read the doubts below before you conclude."
    if not rejects(result.pvalue, result.confidence_level):
        return f"At the {level} level, the data do not show that it {claim_of(result)} ({p})."
    side = words_of(result).side(result.alternative)
    side = side if side != "two-sided" else "greater" if result.confidence_interval.low >= result.null else "less"
    return f"At the {level} level, the data show that it {ALTERNATIVE_WORDS[side]} {result.null:g} ({p})."


def _estimate(result: Result, unit: str | None) -> str:
    """Give the interval that goes with the test."""
    words, level = words_of(result), percent(result.confidence_level)
    low, high = (rounded(end, apart_from=result.null) for end in result.confidence_interval)
    spread = {
        "two-sided": f"{level} interval {low} to {high}",
        "greater": f"one-sided {level} lower bound {low}",
        "less": f"one-sided {level} upper bound {high}",
    }[words.side(result.alternative)]
    estimate = with_unit(rounded(result.estimate), unit if words.in_time else None)
    if math.isnan(result.estimate):
        return "It cannot be estimated from these data"
    return f"It is estimated at {estimate} ({'no interval' if math.isnan(result.confidence_interval.low) else spread})"


def _uncapitalised(text: str) -> str:
    return text[:1].lower() + text[1:]


def _headlined(findings: Findings) -> list[Result]:
    """Of measures that share their estimator, one tells the story."""
    firsts: dict[object, Result] = {}
    for result in leading_results(findings):
        firsts.setdefault(MEASURES[result.measure].estimator, result)
    return list(firsts.values())


def headline(findings: Findings) -> tuple[list[str], list[str]]:
    """Return a statement for each measure, and the doubts that they carry."""
    results, about_data = _headlined(findings), doubts_about_data(findings)
    statements = [
        f"{words_of(result).title}: {_uncapitalised(description_of(result, findings))} "
        f"{_estimate(result, findings.unit)}. {_evidence(result, bool(about_data or doubts(result.notes)))}"
        for result in results
    ]
    if findings.comparisons:
        first = findings.comparisons[0]
        statements.append(
            f"The exploratory test of whether the {words_for(first.measure).short} differs between the "
            f"{len(first.groups)} groups gives p {_AT_MOST if global_at_floor(first) else '='} {rounded(first.pvalue)}."
            + " It carries a note below."
            * bool(doubts(first.notes))
        )
    own = merged((result_label(result), note) for result in results for note in doubts(result.notes))
    return statements, [*about_data, *(f"{labels}: {note}" for note, labels in own.items())]


def medians_sentence(findings: Findings) -> list[str]:
    if findings.medians is None:
        return []
    first, second = (
        f"{with_unit(rounded(median), findings.unit) if math.isfinite(median) else 'not reached'} for {name}"
        for name, median in zip(findings.names, findings.medians, strict=True)
    )
    return [f"The Kaplan-Meier median is {first}, and {second}."]


def methods_paragraph(findings: Findings) -> str:
    settings, (first, second) = findings.settings, findings.names
    overall = [result for result in findings.valid if result.group is None]
    sentences = [
        f"We compared {second} with {first} within {findings.n:,} pairs by the methods of Munko et al. (2025)."
    ]
    procedures, nulls = {}, []
    for leading in leading_results(findings):
        measure, own = MEASURES[leading.measure], [result for result in overall if result.measure == leading.measure]
        if measure.method_text:
            sentences.append(measure.method_text(findings.names, list(map(parameters_of, own)), findings.unit))
        nulls.append(f"the {measure.words.short} against {leading.null:g}")
        for method in (result.method for result in own):
            procedures[method] = (
                _PROCEDURES.get(method) or f"{measure.extra_methods[method].procedure} (for the {measure.words.short})"
            )
    side = "two-sided" if settings["alternative"] == "two-sided" else "one-sided"
    sentences.append(
        f"We tested {', '.join(nulls)}. The {side} p-values and the {percent(settings['confidence_level'])} confidence "
        f"intervals come from {' and from '.join(procedures.values())}."
    )
    if sizes := sorted({result.n_resamples for result in overall if result.n_resamples and not result.exact}):
        sentences.append(f"We drew {' or '.join(f'{size:,}' for size in sizes)} resamples (seed {settings['seed']}).")
    if any(result.n_tilted for result in overall):
        sentences.append("Very small p-values come from importance sampling of the swaps.")
    if any(result.exact for result in overall):
        sentences.append("Results marked exact enumerate all permutations.")
    if findings.comparisons:
        sentences.append(
            f"Groups were compared by Wald tests and contrasts, using {_BETWEEN[findings.comparisons[0].method]}."
        )
    adjusted = findings.simultaneous or any(comparison.simultaneous for comparison in findings.comparisons)
    sentences.append("Censoring was assumed to be independent of both times.")
    sentences.append(
        "Results marked simultaneous are adjusted for multiplicity by the most extreme statistic; the others are not."
        if adjusted
        else "No adjustment was made for multiplicity."
    )
    return " ".join([*dict.fromkeys(sentences), f"The analysis used jpaired {findings.versions['jpaired']}."])
