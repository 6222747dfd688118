"""The result of one test, and the forms in which it is shown and stored."""

import html
import math
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from jpaired._support import strict_json
from jpaired._support.arrays import Floats
from jpaired._support.errors import InputError
from jpaired._support.notes import Note, notes_from, warn
from jpaired._support.tabular import Printed, Row, flat_row, without_unset
from jpaired._support.wording import aligned, capitalised, figure, indented, interval_name, printable, pvalue_text, span
from jpaired.options import Options, Parameters, sides_of
from jpaired.results.rule_notes import is_floor, resolution_notes
from jpaired.results.rules import Rule, interval
from jpaired.results.words import ALTERNATIVE_WORDS, METHOD_NAMES, MeasureWords, method_name

# The stored names of each interval's two ends.
_INTERVAL_KEYS = {
    "two-sided": ("two_sided_low", "two_sided_high"),
    "greater": ("lower_bound", "range_high"),
    "less": ("range_low", "upper_bound"),
}
# Release 0.1.0 stored results without these.
_OPTIONAL_FIELDS = frozenset({"pvalue_error", "n_tilted", "simultaneous"})
# These are stored only where they hold something.
DESIGN_FIELDS = ("left_over", "worst", "worst_error", "best", "best_error", "n_clusters", "scan1", "scan2")


