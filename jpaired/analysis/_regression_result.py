"""The result of a regression."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from jpaired._support import strict_json
from jpaired._support.arrays import Floats
from jpaired._support.errors import InputError, warn
from jpaired._support.record import Record, frame_of
from jpaired._support.text import ShownAsText, aligned, printable, to_csv
from jpaired._support.wording import counted, figure, percent, pvalue_text, span
from jpaired.analysis._design import DesignMatrix
from jpaired.analysis._expressions import Lookup
from jpaired.columns.checked import checked_covariate, columns_of, is_missing, refuse_rows
from jpaired.measures import MEASURES
from jpaired.options import Parameters
from jpaired.results import Result, parameters_of, result_from
from jpaired.results.wording import MeasureWords
from jpaired.rules import StudentReference
from jpaired.rules.scales import SCALES

SCHEMA = 1
_PLAIN = ("measure", "formula", "link", "variance", "n", "degrees_of_freedom", "unit")
_LISTS = ("names", "reading", "notes")


@dataclass(frozen=True)
class JointTest(Record):
    """Wald's test that all of a term's coefficients are 0, as an F statistic."""

    term: str
    statistic: float
    degrees_of_freedom: int
    pvalue: float


@dataclass(frozen=True)
class Prediction(Record):
    """The measure itself at some covariates, with its two-sided interval."""

    estimate: float
    low: float
    high: float


def term_words(measure: str, name: str, as_ratio: bool) -> MeasureWords:
    return MeasureWords(measure, f"{'Ratio for' if as_ratio else 'Term'} {name}", name, logarithmic=as_ratio)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Regression(ShownAsText):
    """A regression on pseudo-observations, from `regress` or `Regression.from_json`.

    Attributes:
        terms: a `Result` for each coefficient, on the link's scale, under R's name for it.
        ratios: with a logit or log link, the same as odds ratios or ratios.
        tests: a `JointTest` for each of the formula's terms, such as a factor with all its levels.
        covariance: of the coefficients.
        degrees_of_freedom: of Student's t, n minus the number of coefficients.
    """

    measure: str
    formula: str
    link: str
    variance: str
    n: int
    degrees_of_freedom: int
    unit: str | None
    terms: Mapping[str, Result]
    ratios: Mapping[str, Result]
    tests: Mapping[str, JointTest]
    covariance: Floats
    names: tuple[str, str]
    reading: tuple[str, ...]
    notes: tuple[str, ...]
    settings: Mapping[str, Any]
    versions: Mapping[str, str]
    _design: DesignMatrix | None = None

    def predict(self, covariates: Any = None) -> list[Prediction]:
        """Predict the measure for each row of a dict of columns or a frame. None takes the pairs of the fit."""
        if self._design is None:
            raise InputError("A regression that was read from JSON cannot predict. Repeat it with its settings.")
        matrix = self._design.matrix if covariates is None else self._design.matrix_for(*_lookup(covariates))
        level, inverse = self.settings["confidence_level"], SCALES[self.link].inverse
        linear = matrix @ [term.estimate for term in self.terms.values()]
        errors = np.sqrt(np.maximum(np.sum(matrix @ self.covariance * matrix, -1), 0))
        reach = StudentReference(self.degrees_of_freedom).critical((1 - level) / 2, +1) * errors
        found, measure = inverse(np, np.stack([linear, linear - reach, linear + reach], -1)), MEASURES[self.measure]
        least, most = measure.limits_for(Parameters(self.settings["tau"]))
        if outside := int(np.sum((found[:, 0] < least) | (found[:, 0] > most))):
            warn([f"The model fails in {counted(outside, 'row')}, where it leaves the measure's range."])
        return [Prediction(*row) for row in found.tolist()]

    def to_records(self) -> list[dict[str, Any]]:
        """Return the coefficient table, with a row for each coefficient."""
        rows = []
        for name, term in self.terms.items():
            row = {"term": name, "estimate": term.estimate, "standard_error": term.standard_error}
            row |= term.confidence_interval._asdict() | {"statistic": term.statistic, "pvalue": term.pvalue}
            if ratio := self.ratios.get(name):
                row |= dict(
                    zip(("ratio", "ratio_low", "ratio_high"), (ratio.estimate, *ratio.confidence_interval), strict=True)
                )
            rows.append(row | {"measure": self.measure, "link": self.link, "n": self.n})
        return rows

    def to_frame(self) -> Any:
        """Return the records as a pandas data frame."""
        return frame_of(self.to_records())

    def to_csv(self) -> str:
        return to_csv(self.to_records())

    def to_dict(self) -> dict[str, Any]:
        """Return the regression as strict JSON values."""
        return {
            "schema": SCHEMA,
            **{name: getattr(self, name) for name in _PLAIN},
            **{
                part: {name: own.to_dict() for name, own in getattr(self, part).items()} for part in ("terms", "ratios")
            },
            "tests": [strict_json.strict(test) for test in self.tests.values()],
            "covariance": self.covariance.tolist(),
            **{name: list(getattr(self, name)) for name in _LISTS},
            "settings": strict_json.strict(self.settings),
            "versions": dict(self.versions),
        }

    def to_json(self) -> str:
        return strict_json.dumps(self.to_dict())

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Read the text that `to_json` or `jpaired regress --format json` gave."""
        stored = strict_json.loads(text, "The regression", SCHEMA)
        try:
            parts: dict[str, Any] = {name: stored[name] for name in (*_PLAIN, "versions")} | {
                name: tuple(stored[name]) for name in _LISTS
            }
            for part in ("terms", "ratios"):
                words = partial(term_words, stored["measure"], as_ratio=part == "ratios")
                parts[part] = {name: result_from(own, words(name)) for name, own in stored[part].items()}
            tests = {test["term"]: JointTest(**strict_json.restore(test)) for test in stored["tests"]}
            return cls(
                **parts,
                tests=tests,
                covariance=np.array(stored["covariance"]),
                settings=strict_json.restore(stored["settings"]),
            )
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"The JSON is no complete regression ({error!r}). Use the file as jpaired wrote it."
            ) from None

    def __repr__(self) -> str:
        return "\n".join([regression_text(self), *(printable(f"Note: {note}") for note in self.notes)])


