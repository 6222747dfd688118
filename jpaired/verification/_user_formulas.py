"""Checks of a user's own variance formula or influence function, on given or generated data."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypedDict, Unpack

import numpy as np

from jpaired import defaults
from jpaired._support import checks
from jpaired._support.checks import takes_options_of
from jpaired._support.errors import InputError
from jpaired._support.notes import Note
from jpaired._support.wording import counted, in_words
from jpaired.data.pairs import Pairs
from jpaired.estimands.probes import why_not_finite
from jpaired.estimands.tracing import Objection
from jpaired.resampling.draws import Rng, as_seed
from jpaired.verification._influence import UserData, UserFunction, as_rows, pairs_or_data
from jpaired.verification._kinds import kind_of_mismatch
from jpaired.verification._trial import ClaimedFormula, Formula, FormulaTrial, shrink, try_on
from jpaired.verification._verdict import TOLERANCE, Verification

# Few sizes, since JAX compiles for each; small ones first, since they make the clearest counterexamples.
_SIZES = (4, 10, 30)
_CENSORING_CHANCES = (0.0, 0.3, 0.7)
# For each choice of which times are censored: whether the first time, and the second, is always observed.
_ALWAYS_OBSERVED = {"both": (False, False), "second": (True, False), "none": (True, True)}
# Dropping and repeating rows needs new traces, and a fault of that kind shows on almost any data set.
_EVERY_FEW = 5
# Generated data are enough if a third of them give evidence, within these limits. Three reach every level of censoring.
_EVIDENCE_LIMITS = (3, 10)

Generator = Callable[[np.random.Generator, int], Any]


# Generated data.


def _sizes(count: int) -> Iterator[int]:
    return (_SIZES[number * len(_SIZES) // count] for number in range(count))


def _awkward_pairs(tau: float, delta: float, ties: bool, censoring: str) -> Generator:
    """Mix tied and untied data with light and heavy censoring. Tied data have atoms at and past the horizons."""
    censoring = checks.choice("censoring", censoring, _ALWAYS_OBSERVED)
    always_observed = np.array(_ALWAYS_OBSERVED[censoring])[:, None]
    numbers = itertools.count()

    def generate(rng: np.random.Generator, n: int) -> Pairs:
        number = next(numbers)
        if ties and number % 4 != 3:
            time1, time2 = rng.integers(1, 6, (2, n)) / 4
        else:
            time1, time2 = rng.uniform(0, 1.4, (2, n))
        censoring_chance = _CENSORING_CHANCES[number % len(_CENSORING_CHANCES)]
        event1, event2 = (rng.random((2, n)) >= censoring_chance) | always_observed
        return Pairs(tau * time1, delta * tau * time2, event1=event1, event2=event2)

    return generate


# From the comparisons on each data set to a verdict.


def _why_too_little(claim: ClaimedFormula, trials: Sequence[FormulaTrial], n_needed: int) -> str | None:
    """No data set showed a mismatch. Return why that is too little evidence for a pass, or None if it is enough."""
    of_all = f"of {counted(len(trials), 'data set')}"
    lacking = Counter(trial.lacks for trial in trials)
    if lacking["formula"]:
        return (
            f"It is undefined (not finite) on {lacking['formula']} {of_all} on which the estimator has a variance. "
            "Look for 0 / 0; those data come first in `undefined`."
        )
    if lacking["derivative"]:
        return (
            f"The functional's derivative is not finite on {lacking['derivative']} {of_all} on which the estimate and "
            "the formula are. Look for 0 / 0, also in the unused branch of a jnp.where."
        )
    if claim.tolerance >= 1:
        return f"A relative tolerance of {claim.tolerance:g} lets any formula pass, even 0. Give one far below 1."

    # 0 = 0 is no evidence, and the same data twice are no more than once.
    informative = [trial for trial in trials if trial.check is not None and trial.has_variance.any()]
    n_different = len({trial.differentiated.fit.values.tobytes() for trial in informative})
    if n_different >= n_needed:
        return None
    if informative:
        return (
            f"It agrees on only {counted(n_different, 'distinct data set')} with a variance above 0, of {len(trials)} "
            f"tried, and a pass needs {n_needed}. Generate more data sets, or ones that suit the estimator."
        )
    if any(trial.is_swamped for trial in trials):
        return "Rounding swamps the functional's derivatives. If the data lie far from 0, subtract a constant."
    return (
        "The estimator's variance is 0 on every data set, or lost in rounding, so a wrong formula could agree too. "
        "Give data on which the estimate varies; if they lie far from 0, subtract a constant."
    )


def _notes_on(trials: Sequence[FormulaTrial]) -> list[Note]:
    """What was allowed for, and what was skipped."""
    concessions = {trial.concession for trial in trials if trial.check is not None and trial.concession}
    notes = [Note(text, "caveat") for text in sorted(concessions)]
    n_skipped = {
        "rounding swamps the derivatives": sum(trial.is_swamped for trial in trials),
        "the functional is not finite": sum(not (trial.differentiated.is_finite or trial.lacks) for trial in trials),
    }
    for cause, count in n_skipped.items():
        if count:
            notes.append(Note(f"Skipped {counted(count, 'data set')} on which {cause}.", "not_checked"))
    return notes


def _entries_without_variance(defined: Sequence[FormulaTrial]) -> list[Note]:
    varying = {int(entry) for trial in defined for entry in np.flatnonzero(trial.has_variance)}
    n_entries = max(trial.has_variance.size for trial in defined)
    constant = [str(entry) for entry in range(n_entries) if entry not in varying]
    if not constant:
        return []
    text = f"The estimate has no variance at index {in_words(constant)}, so a slip there may not show."
    return [Note(text, "not_checked")]


def _verdict(
    claim: ClaimedFormula, trials: Sequence[FormulaTrial], horizons: Sequence[float], n_needed: int
) -> Verification:
    finite = [trial for trial in trials if trial.differentiated.is_finite]
    if not finite:
        cause = why_not_finite(trials[0].differentiated.function)
        advice = cause or "look for 0 / 0, also in the unused branch of a jnp.where"
        raise InputError(
            f"The functional or its gradient is not finite on any data set, so nothing was checked: {advice}."
        )
    defined = [trial for trial in finite if trial.check is not None]
    unanswered = [trial for trial in finite if trial.check is None and not trial.is_swamped]
    undefined = tuple(trial.rows.data for trial in sorted(unanswered, key=lambda trial: trial.lacks is None))
    failing = [trial for trial in defined if trial.fails]
    reason = None if failing else _why_too_little(claim, trials, n_needed)
    if reason:
        return Verification(checks=(), undefined=undefined, reason=reason)

    notes = _notes_on(trials)
    of_all = f"of {counted(len(trials), 'data set')}"
    if undefined:
        where = "" if failing else ", where the variance is 0"
        text = f"The formula is undefined (not finite) on {len(undefined)} {of_all}{where}. They are in `undefined`."
        notes.append(Note(text, "not_checked"))
    if failing:
        smallest = shrink(claim, failing[0])
        assert smallest.check is not None
        return Verification(
            checks=(smallest.check,),
            notes=(Note(f"The formula is wrong on {len(failing)} {of_all}.", "mismatch"), *notes),
            counterexample=smallest.rows.data,
            clusters=smallest.rows.cluster,
            kind=kind_of_mismatch(claim, defined, horizons),
            undefined=undefined,
        )

    notes += _entries_without_variance(defined)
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


def _check_on(
    claim: ClaimedFormula, datasets: Iterable[UserData], horizons: Sequence[float], n_needed: int
) -> Verification:
    """Return the verdict on these data sets, after checking that the derivative is the functional's influence.

    Those checks may be unable to run on some data sets, such as the smallest. All must have run on one with a variance.
    """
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
            is_established = is_established or trial.has_variance.any()
        elif objection.is_proven:
            return _refused(objection)
        elif unproven is None or not unproven.is_partial:
            unproven = objection
    if unproven is None or is_established:
        return _verdict(claim, trials, horizons, n_needed)
    refusal = _refused(unproven)
    if not (unproven.is_partial and any(trial.fails for trial in trials)):
        return refusal
    # A counterexample is often too small to drop rows from, and must still show its mismatch.
    mismatch = _verdict(claim, trials, horizons, n_needed)
    return replace(mismatch, notes=(*mismatch.notes, Note(str(refusal.reason), "not_checked")))


# The public functions and their options.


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
        return _check_on(claim, [as_rows(data, clusters)], horizons, n_needed=1)
    if generator is None:
        if tau is None:
            raise InputError("Give pairs to check on, a generator, or tau, the horizon round which to generate data.")
        generator = _awkward_pairs(tau, delta, ties, censoring)
    n_datasets = checks.whole_number("n_datasets", n_datasets, 1, 10**5)
    source = np.random.default_rng(as_seed(rng))
    datasets = (as_rows(generator(source, n), clusters) for n in _sizes(n_datasets))
    return _check_on(claim, datasets, horizons, int(np.clip(n_datasets // 3, *_EVIDENCE_LIMITS)))


@takes_options_of(_check)
def check_variance(
    functional: UserFunction, variance: Formula, pairs: Any = None, **options: Unpack[CheckKeywords]
) -> Verification:
    """Return a `Verification` of whether the formula `variance(data)` equals the infinitesimal jackknife variance.

    That is the variance, or the covariance matrix, from `influence(functional, data)`.

    On a mismatch, the result's `counterexample` is a small data set that shows it, and `kind` says what sort it is.
    On too little evidence, the verdict is "cannot be checked", and `reason` says what is lacking.

    Args:
        pairs, data: under either name, the data to check on, as for `influence`. None generates data.
        tau: the horizon or the fixed time of your estimand. Generated pairs have ties, atoms there and heavy censoring.
        delta: generated second times are scaled by this, so that they tie with delta * time1.
        n_datasets: how many data sets to generate. A pass needs at least 3.
        tolerance: the largest relative error that passes.
        ties, censoring: False generates no ties; "second" or "none" limits which times are censored.
        generator: your own, called as generator(numpy_generator, n) for a few sizes n.
        clusters: as for `influence`.

    >>> from jpaired import datasets
    >>> pairs = datasets.load("retinopathy")
    >>> def event_share(pairs, weights):
    ...     return weights @ pairs.event1 / weights.sum()
    >>> def binomial_variance(pairs):
    ...     return pairs.event1.var() / len(pairs)
    >>> check_variance(event_share, binomial_variance, pairs).verdict
    'agree'
    """
    return _check("variance", functional, variance, pairs, **options)


@takes_options_of(_check)
def check_influence(
    functional: UserFunction, formula: Formula, pairs: Any = None, **options: Unpack[CheckKeywords]
) -> Verification:
    """Return a `Verification` of whether `formula(data)` equals `influence(functional, data).values`, row by row.

    The values are derivatives in the weights: the influence function at each row, divided by n. The options are those
    of `check_variance`.

    >>> from jpaired import datasets
    >>> pairs = datasets.load("retinopathy")
    >>> def event_share(pairs, weights):
    ...     return weights @ pairs.event1 / weights.sum()
    >>> check_influence(event_share, lambda pairs: (pairs.event1 - pairs.event1.mean()) / len(pairs), pairs).verdict
    'agree'
    """
    return _check("influence", functional, formula, pairs, **options)


def assert_variance(functional: UserFunction, formula: Formula, data: Any = None, **options: Any) -> Verification:
    """Return the `Verification` of `check_variance` if the formula passes, and otherwise raise an AssertionError.

    >>> from jpaired import datasets
    >>> pairs = datasets.load("retinopathy")
    >>> def event_share(pairs, weights):
    ...     return weights @ pairs.event1 / weights.sum()
    >>> def binomial_variance(pairs):
    ...     return pairs.event1.var() / len(pairs)
    >>> assert_variance(event_share, binomial_variance, pairs).passed
    True
    """
    __tracebackhide__ = True  # pytest then points at the user's own line
    verification = check_variance(functional, formula, data, **options)
    if not verification.passed:
        raise AssertionError(repr(verification))
    return verification
