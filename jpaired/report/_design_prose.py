"""What a report says of its design. A stored report has no pairs, so this goes by one of its results."""

from jpaired._support.wording import in_words, rounded_alike, with_unit
from jpaired.results import Result, words_of
from jpaired.results.sources import DE_UNA_ALVAREZ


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
