"""The result of one test."""

import html
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from jpaired._support import strict_json
from jpaired._support.arrays import Floats
from jpaired._support.errors import InputError, warn
from jpaired._support.text import aligned, printable
from jpaired._support.wording import capitalised, figure, percent, pvalue_text, span
from jpaired.options import ALTERNATIVES, Parameters, Question, check_question
from jpaired.results._rule_notes import is_floor, monte_carlo_notes, resolution_notes, rule_notes, warn_of
from jpaired.results.wording import ALTERNATIVE_WORDS, METHOD_NAMES, MeasureWords, method_name
from jpaired.rules import MonteCarloPValue, Rule, counted_pvalue, interval, pvalue, resamples_of, sides_of


class ConfidenceInterval(NamedTuple):
    low: float
    high: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """An estimate with its test and confidence interval. The package makes these; read them by attribute.

    Attributes:
        measure: the name of what is estimated, which is that of its function.
        method: how the p-value and the interval were found.
        standard_error: of the estimate; for a ratio, of its logarithm.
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
        pvalue_error: the Monte Carlo standard error of the p-value; 0 if enumerated, None without resampling.
        n_tilted: the tilted resamples that gave the p-value, besides the plain ones that gave the interval.
        simultaneous: whether the interval and the p-value hold jointly with those of the results beside it.
        null_distribution: the resampled statistics, in the order drawn.
        influence: the derivative of the estimate (of its logarithm, for a ratio) in each pair's case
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
    pvalue_error: float | None = None
    n_tilted: int = 0
    simultaneous: bool = False
    null_distribution: Floats | None = None
    influence: Floats | None = None
    _words: MeasureWords | None = None
    _not_stored: frozenset[str] = frozenset()
    _rule: Rule | None = None
    _intervals: dict[str, ConfidenceInterval] = field(default_factory=dict)

    def interval(self, confidence_level: float | None = None, alternative: str | None = None) -> ConfidenceInterval:
        """Return the interval for another level or side, from the same resamples. None keeps the result's own."""
        question = check_question(
            self.alternative if alternative is None else alternative,
            self.confidence_level if confidence_level is None else confidence_level,
        )
        question = question._replace(alternative=words_of(self).side(question.alternative))
        if question.confidence_level == self.confidence_level:
            return self._intervals[question.alternative]
        if self._rule is None:
            raise InputError(
                f"A result read from JSON has intervals for confidence_level={self.confidence_level:g} only. "
                "Repeat the analysis with its seed for another level."
            )
        warn(resolution_notes(self._rule, question))
        return _interval(self._rule, question)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as strict JSON values, without the two arrays."""
        return strict_json.strict({key: value for key, value in record(self).items() if key not in self._not_stored})

    def _rows(self) -> list[tuple[str, str]]:
        side = "" if self.alternative == "two-sided" else "one-sided "
        how = method_name(self.method)
        if self.n_resamples:
            how += f", all {self.n_resamples:,} swaps" if self.exact else f", {self.n_resamples:,} resamples"
            how += "" if self.exact else f", seed {self.seed}"
            how += f"; p-value from {self.n_tilted:,} tilted resamples" * bool(self.n_tilted)
        side = "simultaneous " * self.simultaneous + side
        error = f"Monte Carlo error {self.pvalue_error:.2g}; " if shows_error(self) else ""
        test = f"{pvalue_shown(self)} ({error}alternative: the true value {claim_of(self)})"
        return [
            ("estimate", figure(self.estimate)),
            ("standard error" + " of log" * words_of(self).logarithmic, figure(self.standard_error)),
            (f"{side}{percent(self.confidence_level)} interval", span(*self.confidence_interval)),
            ("p-value", "n/a" if math.isnan(self.null) else test),
            ("method", how),
            *(("note", note) for note in self.notes),
        ]

    def _heading(self) -> str:
        return f"{printable(words_of(self).title)}, {self.n:,} pairs"

    def __repr__(self) -> str:
        body = [printable(self.description), *aligned(self._rows(), left=2)]
        return "\n  ".join([self._heading(), *body])

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{key}</th><td {left}>{html.escape(text)}</td></tr>" for key, text in self._rows()
        )
        return f"<p><b>{html.escape(self._heading())}</b><br>{html.escape(self.description)}</p><table>{rows}</table>"


_NOT_IN_RECORD = {"confidence_interval", "null_distribution", "influence"}
_PLAIN_FIELDS = [item.name for item in fields(Result) if item.name not in _NOT_IN_RECORD and item.name[0] != "_"]
# Release 0.1.0 stored results without these.
_OPTIONAL_FIELDS = frozenset({"pvalue_error", "n_tilted", "simultaneous"})
_INTERVAL_KEYS = {
    "two-sided": ("two_sided_low", "two_sided_high"),
    "greater": ("lower_bound", "range_high"),
    "less": ("range_low", "upper_bound"),
}


def words_of(result: Result) -> MeasureWords:
    return result._words or MeasureWords(result.measure, result.measure, result.measure)


def result_label(result: Result) -> str:
    """Name a row of a report. An older method goes by its own name, since they all share one measure."""
    name = METHOD_NAMES.get(result.method) or capitalised(words_of(result).short)
    return name if result.delta is None else f"{name}, delta {result.delta:g}"


def claim_of(result: Result) -> str:
    return f"{ALTERNATIVE_WORDS[words_of(result).side(result.alternative)]} {result.null:g}"


def _at_floor(result: Result) -> bool:
    random = bool(result.n_resamples) and not (result.exact or result.n_tilted or words_of(result).older)
    return random and is_floor(result.pvalue, sides_of(result.alternative), result.n_resamples or 0)


def shows_error(result: Result) -> bool:
    """It matters where the p-value is small enough to decide something."""
    return bool(result.pvalue_error) and result.pvalue <= 2 * (1 - result.confidence_level) and not _at_floor(result)


def pvalue_shown(result: Result) -> str:
    text = f"{result.pvalue:.2e}" if result.n_tilted and 0 < result.pvalue < 1e-3 else pvalue_text(result.pvalue)
    return "<= " * _at_floor(result) + text


def record(result: Result) -> dict[str, Any]:
    """Flatten a result into one row of a table."""
    plain = {name: getattr(result, name) for name in _PLAIN_FIELDS} | {"notes": list(result.notes)}
    row = {name: plain.pop(name) for name in ("measure", "method", "estimate", "standard_error")}
    row |= result.confidence_interval._asdict() | {"pvalue": plain.pop("pvalue")}
    for side, keys in _INTERVAL_KEYS.items():
        row |= dict(zip(keys, result._intervals[side], strict=True))
    return row | plain


def records_of(results: Iterable[Result]) -> list[dict[str, Any]]:
    return [record(result) | {"notes": " ".join(result.notes)} for result in results]


def result_from(stored: dict[str, Any], words: MeasureWords) -> Result:
    row = strict_json.restore(stored)
    row["notes"] = tuple(row["notes"])
    absent = _OPTIONAL_FIELDS - row.keys()
    intervals = {side: ConfidenceInterval(row[low], row[high]) for side, (low, high) in _INTERVAL_KEYS.items()}
    return Result(
        **{name: row[name] for name in _PLAIN_FIELDS if name not in absent},
        confidence_interval=intervals[words.side(row["alternative"])],
        _words=words,
        _not_stored=absent,
        _intervals=intervals,
    )


def _interval(rule: Rule, question: Question) -> ConfidenceInterval:
    low, high = interval(rule, question.confidence_level, question.alternative)
    return ConfidenceInterval(low.item(), high.item())


def _read_only(values: Floats) -> Floats:
    values.flags.writeable = False
    return values


def conclude(
    rule: Rule,
    question: Question,
    notes: Iterable[str],
    influence: Floats | None = None,
    *,
    words: MeasureWords,
    precision: float | None = None,
    found: MonteCarloPValue | None = None,
    **details: Any,
) -> Result:
    """Apply a rule for one data set. `found` replaces its p-value, and `details` are further fields of the result."""
    side, sides = words.side(question.alternative), sides_of(question.alternative)
    value = pvalue(rule, side).item() if found is None else found.value
    # The one-sided bounds go first: the resamples that they pick out also serve the two-sided ones.
    intervals = {own: _interval(rule, question._replace(alternative=own)) for own in ALTERNATIVES[::-1]}
    notes = [*notes, *rule_notes(rule, question._replace(alternative=side))]
    if reference := resamples_of(rule):
        found = found or counted_pvalue(value, sides, reference)
        notes += monte_carlo_notes(found, reference, sides, question.confidence_level, precision)
        details |= {"n_resamples": reference.sizes.item(), "exact": reference.exact.item()}
        details["null_distribution"] = _read_only(reference.values[0])
    if found:
        details |= {"pvalue_error": found.error, "n_tilted": found.n_tilted}
    return Result(
        measure=words.name,
        estimate=rule.estimate.item(),
        statistic=rule.statistic().item(),
        pvalue=value,
        confidence_interval=intervals[side],
        null=rule.null,
        notes=tuple(notes),
        influence=None if influence is None else _read_only(influence[0]),
        _words=words,
        _rule=rule,
        _intervals=intervals,
        **question._asdict(),
        **details,
    )


def announce(result: Result) -> Result:
    warn_of(result.notes)
    return result


def parameters_of(result: Result) -> Parameters:
    return Parameters._make(getattr(result, name) for name in Parameters._fields)
