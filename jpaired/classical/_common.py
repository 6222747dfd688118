"""The checks and the result that all older methods share."""

from typing import Any, NamedTuple

from jpaired._support import checks
from jpaired._support.arrays import Floats
from jpaired._support.errors import warn
from jpaired._support.wording import times
from jpaired.columns.checked import refuse_rows
from jpaired.data import Observations, Pairs, as_one_data_set
from jpaired.measures import OLDER
from jpaired.options import Question, check_question
from jpaired.results import Result, conclude
from jpaired.rules import Rule


class Request(NamedTuple):
    pairs: Pairs
    data: Observations
    delta: float
    null: float
    question: Question


def check_request(pairs: Pairs, delta: float, null: float, alternative: str, confidence_level: float) -> Request:
    data = as_one_data_set(pairs)
    request = Request(
        pairs,
        data,
        checks.positive("delta", delta),
        checks.fraction("null", null),
        check_question(alternative, confidence_level),
    )
    cure = "The older methods need every first time observed; use the RTE or the RMST."
    refuse_rows(~pairs.event1, pairs.time1, f"{pairs.names[0]} is censored", cure)
    return request


def refuse_zero(name: str, values: Floats, needed: str) -> None:
    refuse_rows(values == 0, values, f"{name} is zero", f"This method needs its {needed}; use the RTE or the RMST.")


def finish(
    request: Request,
    rule: Rule,
    standard_error: Floats,
    *,
    inclusive: bool,
    caveat: str,
    doubts: tuple[str, ...] = (),
    **details: Any,
) -> Result:
    """Build the result. The standing caveat is no warning, since it holds for every call."""
    first, second = request.pairs.names
    relation, sign = ("at least", ">=") if inclusive else ("longer than", ">")
    result = conclude(
        rule,
        request.question,
        [f"Estimates P(ratio {sign} delta) {caveat}", *doubts],
        words=OLDER.words,
        standard_error=standard_error.item(),
        delta=request.delta,
        description=f"The probability that {second} is {relation} {times(request.delta, first)}, with no horizon.",
        **{"n": len(request.pairs), **details},
    )
    warn(result.notes[1:])
    return result
