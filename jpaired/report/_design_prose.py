"""What a report says of its design. A stored report has no pairs, so this goes by one of its results."""

from jpaired._support.wording import rounded, with_unit
from jpaired.results import Result, words_of


def cases_sentence(result: Result, unit: str | None) -> list[str]:
    if not result.left_over or result.worst is None or result.best is None:
        return []
    unit = unit if words_of(result).in_time else None
    worst, best = (with_unit(rounded(value), unit) for value in (result.worst, result.best))
    return [
        f"Follow-up cannot reach {result.left_over:.0%} of the probability, which leaves {worst} in "
        f"the worst case and {best} in the best."
    ]


def design_methods(result: Result, unit: str | None) -> list[str]:
    sentences = []
    if result.left_over is not None:
        sentences.append(
            "One follow-up covered both times, so complete pairs were weighted by the Kaplan-Meier estimate of their "
            "total time (Lin, Sun and Ying 1999). The probability that follow-up could not reach was put on the worst "
            "possible pair for one bound, on the best for the other, and half on each for the estimate. The "
            "estimators below ran on these weighted pairs."
        )
    if result.n_clusters is not None:
        sentences.append(f"The {result.n_clusters:,} clusters were the independent units, in variances and resamples.")
    if result.scan1 is not None and result.scan2 is not None:
        sentences.append(
            f"As a sensitivity analysis, each event was spread evenly over the interval before its scan "
            f"({result.scan1:g} and {with_unit(result.scan2, unit)})."
        )
    if sentences:
        sentences.insert(0, "Our design goes beyond that paper.")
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
