"""Tests and intervals for a user's own estimand."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack, cast

from jpaired import defaults
from jpaired._support.errors import OptionError
from jpaired._support.notes import warn
from jpaired.data.pairs import Pairs
from jpaired.estimands.functional import Functional, as_measure, open_parameters
from jpaired.inference.common_draws import matched_units
from jpaired.inference.driver import FittedPairs
from jpaired.inference.joint import FamilyOptions
from jpaired.inference.tests import SharedKeywords, Test, shared_options, takes_shared_keywords, the_test
from jpaired.measures.family import Family
from jpaired.measures.members import PlannedTest, family_of
from jpaired.options import Options
from jpaired.resampling.workers import one_progress_line


def _to_be_given(functional: Functional, options: Options) -> tuple[str, ...]:
    """A parameter with a default of its own keeps it, unless the user has set that option."""
    has_default = open_parameters(functional)
    if options.tau is not None and "tau" not in has_default:
        raise OptionError("tau", "is only handed on, and this functional has no parameter tau. Leave it out.")
    if options.tau is None and has_default.get("tau") is False:
        raise OptionError("tau", "must be given, since the functional has a parameter of that name.")
    is_set = {"tau": options.tau is not None, "delta": options.deltas != (defaults.DELTA,)}
    return tuple(name for name in has_default if is_set[name] or not has_default[name])


@one_progress_line()
def _family(fitted: FittedPairs, test: Test, null: object, statistic: str, options: Options) -> Family:
    if options.precision is not None:
        raise OptionError("precision", "is for one p-value, and this functional has several. Give n_resamples instead.")
    [units], _ = matched_units({None: fitted.pairs})
    return family_of([PlannedTest((), fitted, units, test)], null, FamilyOptions(**vars(options), statistic=statistic))


@takes_shared_keywords
def infer(
    functional: Callable[..., Any],
    pairs: Pairs,
    *,
    null: float | Sequence[float] | Mapping[Any, float] | None = None,
    delta: float = defaults.DELTA,
    transform: str = defaults.TRANSFORM,
    tau: float | None = None,
    sides: Mapping[str, str] | None = None,
    statistic: str = defaults.FAMILY_STATISTIC,
    **shared: Unpack[SharedKeywords],
) -> Any:
    """Return the estimate, confidence interval and p-value of your own estimator, `functional(pairs, weights)`.

    That is a `Result` for one number. For a vector or a dict of numbers it is a `Family`, as from `joint_test`, whose
    members have the vector's positions or the dict's keys as their labels.

    Its standard error, in the data and in each resample, comes from autodiff: the infinitesimal jackknife.

    A resample is a vector of case weights with mean 1. For swaps, the functional gets the n pairs followed by their
    mirror images, with weight on one of each two. It must use `jax.numpy` on the weights; the pairs are NumPy arrays.

    Args:
        null: None is the value of no effect: that at equal weights on the pairs and their images. For a family it may
            be a sequence or a dict.
        delta: a pair's mirror image is (time2 / delta, delta * time1). Give the delta that the functional uses.
        transform: test on the "identity", "log" or "logit" scale. With "log", the standard error is that of the log.
        tau: for a functional with a parameter of that name. One named delta is likewise given `delta`.
        sides: covariates that a swap exchanges along with the times, as {that of the first time: that of the second}.
        statistic: for a family's global test, "max" or "wald".

    The other options are those of `rte`; "greater" means that the functional is above `null`.

    >>> from jpaired import Curve, datasets
    >>> def gain(pairs, weights):
    ...     first, second = Curve(pairs.time1, pairs.event1, weights), Curve(pairs.time2, pairs.event2, weights)
    ...     return second.restricted_mean(60) - first.restricted_mean(60)
    >>> result = infer(gain, datasets.load("retinopathy"), method="asymptotic")
    >>> print(f"{result.estimate:.3f}, standard error {result.standard_error:.3f}")
    10.077, standard error 1.926
    """
    functional = Functional(functional, sides=sides, transform=transform)
    fitted = FittedPairs(pairs)
    options = replace(shared_options(**shared), tau=tau, deltas=(delta,))
    measure = as_measure(functional, "functional", _to_be_given(functional, options), takes_delta=True)
    test = the_test(measure, options)
    if fitted.entries(test):
        return _family(fitted, test, null, statistic, options)
    if statistic != defaults.FAMILY_STATISTIC:
        raise OptionError("statistic", "is for a functional that returns a vector or a dict. Leave it out.")
    if null is not None:
        options = replace(options, nulls=(measure.null_value(cast(float, null)),))
    result = fitted.result(the_test(measure, options), options)
    warn(result.notes)
    return result
