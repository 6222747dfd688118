"""The pairs followed by their mirror images, on which swaps are weights."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jpaired._support.errors import InputError
from jpaired._support.wording import first_few
from jpaired.data import Pairs, changed, observations, with_mirror_images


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
