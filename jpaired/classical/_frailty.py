"""The Weibull frailty model, under which the ratio is log-logistic."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from jpaired import defaults
from jpaired._support.arrays import NEAR_TIE, Floats
from jpaired._support.errors import InputError
from jpaired.classical._common import delta_and_null, finish, older_options, refuse_zero
from jpaired.data.pairs import Pairs
from jpaired.results.result import Result
from jpaired.results.rules import StudentizedRule
from jpaired.results.scales import UNIT_RANGE

_NO_FIT = "The Weibull frailty fit does not converge: it needs uncensored ratios that differ. Use the RTE."


def _fit_logistic(values: Floats, event: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """Maximise the censored logistic likelihood in z = a + b * value. Return (a, b) and the information.

    The log likelihood is concave in these parameters, so Newton's method with step halving finds the maximum.
    """
    if not event.any() or values.max() - values[event].min() <= NEAR_TIE:
        raise InputError(_NO_FIT)
    design = np.stack([np.ones_like(values), values])
    n_events = event.sum()
    power = 1 + event

    def log_likelihood(parameters: Floats) -> float:
        z = parameters @ design
        if parameters[1] <= 0:
            return -np.inf
        return float(n_events * np.log(parameters[1]) + z[event].sum() - power @ np.logaddexp(0, z))

    parameters = np.array([-values.mean(), 1.0]) / values.std()
    for _ in range(100):
        chance = expit(parameters @ design)
        score = design @ (event - power * chance) + [0, n_events / parameters[1]]
        information = (design * power * chance * (1 - chance)) @ design.T + np.diag([0, n_events / parameters[1] ** 2])
        try:
            step = np.linalg.solve(information, score)
        except np.linalg.LinAlgError:
            break
        if score @ step < 1e-20 * len(values):
            return parameters + step, information
        current = log_likelihood(parameters)
        while log_likelihood(parameters + step) < current - 1e-12 * abs(current):
            step /= 2
        parameters = parameters + step
    raise InputError(_NO_FIT)


def weibull_frailty(
    pairs: Pairs,
    delta: float = defaults.DELTA,
    *,
    null: float = defaults.NULL_RTE,
    alternative: str = defaults.ALTERNATIVE,
    confidence_level: float = defaults.CONFIDENCE_LEVEL,
) -> Result:
    """Return P(T2 / T1 > delta) under a Weibull frailty model (Texier et al. 2018), with a Wald test and interval.

    A censored log-logistic distribution is fitted to time2 / time1, and the estimate is 1 / (1 + (kappa delta)^b).
    The interval comes from the delta method, and can pass 0 or 1.

    >>> from jpaired import datasets
    >>> result = weibull_frailty(datasets.load("leukemia"), delta=1.3)
    >>> print(f"{result.estimate:.3f}, standard error {result.standard_error:.3f}")
    0.819, standard error 0.074
    """
    options = older_options(pairs, delta, null, alternative, confidence_level)
    delta, null = delta_and_null(options)
    refuse_zero(pairs.names[0], pairs.time1, "logarithm")
    refuse_zero(pairs.names[1], pairs.time2, "logarithm")
    # Measured from delta, the estimate depends on the intercept alone.
    parameters, information = _fit_logistic(np.log(pairs.time2 / pairs.time1 / delta), pairs.event2)
    estimate = expit(-parameters[:1])
    error = estimate * (1 - estimate) * np.sqrt(np.linalg.inv(information)[0, 0])
    rule = StudentizedRule(estimate, error, null, "identity", UNIT_RANGE, cut=False)
    caveat = "under a Weibull model; it needs that model, and censoring that is independent of the ratio."
    return finish(pairs, options, rule, error, inclusive=False, caveat=caveat, method="weibull_frailty")
