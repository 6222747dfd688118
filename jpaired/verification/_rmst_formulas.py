"""The Kaplan-Meier and RMST influence functions as the paper's appendix writes them, in NumPy.

As printed they are the negatives of the derivatives, which leaves the variances as they are.
The randomization variances are corrected; docs/method.md has the derivation.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats
from jpaired.verification._rte_formulas import after, ratio


class MarginalLaw(NamedTuple):
    """The distribution of the first or the second time.

    At its distinct times it has S, the jumps of A, and G(t-) S(t). For each observation it has the place among those
    times, and the status.
    """

    times: Floats
    survival: Floats
    hazard: Floats
    divisor: Floats
    place: NDArray[np.int64]
    event: NDArray[np.bool_]


def _totals(place: NDArray[np.int64], values: Floats) -> Floats:
    return np.bincount(place, values).astype(np.float64)


def margin(time: Floats, event: NDArray[np.bool_], probability: Floats) -> MarginalLaw:
    times, place = np.unique(time, return_inverse=True)
    events = _totals(place, probability * event)
    censorings = _totals(place, probability * ~event)
    later = after(events + censorings)
    at_risk = later + censorings + events
    survival = np.cumprod(ratio(later + censorings, at_risk), dtype=np.float64)
    # Events leave the risk set before the censorings at their time.
    uncensored_before = np.append(1.0, np.cumprod(ratio(later, later + censorings))[:-1])
    return MarginalLaw(
        times=times,
        survival=survival,
        hazard=events / at_risk,
        divisor=uncensored_before * survival,
        place=place,
        event=event,
    )


def kaplan_meier_influence(law: MarginalLaw, direction: Floats) -> Floats:
    """The sum over observations i of direction[i] times their influence on S(t), at each time t."""
    events = _totals(law.place, direction * law.event)
    leaving = _totals(law.place, direction)
    at_risk = leaving + after(leaving)
    jumps = ratio(events - at_risk * law.hazard, law.divisor)
    return law.survival * np.cumsum(jumps)


def _area_from(law: MarginalLaw, tau: float) -> Floats:
    areas = law.survival * np.diff(law.times, append=tau)
    return areas + after(areas)


def restricted_mean(law: MarginalLaw, tau: float) -> float:
    return float(law.times[0] + _area_from(law, tau)[0])


def rmst_influence(law: MarginalLaw, tau: float) -> Floats:
    """IF_j at each observation, with the integral over t taken first."""
    weight = ratio(_area_from(law, tau), law.divisor)
    return np.asarray(law.event * weight[law.place] - np.cumsum(weight * law.hazard)[law.place])


def difference_influence(first: MarginalLaw, second: MarginalLaw, tau: float) -> Floats:
    return rmst_influence(second, tau) - rmst_influence(first, tau)


def log_ratio_influence(first: MarginalLaw, second: MarginalLaw, tau: float) -> Floats:
    of_log_first = rmst_influence(first, tau) / restricted_mean(first, tau)
    of_log_second = rmst_influence(second, tau) / restricted_mean(second, tau)
    return of_log_second - of_log_first


def variance(influence: Floats, probability: Floats) -> float:
    return float(probability @ (influence - probability @ influence) ** 2)


def pooled(first: MarginalLaw, second: MarginalLaw, probability: Floats) -> MarginalLaw:
    """Either time's distribution after random swaps. Its observations are the first times, and then the second.

    Events and risk sets are pooled. The paper averages the curves, which is the same only under equal censoring.
    """
    time = np.concatenate([law.times[law.place] for law in (first, second)])
    return margin(time, np.concatenate([first.event, second.event]), np.tile(probability / 2, 2))


def randomization_variance(swapped: MarginalLaw, probability: Floats, tau: float) -> float:
    """Of the difference. A swap changes a pair's sign, so this is a second moment; the paper prints a variance."""
    of_first, of_second = rmst_influence(swapped, tau).reshape(2, -1)
    return float(probability @ (of_second - of_first) ** 2)


def log_ratio_randomization_variance(swapped: MarginalLaw, probability: Floats, tau: float) -> float:
    """Both times have the pooled curve's restricted mean. The paper prints the average of the two means."""
    return randomization_variance(swapped, probability, tau) / restricted_mean(swapped, tau) ** 2
