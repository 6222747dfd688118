"""Regression of a measure on covariates, by pseudo-observations."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jpaired._support import checks
from jpaired._support.arrays import Floats
from jpaired._support.errors import InputError, warn
from jpaired._support.version import versions
from jpaired._support.wording import counted, first_few
from jpaired.analysis._design import DesignMatrix, ParsedFormula
from jpaired.analysis._groups import analyses_of
from jpaired.analysis._labels import members_by_group
from jpaired.analysis._least_squares import SANDWICHES, fit_mean, orthonormal
from jpaired.analysis._regression_result import JointTest, Regression, term_words
from jpaired.columns.checked import is_missing, refuse_rows
from jpaired.data import Pairs, account_of, observations
from jpaired.estimands import WHOLE_RANGES, Measure
from jpaired.inference import Test
from jpaired.measures import MEASURES, PAPERS_MEASURES, measure_named, refuse_idle_options
from jpaired.options import Parameters, Plan, Question, check_question
from jpaired.results import Result, conclude
from jpaired.rules import StudentizedRule, StudentReference
from jpaired.rules.scales import SCALES, without_rounding

# Simulations reach down to 30 pairs with three coefficients.
_LEAST_PAIRS, _PAIRS_FOR_A_COEFFICIENT, _LEAST_IN_A_LEVEL = 30, 7, 8


def _covariate(pairs: Pairs, name: str) -> NDArray[Any]:
    if name in (pairs.names[1], "time2"):
        raise InputError(f"{name} is the outcome, so it cannot be a covariate. Take it out of the formula.")
    if name in (pairs.names[0], "time1"):
        cure = "A covariate must be known; take it out of the formula."
        refuse_rows(~pairs.event1, pairs.time1, f"The first time, {name}, is censored", cure)
        return pairs.covariates.get(name, pairs.time1)
    if name not in pairs.covariates:
        known = first_few([repr(own) for own in (*pairs.covariates, "time1")], most=30)
        raise InputError(
            f"There is no covariate {name!r}; there are {known}. Give covariates= to Pairs or read_pairs, and put "
            "a name with spaces or signs in `backticks`."
        )
    return pairs.covariates[name]


def _complete(pairs: Pairs, names: Sequence[str], drop: bool) -> tuple[NDArray[np.bool_], list[str]]:
    gaps = {name: is_missing(_covariate(pairs, name)) for name in names}
    missing = np.any([np.zeros(len(pairs), bool), *gaps.values()], 0)
    if not missing.any():
        return ~missing, []
    problem = f"Covariate {' or '.join(repr(name) for name, own in gaps.items() if own.any())} is missing in row"
    rows = (np.flatnonzero(missing) + 1).tolist()
    if not drop:
        raise InputError(f"{problem} {first_few(rows, most=10)}. Complete the data, or give drop_incomplete=True.")
    return ~missing, [f"Left out as incomplete ({len(rows):,}): {problem} {', '.join(map(str, rows))}."]


def _pseudo_observations(
    pairs: Pairs, measure: Measure, options: Parameters, strata: Mapping[str, NDArray[np.bool_]]
) -> tuple[Floats, list[str]]:
    """Return estimate + n * influence, in one row or in one for each side, and the doubts about those estimates."""
    parts = [replace(measure, estimate=side, scale="identity", kernels=None) for side in measure.sides] or [measure]
    values, notes = np.empty((len(parts), len(pairs))), []
    for label, analysis in analyses_of(pairs, strata).items():
        [result] = analysis.results(
            [Test(measure, options, measure.no_effect)], Plan("asymptotic"), Question("two-sided", 0.95)
        )
        notes += [f"{f'Stratum {label}' if label else 'Without covariates'}: {note}" for note in result.notes]
        for row, part in zip(values, parts, strict=True):
            fit = analysis.fit(part, options)
            row[strata[label]] = fit.estimate + result.n * fit.influence[0]
    return values, notes


class _Coefficients(NamedTuple):
    """`sizes` are the magnitudes against which rounding is judged."""

    names: Sequence[str]
    values: Floats
    contributions: Floats
    errors: Floats
    sizes: Floats


@np.errstate(over="ignore")
def _as_results(
    fitted: _Coefficients, measure: Measure, scale: str, question: Question, details: Mapping[str, Any]
) -> dict[str, Result]:
    """On the log scale, a coefficient is shown as its ratio."""
    inverse, reference = SCALES[scale].inverse, StudentReference(len(fitted.contributions) - len(fitted.names))
    results, what = {}, "The ratio for" if scale == "log" else "The coefficient of"
    for at, name in enumerate(fitted.names):
        estimate, null = inverse(np, fitted.values[[at]]), float(inverse(np, 0.0))
        results[name] = conclude(
            StudentizedRule(
                estimate, fitted.errors[[at]], null, scale, WHOLE_RANGES[scale], reference, fitted.sizes[at]
            ),
            question,
            [],
            fitted.contributions[None, :, at],
            words=term_words(measure.name, name, scale == "log"),
            standard_error=float(fitted.errors[at]),
            description=f"{what} {name} in a regression of the {measure.words.short}.",
            **details,
        )
    return results


def _joint_test(term: str, coefficients: Floats, contributions: Floats, errors: Floats, freedom: int) -> JointTest:
    from scipy.special import fdtrc

    statistic, size = math.nan, len(coefficients)
    if errors.all() and np.linalg.matrix_rank(scaled := contributions / errors, 1e-7) == size:
        statistic = float(coefficients / errors @ np.linalg.solve(scaled.T @ scaled, coefficients / errors)) / size
    return JointTest(term, statistic, size, float(fdtrc(size, freedom, statistic)))


def _size_notes(design: DesignMatrix) -> list[str]:
    (n, width), notes = design.matrix.shape, []
    if n < max(_LEAST_PAIRS, _PAIRS_FOR_A_COEFFICIENT * width):
        notes.append(f"{n} pairs are few for {counted(width, 'coefficient')}, so the intervals may be unreliable.")
    if design.smallest_level and design.smallest_level[0] < _LEAST_IN_A_LEVEL:
        count, factor, level = design.smallest_level
        notes.append(f"Level {level} of {factor} has only {count} pairs, so its intervals may be unreliable.")
    return notes


def regress(
    pairs: Pairs,
    formula: str,
    tau: float,
    *,
    measure: str = PAPERS_MEASURES[0],
    link: str | None = None,
    delta: float = 1.0,
    tau2: float | None = None,
    tail: str = "drop",
    variance: str = "HC3",
    strata: ArrayLike | None = None,
    confidence_level: float = 0.95,
    drop_incomplete: bool = False,
) -> Regression:
    """Fit measure = inverse link(X b) to the pseudo-observations, estimate + n * influence, by least squares.

    Censoring must not depend on the covariates. For the RMST ratio each side is fitted with a log link, and the
    coefficients are the second side's minus the first's.

    Args:
        formula: as in R, such as "age + site * sex", "log(time1)", "`tumour size`" or 'relevel(site, ref="B")'.
            Its names are those of `pairs.covariates`, and time1. Text is a factor.
        link: "identity", for the RTE also "logit", and for the RMST ratio "log". None is the first of these.
        variance: the sandwich: "HC3", "HC2" or "HC0".
        strata: a covariate's name or a label for each pair, where censoring depends on such a factor. The
            pseudo-observations are then worked out within its levels.
        drop_incomplete: leave out, and report, the pairs that lack a covariate.

    >>> from jpaired import datasets
    >>> fit = regress(datasets.load("retinopathy"), "age + laser", tau=60)
    >>> print(f"{fit.terms['age'].estimate:.4f} {fit.terms['age'].standard_error:.4f}")
    0.0058 0.0017
    """
    observations(pairs)
    described, parsed = measure_named(measure), ParsedFormula(formula)
    if not described.links:
        able = ", ".join(name for name, own in MEASURES.items() if own.links)
        raise InputError(f"There is no regression for the {described.words.short}. Choose one of: {able}.")
    link = described.links[0] if link is None else checks.choice("link", link, described.links)
    refuse_idle_options(described, delta=delta, tau2=tau2, tail=tail)
    options, question = described.options(tau, delta, tau2, tail), check_question("two-sided", confidence_level)
    sandwich = checks.choice("variance", variance, SANDWICHES)
    keep, notes = _complete(pairs, [*parsed.columns, *([strata] if isinstance(strata, str) else [])], drop_incomplete)
    members = {"": keep} if strata is None else members_by_group(pairs, strata)
    used = pairs if keep.all() else pairs[keep]

    design = DesignMatrix(parsed, partial(_covariate, used), len(used))
    basis, triangle = orthonormal(design.matrix, design.names)
    outcomes, doubted = _pseudo_observations(
        used, described, options, {label: own[keep] for label, own in members.items() if own[keep].any()}
    )
    *first, (coefficients, contributions) = (fit_mean(basis, triangle, own, link, sandwich) for own in outcomes)
    if first:
        coefficients, contributions = coefficients - first[0][0], contributions - first[0][1]
    sizes = np.linalg.norm(np.linalg.inv(triangle), axis=1) * (np.abs(outcomes).max() if link == "identity" else 1.0)
    errors = without_rounding(np, np.linalg.norm(contributions, axis=0), 1e3 * sizes)
    freedom = len(used) - len(design.names)

    fitted = _Coefficients(design.names, coefficients, contributions, errors, sizes)
    details = {"method": sandwich, "n": len(used), **options._asdict()}
    terms = _as_results(fitted, described, "identity", question, details)
    ratios = {} if link == "identity" else _as_results(fitted, described, "log", question, details)
    notes += [*doubted, *_size_notes(design), *(f"{name}: {note}" for name, own in terms.items() for note in own.notes)]
    warn(notes)
    settings: dict[str, Any] = {
        "formula": formula,
        "tau": options.tau,
        "measure": measure,
        "link": link,
        "delta": float(delta),
    }
    settings |= {"tau2": tau2 and options.tau2, "tail": tail, "variance": sandwich, "drop_incomplete": drop_incomplete}
    settings |= {"confidence_level": question.confidence_level} | (
        {"strata": strata} if isinstance(strata, str) else {}
    )
    return Regression(
        measure=measure,
        formula=formula,
        link=link,
        variance=sandwich,
        n=len(used),
        degrees_of_freedom=freedom,
        unit=pairs.unit,
        terms=terms,
        ratios=ratios,
        tests={
            term: _joint_test(term, coefficients[at], contributions[:, at], errors[at], freedom)
            for term, at in design.terms.items()
        },
        covariance=contributions.T @ contributions,
        names=pairs.names,
        reading=account_of(pairs),
        notes=(*pairs.notes, *notes),
        settings=settings,
        versions=versions(),
        _design=design,
    )
