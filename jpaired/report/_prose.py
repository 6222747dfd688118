"""The sentences of the HTML page: the finding, and a methods paragraph."""

import math

from jpaired.inference._result import Result
from jpaired.inference._wording import ALTERNATIVE_WORDS, figure, percent, pvalue_text, times
from jpaired.report._findings import Findings

_PROCEDURES = {
    "permutation": "a studentized permutation test that swaps the two times within pairs",
    "bootstrap": "a studentized bootstrap of the pairs",
    "asymptotic": "the normal approximation",
    "score": "a Wilson-type score test on an effective sample size (for the relative treatment effect)",
}


def _evidence(result: Result) -> str:
    if math.isnan(result.pvalue):
        return "These data give no test."
    alpha, p = 1 - result.confidence_level, pvalue_text(result.pvalue)
    if result.pvalue > alpha * (1 + 1e-12):
        claim = f"{ALTERNATIVE_WORDS[result.alternative]} {result.null:g}"
        return f"At the {percent(alpha)} level, the data do not show that it {claim} (p = {p})."
    side = result.alternative if result.alternative != "two-sided" else "greater" if result.statistic > 0 else "less"
    return f"At the {percent(alpha)} level, the data show that it {ALTERNATIVE_WORDS[side]} {result.null:g} (p = {p})."


def _estimate(result: Result) -> str:
    low, high = result.interval(alternative="two-sided")
    interval = (
        "no interval"
        if math.isnan(low)
        else f"{percent(result.confidence_level)} interval {figure(low)} to {figure(high)}"
    )
    return f"{figure(result.estimate)} ({interval})"


def finding(findings: Findings) -> list[str]:
    """State the first RTE and the first RMST difference."""
    first, second = findings.names
    rte = findings.valid[0]
    sentences = [
        f"Within the horizon, the probability that {second} is longer than {times(rte.delta or 1, first)} is "
        f"estimated at {_estimate(rte)}, with ties counted half. {_evidence(rte)}"
    ]
    if mean := next((result for result in findings.valid if result.measure == "rmst_difference"), None):
        sentences.append(
            f"Up to time {mean.tau:g}, the mean of {second} minus the mean of {first} is estimated at "
            f"{_estimate(mean)}. {_evidence(mean)}"
        )
    return sentences


def methods_paragraph(findings: Findings) -> str:
    settings, (first, second) = findings.settings, findings.names
    overall = [result for result in findings.valid if result.group is None]
    methods = dict.fromkeys(result.method for result in overall)
    deltas = " and ".join(f"{delta:g}" for delta in settings["delta"])
    horizon2 = "delta times that" if settings["tau2"] is None else f"{settings['tau2']:g}"
    side = "two-sided" if settings["alternative"] == "two-sided" else "one-sided"
    sentences = [
        f"We compared {second} with {first} within {findings.n:,} pairs by the methods of Munko et al. (2025).",
        f"The relative treatment effect is the probability that {second} exceeds delta times {first}, plus "
        f"half the probability of a tie. We used delta = {deltas}, with "
        f"{first} truncated at {settings['tau']:g} and {second} at {horizon2}. "
        f"It was estimated by the Aalen-Johansen method and tested against {settings['null']:g}.",
    ]
    if overall[0].tail == "tie":
        sentences.append("Any probability left unassigned at the end of follow-up was counted as a tie.")
    if settings["transform"] != "identity":
        sentences.append(f"Its test and interval used the {settings['transform']} scale.")
    if any(result.measure != "rte" for result in overall):
        sentences.append(
            f"Restricted mean survival times up to {settings['tau']:g} were estimated as areas under the Kaplan-Meier "
            "curves, and compared with variances that account for the pairing."
        )
    sentences.append(
        f"The {side} p-values and the {percent(settings['confidence_level'])} confidence intervals come from "
        f"{' and from '.join(_PROCEDURES[method] for method in methods)}."
    )
    if any(result.n_resamples and not result.exact for result in overall):
        sentences.append(f"We drew {settings['n_resamples']:,} resamples (seed {settings['seed']}).")
    if any(result.exact for result in overall):
        sentences.append("Results marked exact enumerate all permutations.")
    sentences.append("Censoring was assumed to be independent of both times. No adjustment was made for multiplicity.")
    return " ".join([*sentences, f"The analysis used jpaired {findings.versions['jpaired']}."])