class ConfidenceInterval(NamedTuple):
    """The lower and the upper confidence limit. A one-sided interval runs to the end of the measure's range."""

    low: float
    high: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Printed):
    """An estimate with its standard error, confidence interval and p-value.

    Every test returns one. Read it by attribute, print it, or take it as a table with `to_frame`.

    Attributes:
        measure: the name of what is estimated, which is that of its function.
        method: how the p-value and the interval were found.
        standard_error: of the estimate; for a ratio, of its logarithm.
        statistic: the studentized distance from `null`; for a binomial method, the number of successes. With
            a worst and a best case it is that of the one that gives the p-value; two-sided, 0 where `null` lies
            between them.
        confidence_interval: for the result's own `alternative` and `confidence_level`.
        n: the number of pairs used.
        n_resamples: how many resamples were used; None without resampling.
        exact: whether every permutation was enumerated.
        seed: pass it as `rng` to repeat the run; None without resampling.
        rmst1, rmst2: the two restricted means, for an RMST result.
        description: what is estimated, in words.
        notes: what a reader of this result should know, each a `Note`.
        group: the subgroup, in a report with subgroups.
        pvalue_error: the Monte Carlo standard error of the p-value; 0 if enumerated, None without resampling.
        n_tilted: the importance-sampled resamples that gave the p-value, besides the plain ones that gave the interval.
        simultaneous: whether the interval and the p-value hold jointly with those of the results beside it.
        left_over: for successive times, the probability that follow-up cannot reach. The estimate gives half of it to
            the worst pair and half to the best.
        worst, best, worst_error, best_error: the estimates with all of it on one of those, and their standard errors.
            Each gives one bound.
        n_clusters: the number of clusters, if there are any.
        scan1, scan2: the time between scans for the first and the second time, if events were spread.
        null_distribution: the resampled statistics, in the order drawn.
        influence: the derivative of the estimate (of its logarithm, for a ratio) in each pair's case
            weight, in input order. The squares sum to the squared standard error; with clusters, add the values within
            each first.

    >>> import jpaired as jp
    >>> result = jp.rte(jp.datasets.load("retinopathy"), tau=60, method="asymptotic")
    >>> low, high = result.confidence_interval
    >>> print(f"{result.estimate:.3f} [{low:.3f}, {high:.3f}], z = {result.statistic:.2f}")
    0.658 [0.601, 0.715], z = 5.43
    >>> print(f"{result.interval(0.9, 'greater').low:.3f}")
    0.621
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
    notes: tuple[Note, ...] = ()
    pvalue_error: float | None = None
    n_tilted: int = 0
    simultaneous: bool = False
    left_over: float | None = None
    worst: float | None = None
    worst_error: float | None = None
    best: float | None = None
    best_error: float | None = None
    n_clusters: int | None = None
    scan1: float | None = None
    scan2: float | None = None
    null_distribution: Floats | None = None
    influence: Floats | None = None
    _words: MeasureWords | None = None
    _not_stored: frozenset[str] = frozenset()
    _rule: Rule | None = None
    _intervals: dict[str, ConfidenceInterval] = field(default_factory=dict)

    def interval(self, confidence_level: float | None = None, alternative: str | None = None) -> ConfidenceInterval:
        """Return the interval for another level or alternative, from the same resamples. None keeps its own."""
        asked = Options(
            alternative=self.alternative if alternative is None else alternative,
            confidence_level=self.confidence_level if confidence_level is None else confidence_level,
        )
        side = words_of(self).side(asked.alternative)
        if asked.confidence_level == self.confidence_level:
            return self._intervals[side]
        if self._rule is None:
            raise InputError(
                f"This result has intervals for confidence_level={self.confidence_level:g} only, since one that was "
                "read from JSON, or is a family's pointwise result, holds no resamples. "
                "Repeat the analysis with its seed and the confidence_level that you want."
            )
        warn(resolution_notes(self._rule, asked.confidence_level, side))
        return interval_of(self._rule, asked.confidence_level, side)

    def _cells(self) -> dict[str, Any]:
        """Return all but the two arrays, with the main figures first."""
        cells = {
            "measure": self.measure,
            "method": self.method,
            "estimate": self.estimate,
            "standard_error": self.standard_error,
            "low": self.confidence_interval.low,
            "high": self.confidence_interval.high,
            "pvalue": self.pvalue,
        }
        for side, (low_key, high_key) in _INTERVAL_KEYS.items():
            cells[low_key] = self._intervals[side].low
            cells[high_key] = self._intervals[side].high
        for name in _PLAIN_FIELDS:
            cells[name] = getattr(self, name)
        return without_unset(cells, *DESIGN_FIELDS)

    def _stored_fields(self) -> dict[str, Any]:
        stored = {name: value for name, value in self._cells().items() if name not in self._not_stored}
        if words_of(self).is_functional:
            stored["functional"] = True
        return stored

    def to_records(self) -> list[Row]:
        return [flat_row(self._cells())]

    def _heading(self) -> str:
        return f"{printable(words_of(self).title)}, {size_text(self)}"

    def _method_text(self) -> str:
        text = method_name(self.method)
        if self.n_resamples and self.exact:
            text += f", all {self.n_resamples:,} swaps"
        elif self.n_resamples:
            text += f", {self.n_resamples:,} resamples, seed {self.seed}"
        if self.n_tilted:
            text += f"; p-value from {self.n_tilted:,} tilted resamples"
        return text

    def _test_text(self) -> str:
        if math.isnan(self.null):
            return "n/a"
        remark = f"alternative: the true value {claim_of(self)}"
        if shows_error(self):
            remark = f"Monte Carlo error {self.pvalue_error:.2g}; {remark}"
        return f"{pvalue_shown(self)} ({remark})"

    def _table(self) -> list[tuple[str, str]]:
        error_label = "standard error of log" if words_of(self).logarithmic else "standard error"
        interval_label = interval_name(self.confidence_level, self.alternative)
        if self.simultaneous:
            interval_label = f"simultaneous {interval_label}"
        return [
            ("estimate", figure(self.estimate)),
            (error_label, figure(self.standard_error)),
            (interval_label, span(*self.confidence_interval)),
            ("p-value", self._test_text()),
            ("method", self._method_text()),
            *(("note", note) for note in self.notes),
        ]

    def _lines(self) -> list[str]:
        return [self._heading(), *indented([self.description, *aligned(self._table(), left=2)])]

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        rows = [f"<tr><th {left}>{label}</th><td {left}>{html.escape(text)}</td></tr>" for label, text in self._table()]
        heading = f"<p><b>{html.escape(self._heading())}</b><br>{html.escape(self.description)}</p>"
        return f"{heading}<table>{''.join(rows)}</table>"


_NOT_PLAIN = ("confidence_interval", "null_distribution", "influence")
_PLAIN_FIELDS = [item.name for item in fields(Result) if item.name not in _NOT_PLAIN and not item.name.startswith("_")]


def result_from(stored: dict[str, Any], words: MeasureWords) -> Result:
    """Undo `to_dict`."""
    cells: dict[str, Any] = dict.fromkeys(DESIGN_FIELDS) | strict_json.restore(stored)
    cells["notes"] = notes_from(stored)
    absent = _OPTIONAL_FIELDS - cells.keys()
    intervals = {side: ConfidenceInterval(cells[low], cells[high]) for side, (low, high) in _INTERVAL_KEYS.items()}
    return Result(
        **{name: cells[name] for name in _PLAIN_FIELDS if name not in absent},
        confidence_interval=intervals[words.side(cells["alternative"])],
        _words=words,
        _not_stored=absent,
        _intervals=intervals,
    )


def interval_of(rule: Rule, confidence_level: float, side: str) -> ConfidenceInterval:
    low, high = interval(rule, confidence_level, side)
    return ConfidenceInterval(low.item(), high.item())


def parameters_of(result: Result) -> Parameters:
    return Parameters._make(getattr(result, name) for name in Parameters._fields)


def words_of(result: Result) -> MeasureWords:
    if result._words is None:
        return MeasureWords(name=result.measure, title=result.measure, short=result.measure)
    return result._words


# How a result is worded, here and in reports.


def result_label(result: Result) -> str:
    """Name a row of a report. An older method goes by its own name, since they all share one measure."""
    words = words_of(result)
    name = METHOD_NAMES.get(result.method, words.short if words.is_functional else capitalised(words.short))
    if result.delta is None:
        return name
    return f"{name}, delta {result.delta:g}"


def size_text(result: Result) -> str:
    if result.n_clusters is None:
        return f"{result.n:,} pairs"
    return f"{result.n:,} pairs in {result.n_clusters:,} clusters"


def claim_of(result: Result) -> str:
    """Word the alternative hypothesis, such as "is above 0.5"."""
    side = words_of(result).side(result.alternative)
    return f"{ALTERNATIVE_WORDS[side]} {result.null:g}"


def at_floor(result: Result) -> bool:
    """Say whether the p-value is only an upper bound."""
    if not result.n_resamples or result.exact or result.n_tilted or words_of(result).older:
        return False
    return is_floor(result.pvalue, sides_of(result.alternative), result.n_resamples)


def shows_error(result: Result) -> bool:
    """The Monte Carlo error matters where the p-value is small enough to decide something."""
    if not result.pvalue_error or at_floor(result):
        return False
    return result.pvalue <= 2 * (1 - result.confidence_level)


def pvalue_shown(result: Result) -> str:
    if at_floor(result):
        return f"<= {pvalue_text(result.pvalue)}"
    if result.n_tilted and 0 < result.pvalue < 1e-3:
        return f"{result.pvalue:.2e}"
    return pvalue_text(result.pvalue)
