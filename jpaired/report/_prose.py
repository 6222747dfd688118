"""The sentences of the HTML page: the finding, and a methods paragraph."""

import math

from jpaired._support.notes import Note, doubts, merged
from jpaired._support.wording import percent, pvalue_text, rounded, with_unit
from jpaired.analysis.comparison import Comparison, global_at_floor
from jpaired.measures import MEASURES
from jpaired.report._design_prose import cases_sentence, design_methods
from jpaired.report._findings import Findings, description_of, doubts_about_data, leading_results, overall_results
from jpaired.results import Result, at_floor, claim_of, parameters_of, result_label, words_of
from jpaired.results.wording import ALTERNATIVE_WORDS
from jpaired.rules import rejects

_AT_MOST = "\u2264"
_PROCEDURES = {
    "permutation": "a studentized permutation test that swaps the two times within pairs",
    "bootstrap": "a studentized bootstrap of the pairs",
    "asymptotic": "the normal approximation",
}
_WITH_CLUSTERS = {
    "permutation": "a studentized permutation test that swaps the two times in whole clusters",
    "bootstrap": "a studentized bootstrap of the clusters",
    "asymptotic": "Student's t on the effective number of clusters",
}
_BETWEEN = _PROCEDURES | {
    "permutation": "studentized permutations of the group labels",
    "bootstrap": "a studentized bootstrap within groups",
}


def _pvalue(result: Result) -> str:
    if at_floor(result):
        return f"p {_AT_MOST} {pvalue_text(result.pvalue)}"
    if result.pvalue == 0:
        return f"p {pvalue_text(result.pvalue)}"
    return f"p = {rounded(result.pvalue, apart_from=round(1 - result.confidence_level, 12))}"


def _evidence(result: Result, doubted: bool) -> str:
    if math.isnan(result.pvalue):
        return "These data give no test."
    p = _pvalue(result)
    if doubted:
        return f"The test of whether it {claim_of(result)} gives {p}, but read the doubts below before you conclude."
    level = percent(1 - result.confidence_level)
    if not rejects(result.pvalue, result.confidence_level):
        return f"At the {level} level, the data do not show that it {claim_of(result)} ({p})."
    side = words_of(result).side(result.alternative)
    if side == "two-sided":
        side = "greater" if result.confidence_interval.low >= result.null else "less"
    return f"At the {level} level, the data show that it {ALTERNATIVE_WORDS[side]} {result.null:g} ({p})."


def _interval(result: Result) -> str:
    """Give the interval that goes with the test."""
    if math.isnan(result.confidence_interval.low):
        return "no interval"
    level = percent(result.confidence_level)
    low = rounded(result.confidence_interval.low, apart_from=result.null)
    high = rounded(result.confidence_interval.high, apart_from=result.null)
    side = words_of(result).side(result.alternative)
    if side == "greater":
        return f"one-sided {level} lower bound {low}"
    if side == "less":
        return f"one-sided {level} upper bound {high}"
    return f"{level} interval {low} to {high}"


def _estimate(result: Result, unit: str | None) -> str:
    if math.isnan(result.estimate):
        return "It cannot be estimated from these data"
    estimate = with_unit(rounded(result.estimate), unit if words_of(result).in_time else None)
    return f"It is estimated at {estimate} ({_interval(result)})"


def _uncapitalised(text: str) -> str:
    return text[:1].lower() + text[1:]


def _headlined(findings: Findings) -> list[Result]:
    """Of measures that share their estimator, one tells the story."""
    firsts: dict[object, Result] = {}
    for result in leading_results(findings):
        estimator = result.measure if words_of(result).is_functional else MEASURES[result.measure].estimator
        firsts.setdefault(estimator, result)
    return list(firsts.values())


def _group_statement(comparison: Comparison) -> str:
    relation = _AT_MOST if global_at_floor(comparison) else "="
    words = words_of(comparison.groups[comparison.reference])
    text = (
        f"The exploratory test of whether the {words.short} differs between the "
        f"{len(comparison.groups)} groups gives p {relation} {rounded(comparison.pvalue)}."
    )
    if doubts(comparison.notes):
        text += " It carries a note below."
    return text


def _as_recorded(result: Result, findings: Findings) -> Result | None:
    for other in findings.without_scans:
        if (other.measure, other.delta, other.method) == (result.measure, result.delta, result.method):
            return other
    return None


def _decision(result: Result) -> float:
    """Return the side on which the test rejects, or 0."""
    if not rejects(result.pvalue, result.confidence_level):
        return 0
    return math.copysign(1, result.estimate - result.null)


def _scans_sentence(recorded: Result, unit: str | None, disagrees: bool) -> str:
    test = "no test" if math.isnan(recorded.pvalue) else _pvalue(recorded)
    estimate = with_unit(rounded(recorded.estimate), unit if words_of(recorded).in_time else None)
    text = f"That is with events spread between the scans; the times as recorded give {estimate} ({test})"
    return f"{text}, so the conclusion depends on the scans." if disagrees else f"{text}."


