"""What an analysis found, as plain data. A stored report has no pairs, so its design is read from a result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from jpaired._support.notes import Note, as_notes, doubts
from jpaired._support.tabular import Document
from jpaired._support.wording import in_words, rounded_alike, with_unit, without_units
from jpaired.data.pairs import Pairs
from jpaired.inference.comparison import Comparison
from jpaired.measures.catalogue import MEASURES
from jpaired.results.result import Result, parameters_of, words_of
from jpaired.results.words import DE_UNA_ALVAREZ


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Findings(Document):
    """The fields of a `Report`. The modules that lay a report out take this, since `Report` calls them."""

    results: tuple[Result, ...]
    notes: tuple[Note, ...]
    n: int
    names: tuple[str, str]
    reading: tuple[str, ...]
    settings: Mapping[str, Any]
    versions: Mapping[str, str]
    pairs: Pairs | None = None
    unit: str | None = None
    medians: tuple[float, float] | None = None
    data_notes: tuple[Note, ...] | None = None
    comparisons: tuple[Comparison, ...] = ()
    simultaneous: tuple[Result, ...] = ()
    without_scans: tuple[Result, ...] = ()

    @property
    def valid(self) -> tuple[Result, ...]:
        """The results of the valid methods."""
        return tuple(result for result in self.results if not words_of(result).older)

    @property
    def classical(self) -> tuple[Result, ...]:
        """The results of the older methods."""
        return tuple(result for result in self.results if words_of(result).older)


def overall_results(findings: Findings) -> list[Result]:
    """Return the valid methods' results for all pairs."""
    return [result for result in findings.valid if result.group is None]


def leading_results(findings: Findings) -> list[Result]:
    """Return the first of those for each measure."""
    firsts: dict[str, Result] = {}
    for result in overall_results(findings):
        firsts.setdefault(result.measure, result)
    return list(firsts.values())


def all_contrasts(findings: Findings) -> list[Result]:
    return [result for comparison in findings.comparisons for result in comparison.contrasts.values()]


def adjusted_contrasts(findings: Findings) -> list[Result]:
    return [result for comparison in findings.comparisons for result in comparison.simultaneous.values()]


def names_in_prose(findings: Findings) -> tuple[str, str]:
    return without_units(findings.names, findings.unit)


def description_of(result: Result, findings: Findings) -> str:
    """Say what is estimated, with the time unit."""
    if words_of(result).is_functional:
        return result.description
    return MEASURES[result.measure].text.describe(names_in_prose(findings), parameters_of(result), findings.unit)


def doubts_about_data(findings: Findings) -> Sequence[Note]:
    if findings.data_notes is None:  # in a report of release 0.1.0
        return [note for note in findings.notes if note.kind == "data"]
    return doubts(as_notes(findings.data_notes, "data"))


def stored_settings(findings: Findings) -> dict[str, Any]:
    """Leave out the subgroup labels, which are data about single patients."""
    return {name: value for name, value in findings.settings.items() if name != "by"}


def cases_sentence(result: Result, unit: str | None) -> list[str]:
    if not result.left_over or result.worst is None or result.best is None:
        return []
    unit = unit if words_of(result).in_time else None
    _, *cases = rounded_alike(result.estimate, [result.worst, result.best], result.null)
    worst, best = (with_unit(case, unit) for case in cases)
    return [
        f"Follow-up cannot reach {result.left_over:.0%} of the probability, which leaves {worst} in "
        f"the worst case and {best} in the best."
    ]


def design_features(result: Result) -> list[str]:
    is_used = {
        "successive times": result.left_over is not None,
        "clusters": result.n_clusters is not None,
        "scans": result.scan1 is not None,
    }
    return [feature for feature in is_used if is_used[feature]]


def design_methods(result: Result, names: tuple[str, str], unit: str | None) -> list[str]:
    """Give the design, and what it takes on trust."""
    first, _ = names
    if result.n_clusters is None:
        sentences = ["The pairs were taken as independent."]
    else:
        sentences = [f"Their {result.n_clusters:,} clusters were the independent units, in variances and resamples."]
    if result.left_over is None:
        sentences.append("Censoring was assumed to be independent of both times.")
    else:
        sentences.append(
            f"The times were successive: one follow-up ran from the start of {first} for everyone, and its length was "
            "assumed to be independent of both times. Complete pairs were weighted by the Kaplan-Meier estimate of "
            f"their total time ({DE_UNA_ALVAREZ}). The probability that follow-up could not reach was put on the "
            "worst possible pair for one bound, on the best for the other, and half on each for the estimate. The "
            "estimators below ran on these weighted pairs."
        )
    if result.scan1 is not None and result.scan2 is not None:
        scans = zip(names, (result.scan1, result.scan2), strict=True)
        intervals = in_words(f"{with_unit(scan, unit)} for {name}" for name, scan in scans if scan > 0)
        sentences.append(
            f"As a sensitivity analysis, each event was spread evenly over the interval before its scan: {intervals}."
        )
    return sentences


def assumptions(result: Result) -> list[str]:
    units = "Pairs" if result.n_clusters is None else "Clusters"
    sentences = [f"{units} are independent of each other."]
    if result.worst is None:
        sentences.append(
            "Censoring is independent of both times, and some pairs are followed up to the horizon. The first fails "
            "if patients who fare worse leave early, or if follow-up starts with the first of two successive times."
        )
    else:
        sentences.append(
            "Everyone who began the first time is in the data, and the length of follow-up is independent of both "
            "times."
        )
    if result.scan1 is None:
        sentences.append("The times are exact, and do not wait for a scan.")
    else:
        sentences.append(
            "An event is equally likely anywhere in the interval before its scan. That is only roughly so."
        )
    return sentences