def _lookup(covariates: Any) -> tuple[Lookup, int]:
    columns = {name: own if np.ndim(own) else [own] for name, own in columns_of(covariates)}
    n = max(map(len, columns.values()), default=0)

    def lookup(name: str) -> NDArray[Any]:
        if name not in columns:
            raise InputError(f"The new data lack {name!r}. Give a column for each covariate of the formula.")
        values = checked_covariate(name, list(columns[name]) * n if len(columns[name]) == 1 else columns[name], n)
        refuse_rows(is_missing(values), values, f"{name} is missing", "Complete those rows.")
        return values

    return lookup, n


def ratio_name(fit: Regression) -> str:
    return "odds ratio" if fit.link == "logit" else "ratio"


def regression_heading(fit: Regression) -> list[str]:
    measure, first = MEASURES[fit.measure], next(iter(fit.terms.values()))
    return [
        f"{measure.title} on {fit.formula}, {fit.n:,} pairs",
        measure.describe(fit.names, parameters_of(first), fit.unit),
        f"Least squares on pseudo-observations, with the {fit.link} link, the {fit.variance} sandwich variance and "
        f"Student's t on {fit.degrees_of_freedom:,} degrees of freedom.",
    ]


def coefficient_rows(fit: Regression) -> list[list[str]]:
    interval = f"{percent(fit.settings['confidence_level'])} interval"
    rows = [
        ["term", "estimate", "standard error", interval, "p-value", *[ratio_name(fit), interval] * bool(fit.ratios)]
    ]
    for name, term in fit.terms.items():
        rows.append(
            [
                name,
                figure(term.estimate),
                figure(term.standard_error),
                span(*term.confidence_interval),
                pvalue_text(term.pvalue),
            ]
        )
        if ratio := fit.ratios.get(name):
            rows[-1] += [figure(ratio.estimate), span(*ratio.confidence_interval)]
    return rows


def joint_test_rows(fit: Regression) -> list[list[str]]:
    rows = (
        [own.term, f"{own.statistic:.3f}", str(own.degrees_of_freedom), pvalue_text(own.pvalue)]
        for own in fit.tests.values()
    )
    return [["joint test", "F", "df", "p-value"], *rows]


def regression_text(fit: Regression) -> str:
    tables = [*aligned(coefficient_rows(fit)), *(["", *aligned(joint_test_rows(fit))] if fit.tests else [])]
    return "\n  ".join([*map(printable, regression_heading(fit)), "", *tables]).replace("\n  \n", "\n\n")