def headline(findings: Findings) -> tuple[list[str], list[Note]]:
    """Return a statement for each measure, and the doubts that they carry."""
    about_data = doubts_about_data(findings)
    statements = []
    about_results = []
    for result in _headlined(findings):
        doubted = bool(about_data or doubts(result.notes))
        recorded = _as_recorded(result, findings)
        disagrees = recorded is not None and _decision(recorded) != _decision(result)
        sentences = [
            f"{words_of(result).title}: {_uncapitalised(description_of(result, findings))}",
            f"{_estimate(result, findings.unit)}.",
            *cases_sentence(result, findings.unit),
            _evidence(result, doubted),
        ]
        if recorded is not None:
            sentences.append(_scans_sentence(recorded, findings.unit, disagrees))
        statements.append(" ".join(sentences))
        about_results += [(result_label(result), note) for note in doubts(result.notes)]
    if findings.comparisons:
        statements.append(_group_statement(findings.comparisons[0]))
    return statements, [*about_data, *merged(about_results)]


def medians_sentence(findings: Findings) -> list[str]:
    if findings.medians is None:
        return []
    phrases = []
    for name, median in zip(findings.names, findings.medians, strict=True):
        value = with_unit(rounded(median), findings.unit) if math.isfinite(median) else "not reached"
        phrases.append(f"{value} for {name}")
    return [f"The Kaplan-Meier median is {', and '.join(phrases)}."]


def _estimation_sentences(findings: Findings) -> list[str]:
    sentences = []
    for leading in leading_results(findings):
        if words_of(leading).is_functional:
            sentences.append(
                f"The estimator {leading.measure} is our own; its variance is the infinitesimal jackknife, by "
                "automatic differentiation in the case weights."
            )
            continue
        measure = MEASURES[leading.measure]
        if measure.method_text is not None:
            settings = [parameters_of(result) for result in overall_results(findings) if result.measure == measure.name]
            sentences.append(measure.method_text(findings.names, settings, findings.unit))
    return sentences


def _procedure(result: Result) -> str:
    if result.n_clusters is not None:
        return _WITH_CLUSTERS[result.method]
    if result.method in _PROCEDURES:
        return _PROCEDURES[result.method]
    measure = MEASURES[result.measure]
    return f"{measure.extra_methods[result.method].procedure} (for the {measure.words.short})"


def _testing_sentences(findings: Findings) -> list[str]:
    settings = findings.settings
    overall = overall_results(findings)
    tested = [result for result in leading_results(findings) if not math.isnan(result.null)]
    nulls = [f"the {words_of(result).short} against {result.null:g}" for result in tested]
    procedures = dict.fromkeys(_procedure(result) for result in overall)
    side = "two-sided" if settings["alternative"] == "two-sided" else "one-sided"
    sentences = [f"We tested {', '.join(nulls)}."] if nulls else []
    sentences.append(
        f"The {side} p-values and the {percent(settings['confidence_level'])} confidence "
        f"intervals come from {' and from '.join(procedures)}."
    )
    sizes = sorted({result.n_resamples for result in overall if result.n_resamples and not result.exact})
    if sizes:
        sentences.append(f"We drew {' or '.join(f'{size:,}' for size in sizes)} resamples (seed {settings['seed']}).")
    contrasts = [result for comparison in findings.comparisons for result in comparison.contrasts.values()]
    if any(result.n_tilted for result in (*overall, *contrasts)):
        sentences.append("Very small p-values come from importance sampling of the permutations.")
    if any(result.exact for result in overall):
        sentences.append("Results marked exact enumerate all permutations.")
    if findings.comparisons:
        procedure = _BETWEEN[findings.comparisons[0].method]
        sentences.append(f"Groups were compared by Wald tests and contrasts, using {procedure}.")
    return sentences


def _multiplicity_sentence(findings: Findings) -> str:
    if findings.simultaneous or any(comparison.simultaneous for comparison in findings.comparisons):
        return (
            "Results marked simultaneous are adjusted for multiplicity by the most extreme statistic; "
            "the others are not."
        )
    return "No adjustment was made for multiplicity."


def methods_paragraph(findings: Findings) -> str:
    first, second = findings.names
    sentences = [
        f"We compared {second} with {first} within {findings.n:,} pairs by the methods of Munko et al. (2025).",
        *design_methods(findings.results[0], findings.unit),
        *dict.fromkeys(_estimation_sentences(findings)),
        *_testing_sentences(findings),
        "Censoring was assumed to be independent of both times.",
        _multiplicity_sentence(findings),
        f"The analysis used jpaired {findings.versions['jpaired']}.",
    ]
    return " ".join(sentences)
