"""Run every measure, for each delta and subgroup."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jpaired._support import checks
from jpaired._support.errors import InputError
from jpaired._support.version import versions
from jpaired.analysis import members_by_group, reference_among
from jpaired.data import Pairs, account_of, observations
from jpaired.data.sorting import medians_of
from jpaired.inference import FittedPairs
from jpaired.measures import PAPERS_MEASURES, all_methods, gather_nulls, idle_note, measure_named
from jpaired.options import Parameters, check_plan, check_question
from jpaired.report._findings import MULTIPLICITY
from jpaired.report._parts import ReportPart, comparisons_of
from jpaired.report._report import Report
from jpaired.report._request import check_analysis
from jpaired.resampling import Rng, as_seed
from jpaired.results import warn_of, words_of


def analyze(
    pairs: Pairs,
    tau: float,
    *,
    delta: float | Sequence[float] = 1.0,
    tau2: float | None = None,
    method: str | Sequence[str] = "permutation",
    n_resamples: int = 9999,
    rng: Rng = None,
    alternative: str = "two-sided",
    confidence_level: float = 0.95,
    null: float = 0.5,
    null_difference: float = 0.0,
    null_ratio: float = 1.0,
    tail: str = "drop",
    transform: str = "identity",
    classical: bool = True,
    by: ArrayLike | None = None,
    progress: bool = False,
    measures: str | Sequence[str] = PAPERS_MEASURES,
    nulls: Mapping[str, float] | None = None,
    precision: float | None = None,
    reference: object = None,
    simultaneous: bool = False,
    title: str | None = None,
    seed: int | None = None,
    input: Mapping[str, Any] | None = None,
) -> Report:
    """Report several measures, for each delta and subgroup, beside the older methods.

    Each result equals that of its own function with the report's seed. A method that the data rule out is left
    out, with the reason in the notes. Options not listed here are those of `rte`.

    Args:
        delta, method: one or several. A measure that has none of the methods is tested by permutation.
        null: for the RTE and the older methods.
        null_difference, null_ratio: for the RMST measures.
        classical: whether to add the older methods.
        by: a subgroup label for each pair; None uses `pairs.groups`, if there are any.
        measures: the names of the measures' functions, such as "hazard_ratio". The default is the paper's three.
        nulls: null values by measure, such as {"hazard_ratio": 1.25}. The default is no effect.
        reference: the subgroup with which the others are compared, as in `compare_groups`.
        simultaneous: add intervals and p-values that hold for all the deltas at once.
        title: the heading of the HTML page.
        seed, input: so that `analyze(pairs, **report.settings)` repeats a run. `seed` stands for `rng`, and `input`,
            which says where the data came from, is only recorded.
    """
    observations(pairs)
    seed, question = as_seed(seed if rng is None else rng), check_question(alternative, confidence_level)
    chosen = [measure_named(name, "measures") for name in dict.fromkeys(checks.one_or_more("measures", measures))]
    names = dict.fromkeys(checks.choice("method", name, all_methods()) for name in checks.one_or_more("method", method))
    plans = [check_plan(name, names, n_resamples, seed, progress, None, precision) for name in names]
    null_options = {"null": null, "null_difference": null_difference, "null_ratio": null_ratio}
    given = gather_nulls(null_options, nulls)
    request = check_analysis(chosen, plans, given, Parameters(tau, delta, tau2, tail, transform), bool(classical))
    subgroups = {} if by is None and pairs.groups is None else members_by_group(pairs, by)
    usable = {label: members for label, members in subgroups.items() if members.sum() > 1}
    if reference is not None and not usable:
        raise InputError("reference must go with subgroups. Give by (--by), or leave it out.")
    base = reference_among(usable, reference) if usable else None
    if simultaneous and len(request.tests) == len({test.measure for test in request.tests}):
        raise InputError("A simultaneous band needs several deltas, and a measure that takes them. Give more deltas.")

    whole = ReportPart(FittedPairs(pairs), question, None).add(request)
    parts = {label: ReportPart(FittedPairs(pairs[own]), question, label).add(request) for label, own in usable.items()}
    in_order = [whole, *(parts[label] for label in sorted(parts))]
    bands = whole.bands(plans) if simultaneous else []
    remarks = [
        *idle_note(request.idle),
        *(note for part in in_order for note in part.remarks()),
        *whole.band_remarks(bands),
    ]
    warn_of(remarks)
    comparisons, compared = comparisons_of(parts, base, request.tests, plans) if base and len(parts) > 1 else ([], [])
    omissions = [note for part in in_order for note in part.omissions(() if part is whole else whole.left_out)]
    omissions += [
        f"Subgroup {label}: Left out, since it has only one pair." for label in subgroups if label not in usable
    ]

    # Options that release 0.1.0 lacked are recorded only where they are used.
    further = {
        "measures": None if (own_names := [own.name for own in chosen]) == list(PAPERS_MEASURES) else own_names,
        "nulls": nulls and {name: given.values[name] for name in nulls},
        "precision": plans[0].precision,
        "reference": None if reference is None else base,
        "simultaneous": bool(simultaneous),
        "title": None if title is None else str(title),
        "input": input,
        "by": by if by is None or isinstance(by, str) else np.asarray(by).tolist(),
    }
    settings = {
        "tau": float(tau),
        "delta": request.deltas,
        "tau2": None if tau2 is None else float(tau2),
        "method": list(names),
        "n_resamples": plans[0].n_resamples,
        "seed": seed,
        **question._asdict(),
        **{name: checks.number(name, value) for name, value in null_options.items()},
        "tail": tail,
        "transform": transform,
        "classical": bool(classical),
        **{name: value for name, value in further.items() if value},
    }
    return Report(
        results=tuple(sorted((own for part in in_order for own in part.results), key=lambda own: words_of(own).older)),
        notes=(*pairs.notes, *remarks, *compared, *omissions, *[MULTIPLICITY] * bool(subgroups)),
        n=len(pairs),
        names=pairs.names,
        reading=account_of(pairs),
        settings=settings,
        versions=versions(),
        pairs=pairs,
        unit=pairs.unit,
        medians=medians_of(pairs),
        data_notes=pairs.notes,
        comparisons=tuple(comparisons),
        simultaneous=tuple(bands),
    )
