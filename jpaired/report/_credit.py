"""Whose methods a report used: those of a publication, or this package's additions."""

from collections.abc import Iterator

from jpaired._support.wording import in_words
from jpaired.measures import MEASURES, RTE
from jpaired.options import METHODS, RESAMPLING_METHODS
from jpaired.report._design_prose import design_features
from jpaired.report._findings import Findings, all_contrasts, leading_results, overall_results
from jpaired.results import Result, words_of
from jpaired.results.sources import DE_UNA_ALVAREZ, DOBLER_MOELLENHOFF, MUNKO


def _source(result: Result) -> str | None:
    return None if words_of(result).is_functional else MEASURES[result.measure].source


def has_papers_variance(result: Result) -> bool:
    return _source(result) == MUNKO and not design_features(result)


def has_papers_test(result: Result) -> bool:
    """Munko et al. test their own measures by the three general methods, for plain pairs."""
    return has_papers_variance(result) and result.method in METHODS


def used_tilting(findings: Findings) -> bool:
    return any(result.n_tilted for result in (*findings.valid, *all_contrasts(findings)))


def _additions_to(result: Result) -> Iterator[str]:
    if result.method not in METHODS:
        yield f"the effective sample size of the {result.method} method"
    elif _source(result) == MUNKO:
        if result.tail == "tie":
            yield "counting unassigned probability as a tie"
        if result.transform not in (None, "identity"):
            yield f"the {result.transform} scale"
    elif result.method in RESAMPLING_METHODS:
        yield f"the resampling of {words_of(result).with_article}"


def additions(findings: Findings) -> list[str]:
    """List what no cited publication gives."""
    found = [addition for result in overall_results(findings) for addition in _additions_to(result)]
    features = design_features(findings.results[0])
    if features:
        found.append(f"the allowance for {in_words(features)}")
    if findings.simultaneous:
        found.append("the adjustment for several deltas")
    if findings.comparisons:
        found.append("the comparison of groups")
    if used_tilting(findings):
        found.append("the importance sampling")
    return found


def sources_sentence(findings: Findings) -> list[str]:
    """For the foot of a table."""
    measures_of: dict[str, list[str]] = {}
    for result in leading_results(findings):
        source = _source(result)
        if source is not None:
            measures_of.setdefault(source, []).append(words_of(result).with_article)
    credits = [f"{source} for {in_words(measures)}" for source, measures in measures_of.items()]
    if any(result.measure == RTE.name and _source(result) for result in leading_results(findings)):
        credits.append(f"{DOBLER_MOELLENHOFF} for the original RTE and its permutation test")
    if findings.results[0].left_over is not None:
        credits.append(f"{DE_UNA_ALVAREZ} for the weights of successive times")
    added = additions(findings)
    if added:
        credits.append(f"jpaired for {in_words(added)}")
    return [f"Sources: {'; '.join(credits)}."] if credits else []
