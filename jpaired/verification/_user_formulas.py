"""Checks of a user's own variance formula or influence function."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, TypedDict, Unpack

import numpy as np

from jpaired._support import checks
from jpaired._support.errors import InputError
from jpaired._support.notes import Note
from jpaired._support.signatures import takes_options_of
from jpaired._support.wording import counted
from jpaired.functionals import Objection, why_not_finite
from jpaired.options import defaults
from jpaired.resampling import Rng, as_seed
from jpaired.verification._generated import Generator, awkward_pairs, sizes
from jpaired.verification._influence import UserFunction, pairs_or_data
from jpaired.verification._kinds import kind_of_mismatch
from jpaired.verification._rows import UserData, as_rows
from jpaired.verification._trial import ClaimedFormula, Formula, FormulaTrial, shrink, try_on
from jpaired.verification._verdict import TOLERANCE, Verification

# Dropping and repeating rows needs new traces, and a fault of that kind shows on almost any data set.
_EVERY_FEW = 5


def _verdict(claim: ClaimedFormula, trials: Sequence[FormulaTrial], horizons: Sequence[float]) -> Verification:
    defined = [trial for trial in trials if trial.check is not None]
    n_swamped = sum(trial.is_swamped for trial in trials)
    if n_swamped and not defined:
        reason = "Rounding swamps the functional's derivatives. If the data lie far from 0, subtract a constant."
        return Verification(checks=(), reason=reason)
    trials = [trial for trial in trials if not trial.is_swamped]
    undefined = tuple(trial.rows.data for trial in trials if trial.differentiated.is_finite and trial.check is None)
    if not defined and not undefined:
        cause = why_not_finite(trials[0].differentiated.function)
        advice = cause or "look for 0 / 0, also in the unused branch of a jnp.where"
        raise InputError(
            f"The functional or its gradient is not finite on any data set, so nothing was checked: {advice}."
        )

    concessions = {trial.concession for trial in defined if trial.concession}
    notes = [Note(text, "caveat") for text in sorted(concessions)]
    if n_swamped:
        text = f"Skipped {counted(n_swamped, 'data set')} on which rounding swamps the derivatives."
        notes.append(Note(text, "not_checked"))
    n_skipped = len(trials) - len(defined) - len(undefined)
    if n_skipped:
        text = f"Skipped {counted(n_skipped, 'data set')} on which the functional is not finite."
        notes.append(Note(text, "not_checked"))
    if not defined:
        reason = "The formula is undefined (not finite) on every data set."
        return Verification(checks=(), notes=tuple(notes), undefined=undefined, reason=reason)
    if undefined:
        text = (
            f"The formula is undefined (not finite) on {len(undefined)} of {counted(len(trials), 'data set')}, which "
            "count neither for it nor against it. They are in `undefined`."
        )
        notes.append(Note(text, "not_checked"))

    failing = [trial for trial in defined if trial.fails]
    if failing:
        smallest = shrink(claim, failing[0])
        assert smallest.check is not None
        wrong = Note(f"The formula is wrong on {len(failing)} of {counted(len(trials), 'data set')}.", "mismatch")
        return Verification(
            checks=(smallest.check,),
            notes=(wrong, *notes),
            counterexample=smallest.rows.data,
            clusters=smallest.rows.cluster,
            kind=kind_of_mismatch(claim, defined, horizons),
            undefined=undefined,
        )

    passed = [trial.check for trial in trials if trial.check is not None]
    worst = max(passed, key=lambda check: check.relative_error)
    name = f"{claim.what}, worst of {counted(len(defined), 'data set')}"
    return Verification(checks=(replace(worst, name=name),), notes=tuple(notes), undefined=undefined)


def _refused(objection: Objection) -> Verification:
    if objection.is_proven:
        opening = "Autodiff does not give this functional's influence"
    else:
        opening = "Autodiff may not give this functional's influence"
    return Verification(checks=(), reason=f"{opening}: {objection.reason}.")


def _check_on(claim: ClaimedFormula, datasets: Iterable[UserData], horizons: Sequence[float]) -> Verification:
    """Probes may be unable to run on some data sets, such as the smallest. All of them must have run on one."""
    trials: list[FormulaTrial] = []
    is_established = False
    unproven = None
    for number, rows in enumerate(datasets):
        trial = try_on(claim, rows)
        is_first_failure = trial.fails and not any(earlier.fails for earlier in trials)
        trials.append(trial)
        differentiated = trial.differentiated
        closely = number % _EVERY_FEW == 0 or is_first_failure or not is_established
        if not differentiated.is_finite or (not closely and differentiated.function.traced is None):
            continue
        objection = differentiated.why_not_an_influence(with_rows=closely)
        if objection is None:
            is_established = True
        elif objection.is_proven:
            return _refused(objection)
        else:
            unproven = objection
    if unproven is not None and not is_established:
        return _refused(unproven)
    return _verdict(claim, trials, horizons)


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
    functional: UserFunction,
    formula: Formula,
    pairs: Any,
    *,
    data: Any = None,
    tau: float | None = None,
    delta: float = defaults.DELTA,
    n_datasets: int = defaults.N_DATASETS,
    rng: Rng = defaults.CHECK_SEED,
    tolerance: float = TOLERANCE,
    ties: bool = True,
    censoring: str = defaults.CENSORED_SIDES,
    generator: Generator | None = None,
    clusters: Any = None,
) -> Verification:
    tolerance = checks.positive("tolerance", tolerance)
    claim = ClaimedFormula(what=what, functional=functional, formula=formula, tolerance=tolerance)
    data = pairs_or_data(pairs, data)
    horizons = []
    if tau is not None:
        horizons = [checks.positive("tau", tau), checks.positive("delta", delta) * tau]
    limits_generated_pairs = not ties or censoring != defaults.CENSORED_SIDES
    if limits_generated_pairs and (data is not None or generator):
        raise InputError("ties and censoring limit the package's own generated pairs. Leave them out with other data.")
    if data is not None:
        if generator:
            raise InputError("Give either data or a generator, not both.")
        return _check_on(claim, [as_rows(data, clusters)], horizons)
    if generator is None:
        if tau is None:
            raise InputError("Give pairs to check on, a generator, or tau, the horizon round which to generate data.")
        generator = awkward_pairs(tau, delta, ties, censoring)
    n_datasets = checks.whole_number("n_datasets", n_datasets, 1, 10**5)
    source = np.random.default_rng(as_seed(rng))
    datasets = (as_rows(generator(source, n), clusters) for n in sizes(n_datasets))
    return _check_on(claim, datasets, horizons)


@takes_options_of(_check)
def check_variance(
    functional: UserFunction, variance: Formula, pairs: Any = None, **options: Unpack[CheckKeywords]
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
    functional: UserFunction, formula: Formula, pairs: Any = None, **options: Unpack[CheckKeywords]
) -> Verification:
    """Compare `formula(data)` with `influence(functional, data).values`, row by row. See `check_variance`.

    The values are derivatives in the weights: the influence function at each row, divided by n.
    """
    return _check("influence", functional, formula, pairs, **options)


def assert_variance(functional: UserFunction, formula: Formula, data: Any = None, **options: Any) -> Verification:
    """Run `check_variance`, and raise an AssertionError with its verdict unless the formula passes."""
    __tracebackhide__ = True  # pytest then points at the user's own line
    verification = check_variance(functional, formula, data, **options)
    if not verification.passed:
        raise AssertionError(repr(verification))
    return verification
