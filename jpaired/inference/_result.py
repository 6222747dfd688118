"""The result of one test."""

import html
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from jpaired import _errors, _json
from jpaired._errors import InputError
from jpaired._text import aligned, printable
from jpaired.inference import _rules, _wording
from jpaired.inference._notes import resamples_of, resolution_notes, rule_notes
from jpaired.inference._plan import Question, check_question
from jpaired.inference._reference import Floats


class ConfidenceInterval(NamedTuple):
    low: float
    high: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """An estimate with its test and confidence interval. The package makes these; read them by attribute.

    Attributes:
        measure: "rte", "rmst_difference", "rmst_ratio" or "ratio_probability".
        method: how the p-value and the interval were found.
        standard_error: of the estimate; for the RMST ratio, of its logarithm.
        statistic: the studentized distance from `null`; for a binomial method, the number of successes.
        confidence_interval: for the result's own `alternative` and `confidence_level`.
        n: the number of pairs used.
        n_resamples: how many resamples were used; None without resampling.
        exact: whether every permutation was enumerated.
        seed: pass it as `rng` to repeat the run; None without resampling.
        rmst1, rmst2: the two restricted means, for an RMST result.
        description: what is estimated, in words.
        notes: what a reader of this result should know.
        group: the subgroup, in a report with subgroups.
        null_distribution: the resampled statistics, in the order drawn.
        influence: the derivative of the estimate (of its logarithm, for the RMST ratio) in each pair's case
            weight, in input order. The squares sum to the squared standard error.
    """

    measure: str
    method: str
    estimate: float
    standard_error: float
    statistic: float
    pvalue: float
    confidence_interval: ConfidenceInterval
    confidence_level: float
    alternative: str
    null: float
    n: int
    tau: float | None = None
    tau2: float | None = None
    delta: float | None = None
    tail: str | None = None
    transform: str | None = None
    n_resamples: int | None = None
    exact: bool = False
    seed: int | None = None
    rmst1: float | None = None
    rmst2: float | None = None
    group: str | None = None
    description: str
    notes: tuple[str, ...] = ()
    null_distribution: Floats | None = None
    influence: Floats | None = None
    _rule: _rules.Rule | None = None
    _intervals: dict[str, ConfidenceInterval] = field(default_factory=dict)

    def interval(self, confidence_level: float | None = None, alternative: str | None = None) -> ConfidenceInterval:
        """Return the interval for another level or side, from the same resamples. None keeps the result's own."""
        question = check_question(
            self.alternative if alternative is None else alternative,
            self.confidence_level if confidence_level is None else confidence_level,
        )
        if question.confidence_level == self.confidence_level:
            return self._intervals[question.alternative]
        if self._rule is None:
            raise InputError(
                f"A result read from JSON has intervals for confidence_level={self.confidence_level:g} only. "
                "Repeat the analysis with its seed for another level."
            )
        _errors.warn(resolution_notes(self._rule, question))
        return _interval(self._rule, question)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as strict JSON values, without the two arrays."""
        return _json.strict({**record(self), "notes": list(self.notes)})

    def _rows(self) -> list[tuple[str, str]]:
        side = "" if self.alternative == "two-sided" else "one-sided "
        how = _wording.method_name(self.method)
        if self.n_resamples:
            how += f", all {self.n_resamples:,} swaps" if self.exact else f", {self.n_resamples:,} resamples"
            how += "" if self.exact else f", seed {self.seed}"
        claim = f"the true value {_wording.ALTERNATIVE_WORDS[self.alternative]} {self.null:g}"
        return [
            ("estimate", _wording.figure(self.estimate)),
            ("standard error" + " of log" * (self.measure == "rmst_ratio"), _wording.figure(self.standard_error)),
            (f"{side}{_wording.percent(self.confidence_level)} interval", _wording.span(*self.confidence_interval)),
            ("p-value", f"{_wording.pvalue_text(self.pvalue)} (alternative: {claim})"),
            ("method", how),
            *(("note", note) for note in self.notes),
        ]

    def _heading(self) -> str:
        return f"{_wording.MEASURE_NAMES[self.measure]}, {self.n:,} pairs"

    def __repr__(self) -> str:
        body = [printable(self.description), *aligned(self._rows(), left=2)]
        return "\n  ".join([self._heading(), *body])

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{key}</th><td {left}>{html.escape(text)}</td></tr>" for key, text in self._rows()
        )
        return f"<p><b>{self._heading()}</b><br>{html.escape(self.description)}</p><table>{rows}</table>"


_NOT_IN_RECORD = {"confidence_interval", "notes", "null_distribution", "influence", "_rule", "_intervals"}
_PLAIN_FIELDS = [item.name for item in fields(Result) if item.name not in _NOT_IN_RECORD]
_INTERVAL_KEYS = {
    "two-sided": ("two_sided_low", "two_sided_high"),
    "greater": ("lower_bound", "range_high"),
    "less": ("range_low", "upper_bound"),
}


def result_label(result: Result) -> str:
    """Name a row of a report. An older method goes by its own name, since they all share one measure."""
    name = _wording.METHOD_NAMES.get(result.method) or _wording.SHORT_NAMES[result.measure]
    return name if result.delta is None else f"{name}, delta {result.delta:g}"


def record(result: Result) -> dict[str, Any]:
    """Flatten a result into one row of a table."""
    plain = {name: getattr(result, name) for name in _PLAIN_FIELDS}
    row = {name: plain.pop(name) for name in ("measure", "method", "estimate", "standard_error")}
    row |= result.confidence_interval._asdict() | {"pvalue": plain.pop("pvalue")}
    for alternative, keys in _INTERVAL_KEYS.items():
        row |= dict(zip(keys, result.interval(alternative=alternative), strict=True))
    return row | plain


def from_dict(stored: dict[str, Any]) -> Result:
    row = _json.restore(stored)
    intervals = {side: ConfidenceInterval(row[low], row[high]) for side, (low, high) in _INTERVAL_KEYS.items()}
    return Result(
        **{name: row[name] for name in _PLAIN_FIELDS},
        confidence_interval=intervals[row["alternative"]],
        notes=tuple(row["notes"]),
        _intervals=intervals,
    )


def _interval(rule: _rules.Rule, question: Question) -> ConfidenceInterval:
    low, high = _rules.interval(rule, question.confidence_level, question.alternative)
    return ConfidenceInterval(low.item(), high.item())


def _read_only(values: Floats) -> Floats:
    values.flags.writeable = False
    return values


def conclude(
    rule: _rules.Rule, question: Question, notes: list[str], influence: Floats | None = None, **details: Any
) -> Result:
    """Apply a rule for one data set. `details` are further fields of the result."""
    if reference := resamples_of(rule):
        details |= {"n_resamples": reference.sizes.item(), "exact": reference.exact.item()}
        details["null_distribution"] = _read_only(reference.values[0])
    # The one-sided bounds go first: the resamples that they sort also serve the two-sided ones.
    intervals = {side: _interval(rule, question._replace(alternative=side)) for side in _rules.ALTERNATIVES[::-1]}
    return Result(
        estimate=rule.estimate.item(),
        statistic=rule.statistic().item(),
        pvalue=_rules.pvalue(rule, question.alternative).item(),
        confidence_interval=intervals[question.alternative],
        null=rule.null,
        notes=(*notes, *rule_notes(rule, question)),
        influence=None if influence is None else _read_only(influence[0]),
        _rule=rule,
        _intervals=intervals,
        **question._asdict(),
        **details,
    )


def announce(result: Result) -> Result:
    _errors.warn(result.notes)
    return result
