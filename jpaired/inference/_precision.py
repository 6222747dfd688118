"""More resamples, plain or tilted, until a p-value's Monte Carlo error has the wanted size."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from jpaired._support.arrays import Floats
from jpaired.estimands import ResamplingJob
from jpaired.inference._references import count_swaps, references
from jpaired.inference._run_length import draw_until
from jpaired.inference._tests import Test
from jpaired.inference._tilting import TiltedTail, can_tilt, for_sides, smaller_tail, tilting_pays
from jpaired.options import Options, sides_of
from jpaired.rules import (
    CasesRule,
    MonteCarloPValue,
    Rule,
    StudentizedRule,
    cases_of,
    counted_pvalue,
    deciding_number,
    over_cases,
    pvalue,
    resamples_of,
)
from jpaired.rules.references import ResampledReference


def pvalue_against(rule: StudentizedRule, side: str, reference: ResampledReference) -> MonteCarloPValue:
    value = pvalue(replace(rule, reference=reference), side).item()
    return counted_pvalue(value, sides_of(side), reference)


def _sharpen_one(
    test: Test,
    rule: StudentizedRule,
    options: Options,
    job: ResamplingJob,
    output: int,
    find_gains: Callable[[], Floats],
) -> tuple[StudentizedRule, MonteCarloPValue | None]:
    """Return the rule with as many plain resamples as are of use, and a p-value from tilted ones if it needs them."""
    reference = resamples_of(rule)
    precision = options.precision
    if reference is None or precision is None:
        return rule, None
    judge = partial(pvalue_against, rule, test.measure.words.side(options.alternative))
    sides = options.sides

    pays = tilting_pays(judge(reference), reference.sizes.item(), precision, sides, count_swaps(job).item())
    if test.method == "permutation" and pays:
        gains = find_gains()
        if can_tilt(gains):
            sampler = TiltedTail(job, output, rule.statistic().item(), smaller_tail(rule), gains, options, test.label)
            tail = sampler.estimate(precision)
            if tail is not None:
                return rule, for_sides(tail, sides)

    def redraw(size: int) -> ResampledReference:
        return references(job, replace(options, n_resamples=size), test.label)[output]

    return replace(rule, reference=draw_until(precision, reference, redraw, judge)), None


def sharpen(
    test: Test,
    rule: StudentizedRule | CasesRule,
    options: Options,
    jobs: Sequence[ResamplingJob],
    output: int,
    find_gains: Callable[[], Floats],
) -> tuple[Rule, MonteCarloPValue | None]:
    """`jobs` has one for each case. Only the case that gives the p-value needs more resamples."""
    words = test.measure.words
    number, side = deciding_number(rule, words.side(options.alternative))
    cases = cases_of(rule)
    for_that_side = replace(options, alternative=words.side(side))
    cases[number], tilted = _sharpen_one(test, cases[number], for_that_side, jobs[number], output, find_gains)
    return over_cases(rule.estimate, cases), tilted
