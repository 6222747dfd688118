"""Checks of a user's own variance formula or influence function."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, TypedDict, Unpack

import numpy as np

from jpaired._support import checks
from jpaired._support.errors import InputError
from jpaired._support.signatures import takes_options_of
from jpaired._support.wording import counted
from jpaired.resampling import Rng, as_seed
from jpaired.verification._generated import Generator, awkward_pairs, sizes
from jpaired.verification._influence import Functional, either
from jpaired.verification._kinds import kind_of_mismatch
from jpaired.verification._rows import UserData, as_rows
from jpaired.verification._trial import ClaimedFormula, Formula, shrink, try_on
from jpaired.verification._verdict import TOLERANCE, Verification

# Dropping and repeating rows needs new traces, and a fault of that kind shows on almost any data set.
_EVERY_FEW = 5


def _verdict(claim: ClaimedFormula, datasets: Iterable[UserData], horizons: Sequence[float]) -> Verification:
    trials = []
    for number, rows in enumerate(datasets):
        trials.append(trial := try_on(claim, rows))
        closely = number % _EVERY_FEW == 0 or (trial.fails and sum(own.fails for own in trials) == 1)
        worth_it = trial.found.is_finite and (closely or trial.found.function.traced is not None)
        if worth_it and (reason := trial.found.why_not_an_influence(with_rows=closely)):
            return Verification((), reason=f"Autodiff does not give this functional's influence: {reason}.")
    defined = [trial for trial in trials if trial.check]
    undefined = tuple(trial.found.rows.data for trial in trials if trial.found.is_finite and not trial.check)
    if not defined and not undefined:
        raise InputError("The functional or its gradient is not finite on any data set, so nothing was checked.")
    notes = []
    if skipped := len(trials) - len(defined) - len(undefined):
        notes.append(f"Skipped {counted(skipped, 'data set')} on which the functional is not finite.")
    if not defined:
        return Verification(
            (), tuple(notes), undefined=undefined, reason="The formula is undefined (not finite) on every data set."
        )
    if undefined:
        notes.append(
            f"The formula is undefined (not finite) on {len(undefined)} of {counted(len(trials), 'data set')}, which "
            "count neither for it nor against it. They are in `undefined`."
        )
    if failing := [trial for trial in defined if trial.fails]:
        smallest, kind = shrink(claim, failing[0]), kind_of_mismatch(claim, defined, horizons)
        notes.insert(0, f"The formula is wrong on {len(failing)} of {counted(len(trials), 'data set')}.")
        return Verification(
            tuple(filter(None, [smallest.check])), tuple(notes), smallest.found.rows.data, kind, undefined
        )
    worst = max((trial.check for trial in defined if trial.check), key=lambda check: check.relative_error)
    name = f"{claim.what}, worst of {counted(len(defined), 'data set')}"
    return Verification((replace(worst, name=name),), tuple(notes), undefined=undefined)


class CheckKeywords(TypedDict, total=False):
    """The options of every check."""

    data: Any
    tau: float | None
    delta: float
    n_datasets: int
    rng: Rng
    tolerance: float
    ties: bool
    censoring: str
    generator: Generator | None
    clusters: Any


def _check(
    what: str,
    functional: Functional,
    formula: Formula,
    pairs: Any,
    *,
    data: Any = None,
    tau: float | None = None,
    delta: float = 1.0,
    n_datasets: int = 60,
    rng: Rng = 0,
    tolerance: float = TOLERANCE,
    ties: bool = True,
    censoring: str = "both",
    generator: Generator | None = None,
    clusters: Any = None,
) -> Verification:
    claim, data = (
        ClaimedFormula(what, functional, formula, checks.positive("tolerance", tolerance)),
        either(pairs, data),
    )
    horizons = [] if tau is None else [checks.positive("tau", tau), checks.positive("delta", delta) * tau]
    if (data is not None or generator) and (not ties or censoring != "both"):
        raise InputError("ties and censoring limit the package's own generated pairs. Leave them out with other data.")
    if data is not None:
        if generator:
            raise InputError("Give either data or a generator, not both.")
        return _verdict(claim, [as_rows(data, clusters)], horizons)
    if generator is None:
        if tau is None:
            raise InputError("Give pairs to check on, a generator, or tau, the horizon round which to generate data.")
        generator = awkward_pairs(tau, delta, ties, censoring)
    count, source = checks.whole_number("n_datasets", n_datasets, 1, 10**5), np.random.default_rng(as_seed(rng))
    return _verdict(claim, (as_rows(generator(source, n), clusters) for n in sizes(count)), horizons)


@takes_options_of(_check)
def check_variance(
    functional: Functional, variance: Formula, pairs: Any = None, **options: Unpack[CheckKeywords]
) -> Verification:
    """Compare `variance(data)` with the variance, or the covariance matrix, from `influence(functional, data)`.

    On a mismatch, the result's `counterexample` is a small data set that shows it, and `kind` says what sort it is.

    Args:
        pairs, data: under either name, the data to check on, as for `influence`. None generates data.
        tau: the horizon or the fixed time of your estimand. Generated pairs have ties, atoms there and heavy censoring.
        delta: generated second times are scaled by this, so that they tie with delta * time1.
        n_datasets: how many data sets to generate.
        tolerance: the largest relative error that passes.
        ties, censoring: False generates no ties; "second" or "none" limits which times are censored.
        generator: your own, called as generator(numpy_generator, n) for a few sizes n.
        clusters: as for `influence`.
    """
    return _check("variance", functional, variance, pairs, **options)


@takes_options_of(_check)
def check_influence(
    functional: Functional, formula: Formula, pairs: Any = None, **options: Unpack[CheckKeywords]
) -> Verification:
    """Compare `formula(data)` with `influence(functional, data).values`, row by row. See `check_variance`.

    The values are derivatives in the weights: the influence function at each row, divided by n.
    """
    return _check("influence", functional, formula, pairs, **options)


def assert_variance(functional: Functional, formula: Formula, data: Any = None, **options: Any) -> Verification:
    """Run `check_variance`, and raise an AssertionError with its verdict unless the formula passes."""
    __tracebackhide__ = True  # pytest then points at the user's own line
    verification = check_variance(functional, formula, data, **options)
    if not verification.passed:
        raise AssertionError(repr(verification))
    return verification
