"""What the example files hold, and where they come from."""

from importlib import resources
from typing import NamedTuple

from jpaired._support import checks
from jpaired.data.pairs import Pairs, changed, read_pairs


class Example(NamedTuple):
    """An example's horizon `tau`, the `names` of its two times, its `description`, and the `credit` for its data.

    >>> info("leukemia").names
    ('placebo time', '6-MP time')
    """

    tau: float
    names: tuple[str, str]
    description: str
    credit: str


_BLADDER_CREDIT = (
    "VA bladder tumour trial (Byar 1980; Wei, Lin, Weissfeld 1989), derived from bladder2 in R's survival 3.5-3."
)
_EXAMPLES = {
    "bladder": Example(
        9.0,
        ("first gap", "second gap"),
        "Months to the first recurrence of a bladder tumour (first gap), and from there to the second (second gap). "
        "These are 46 of 85 patients, selected by an early first recurrence, which biases any comparison. The "
        "example bladder_cohort has them all.",
        _BLADDER_CREDIT,
    ),
    "retinopathy": Example(
        60.0,
        ("untreated-eye time", "treated-eye time"),
        "Months to vision loss in each patient's untreated eye and laser-treated eye.",
        "Diabetic Retinopathy Study (Huster, Brookmeyer, Self 1989), "
        "from diabetic and retinopathy in R's survival 3.5-3.",
    ),
    "leukemia": Example(
        15.0,
        ("placebo time", "6-MP time"),
        "Remission time in matched pairs of patients, on placebo and on 6-mercaptopurine (6-MP).",
        "Freireich et al. 1963, from drug6mp in R's KMsurv 0.1-5.",
    ),
    "bladder_cohort": Example(
        9.0,
        ("first gap", "second gap"),
        "Months to the first recurrence of a bladder tumour (first gap), and from there to the second (second gap), "
        "for the whole cohort.",
        _BLADDER_CREDIT,
    ),
}
_COVARIATES = {"retinopathy": ("age", "type", "laser")}
_UNITS = {"bladder": "months", "retinopathy": "months", "leukemia": "weeks", "bladder_cohort": "months"}
_SUCCESSIVE = ("bladder_cohort",)
NAMES = tuple(_EXAMPLES)


def info(name: str) -> Example:
    """Return the `Example` record of one of `NAMES`.

    >>> info("retinopathy").tau
    60.0
    """
    return _EXAMPLES[checks.choice("The example's name", name, NAMES)]


def load(name: str, *, by: str | None = None) -> Pairs:
    """Return the pairs of one of `NAMES`. `by` names a subgroup column, such as retinopathy's "type".

    Retinopathy carries the covariates age, type (of diabetes) and laser. The times of "bladder_cohort" are successive.

    >>> load("leukemia")
    <Pairs: 21 pairs; placebo time: 21 events, 0 censored; 6-MP time: 9 events, 12 censored>
    """
    example = info(name)
    with (resources.files(__package__) / f"{name}.csv").open("rb") as file:
        pairs = read_pairs(file, by=by, covariates=_COVARIATES.get(name), successive=name in _SUCCESSIVE)
    reading = [f"Example '{name}'. {example.description}", f"Source: {example.credit}"]
    return changed(pairs, names=example.names, reading=reading, notes=(), unit=_UNITS[name])
