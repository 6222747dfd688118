"""What the example files hold, and where they come from."""

from importlib import resources
from typing import NamedTuple

from jpaired._support import checks
from jpaired.data import Pairs, changed, read_pairs


class Example(NamedTuple):
    """An example's horizon, the names of its two times, what they are, and its source."""

    tau: float
    names: tuple[str, str]
    description: str
    credit: str


_EXAMPLES = {
    "bladder": Example(
        9.0,
        ("first gap", "second gap"),
        "Months to the first recurrence of a bladder tumour (first gap), and from there to the second (second gap).",
        "VA bladder tumour trial (Byar 1980; Wei, Lin, Weissfeld 1989), derived from bladder2 in R's survival 3.5-3.",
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
}
_COVARIATES = {"retinopathy": ("age", "type", "laser")}
_UNITS = {"bladder": "months", "retinopathy": "months", "leukemia": "weeks"}
NAMES = tuple(_EXAMPLES)


def info(name: str) -> Example:
    """Describe an example.

    >>> info("bladder").tau
    9.0
    """
    return _EXAMPLES[checks.choice("The example's name", name, NAMES)]


def load(name: str, *, by: str | None = None) -> Pairs:
    """Load "bladder", "retinopathy" or "leukemia". `by` names a subgroup column, such as retinopathy's "type".

    Retinopathy carries the covariates age, type (of diabetes) and laser.
    """
    example = info(name)
    with (resources.files(__package__) / f"{name}.csv").open("rb") as file:
        pairs = read_pairs(file, by=by, covariates=_COVARIATES.get(name))
    reading = [f"Example '{name}'. {example.description}", f"Source: {example.credit}"]
    return changed(pairs, names=example.names, reading=reading, notes=(), unit=_UNITS[name])
