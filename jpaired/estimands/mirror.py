"""The pairs followed by their mirror images, in which the two times are exchanged.

On these rows a permutation is a vector of weights. At equal weights they show a functional's value of no effect,
whether permutations are valid for it, and whether it has a kink there.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import Floats
from jpaired._support.errors import InputError
from jpaired._support.notes import Note
from jpaired._support.wording import first_few
from jpaired.data.pairs import Pairs, changed, observations, with_mirror_images
from jpaired.estimands.autodiff import BoundFunction, at_no_effect, value_and_gradient
from jpaired.estimands.fit import Fit
from jpaired.results.scales import ROUNDING, without_rounding


def check_sides(pairs: Pairs, sides: Mapping[str, str]) -> None:
    for first, second in sides.items():
        for name in (first, second):
            if name not in pairs.covariates:
                offered = first_few([repr(known) for known in pairs.covariates], most=30) or "none"
                raise InputError(f"sides names {name!r}, which is no covariate of these pairs. They have: {offered}.")
        if pairs.covariates[first].dtype != pairs.covariates[second].dtype:
            raise InputError(
                f"{first!r} and {second!r} cannot change sides, since only one is text. Give them one type."
            )


def mirrored_covariates(covariates: Mapping[str, NDArray[Any]], sides: Mapping[str, str]) -> dict[str, NDArray[Any]]:
    other_side = {**sides, **{second: first for first, second in sides.items()}}
    mirrored = {}
    for name, values in covariates.items():
        mirrored[name] = np.concatenate([values, covariates[other_side.get(name, name)]], -1)
    return mirrored


def with_images(pairs: Pairs, delta: float, sides: Mapping[str, str]) -> Pairs:
    twice = pairs[np.tile(np.arange(len(pairs)), 2)]
    times = with_mirror_images(observations(pairs), delta)
    return changed(twice, **times._asdict(), covariates=mirrored_covariates(pairs.covariates, sides))


# What a functional's gradient on these rows shows.

# Where swaps give less than this share of the variance, they clearly miss part of what the standard error estimates.
_LEAST_SWAPPED_SHARE = 0.95
# No effect in a difference, a probability and a ratio.
_PLAIN_NULLS = (0.0, 0.5, 1.0)
# Over a change of the weights this small, a smooth function's gradient changes by about as little.
_SMALL_EFFECT = 1e-4
_MOST_CHANGE_OF_GRADIENT = 0.05
_N_EFFECTS = 3
# A functional may work in single precision, and then rounds by up to this share.
_FLOAT32 = 1e-5

KINK_NOTE = Note(
    "This functional has a kink or a flat turn at no effect, as an absolute value, a maximum or a square has. It does "
    "not change smoothly through that value when the two times change sides, so there is no interval, and only the "
    "permutation test of no effect holds. The bootstrap and the normal law fail near a kink too. For intervals, "
    "return the signed contrasts that it is made of as a vector or a dict: infer then tests them jointly.",
    "kink",
)


class SwapVerdict(NamedTuple):
    """What swaps mean for one functional on one data set.

    `centre` is the value at equal weights on the pairs and their images, or NaN where `fault` rules swaps out.

    Attributes:
        is_constant: whether the centre stays the same as the pairs' weights change.
        is_plain: whether it is also 0, 1/2 or 1, whatever the covariates.
    """

    centre: float = math.nan
    is_constant: bool = False
    is_plain: bool = False
    has_kink: bool = False
    fault: str | None = None

    def notes_on_default_null(self) -> list[Note]:
        if self.is_plain:
            return []
        why = "it depends on the data"
        if self.is_constant and self.centre not in _PLAIN_NULLS:
            why = "it is not 0, 1/2 or 1"
        text = (
            f"The default null, {self.centre:.4g}, is not a plain value of no effect: {why}, so the p-value may be "
            "wrong. If a covariate belongs to one side, name it in sides=. If the functional has a threshold, make "
            "that its parameter delta and give delta=. Or else give null=, or nulls= in a report or a simulation."
        )
        return [Note(text, "doubtful_null")]


def _fault_at_weight_zero(mirrored: BoundFunction, estimate: float, size: float) -> str | None:
    unswapped, _ = value_and_gradient(mirrored, np.concatenate([mirrored.real, ~mirrored.real], -1))
    if not np.isfinite(unswapped).all():
        return "it is not finite where rows have weight 0 (guard each division with jnp.where, against 0 / 0)"
    if not np.isclose(unswapped, estimate, rtol=_FLOAT32, atol=_FLOAT32 * size).all():
        return "rows of weight 0 change it (divide by weights.sum(), not by a fixed n)"
    return None


def _gradients_near_no_effect(mirrored: BoundFunction) -> Floats:
    """Give the weights a few small effects, each followed by its mirror image."""
    gradients = []
    for shift in _SMALL_EFFECT * np.random.default_rng(0).standard_normal((_N_EFFECTS, *mirrored.real.shape)):
        for sign in (+1, -1):
            weights = np.concatenate([1 + sign * shift, 1 - sign * shift], -1) / 2
            _, [gradient] = value_and_gradient(mirrored, weights)
            gradients.append(gradient)
    return np.array(gradients)


def _differ(gradients: Floats, noise: float) -> bool:
    """A contrast changes sign under the mirror image, and so keeps its slope. An absolute value does the opposite.

    Only small effects can tell the two apart: over large ones, a ratio or a relative gain changes its slope too.
    """
    changes = np.sum((gradients - gradients.mean(0)) ** 2)
    return bool(changes > _MOST_CHANGE_OF_GRADIENT**2 * np.sum(gradients**2) + len(gradients) * noise)


def _variances(gradient: Floats) -> tuple[float, float]:
    """Return the variance that swaps give, and that with which the centre moves with the data."""
    of_pairs, of_images = gradient.reshape(2, -1)
    return np.sum((of_pairs - of_images) ** 2) / 4, np.sum((of_pairs + of_images) ** 2) / 4


def _is_plain_value(centre: float, size: float) -> bool:
    return any(math.isclose(centre, plain, rel_tol=_FLOAT32, abs_tol=_FLOAT32 * size) for plain in _PLAIN_NULLS)


def _moves_with_covariates(pairs: Pairs, bind_mirrored: Callable[[Pairs], BoundFunction], centre: float) -> bool:
    """Two covariates that differ by a constant can give a plain centre by chance. Redrawn separately, they do not."""
    if not pairs.covariates:
        return False
    generator = np.random.default_rng(0)
    redrawn = {name: generator.choice(values, len(pairs)) for name, values in pairs.covariates.items()}
    try:
        [moved], _ = at_no_effect(bind_mirrored(changed(pairs, covariates=redrawn)))
    except Exception:  # the functional may refuse covariates that do not fit together, which shows nothing
        return False
    return bool(abs(moved - centre) > 1e-6)


def _no_contrast(pairs: Pairs) -> str:
    fault = "it is no contrast: its influence does not change sign when the two times change sides"
    hints = ["if it has a threshold, make that its parameter delta and give its value as delta="]
    if pairs.covariates:
        hints.insert(0, "if a covariate belongs to one side, name it in sides=")
    return f"{fault} ({'; '.join(hints)})"


@np.errstate(all="ignore")  # about pairs that the user never made
def judge_swaps(pairs: Pairs, bind_mirrored: Callable[[Pairs], BoundFunction], fit: Fit) -> SwapVerdict:
    """Find a functional's value of no effect, whether it has a kink there, and whether swaps are valid for it."""
    size = float(np.max(fit.size))
    try:
        mirrored = bind_mirrored(pairs)
    except Exception as error:  # the user's code may refuse such data in any way
        return SwapVerdict(
            fault=f"it fails on the pairs together with their mirror images ({error}); take every array from its pairs"
        )

    [centre], [gradient] = at_no_effect(mirrored)
    noise = (ROUNDING * max(abs(centre), size)) ** 2
    nearby = _gradients_near_no_effect(mirrored)
    is_flat = fit.standard_error.item() > 0 and bool(np.sum(nearby**2) <= noise)
    has_kink = is_flat or _differ(nearby, noise)
    if has_kink:  # the gradient on the kink itself is a convention
        gradient = max(nearby, key=lambda gradient: gradient @ gradient)
    of_swaps, of_centre = _variances(gradient)
    whole_variance = of_swaps + of_centre
    fault = _fault_at_weight_zero(mirrored, fit.estimate.item(), size)
    if fault is None and not of_swaps >= _LEAST_SWAPPED_SHARE * whole_variance - noise:
        fault = _no_contrast(pairs)
    if fault:
        return SwapVerdict(fault=fault, has_kink=has_kink)

    centre = float(f"{without_rounding(np, centre, size):.12g}")
    negligible_share = (100 * _SMALL_EFFECT) ** 2 if has_kink else 1e-12
    is_constant = bool(of_centre <= negligible_share * whole_variance + noise)
    is_plain = is_constant and _is_plain_value(centre, size)
    if is_plain and round(centre, 1) != 0:
        is_plain = not _moves_with_covariates(pairs, bind_mirrored, centre)
    return SwapVerdict(centre=centre, is_constant=is_constant, is_plain=is_plain, has_kink=has_kink)
