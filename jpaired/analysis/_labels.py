"""From a label for each pair to the members of each group."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jpaired._support.errors import InputError
from jpaired.columns.checked import MISSING_LABEL, checked_labels
from jpaired.data import Pairs

MAX_GROUPS = 50


def members_by_group(pairs: Pairs, by: ArrayLike | None) -> dict[str, NDArray[np.bool_]]:
    """`by` is the labels, the name of a covariate, or None for `pairs.groups`. Missing labels come last."""
    labels: ArrayLike | None
    if by is None:
        labels = pairs.groups
    elif isinstance(by, str):
        labels = pairs.covariates.get(by)
    else:
        labels = by
    if labels is None:
        raise InputError(
            "by must hold a label for each pair, or name a covariate. To use a column of a file or a frame, give by= "
            "to read_pairs or from_frame."
        )
    names, codes = np.unique(checked_labels("by", labels, len(pairs)).astype(str), return_inverse=True)
    if len(names) > MAX_GROUPS:
        raise InputError(f"There are {len(names):,} subgroups; the limit is {MAX_GROUPS}. Use broader groups for --by.")
    members = {name: codes == code for code, name in enumerate(names.tolist())}
    missing_last = sorted(members, key=lambda name: name == MISSING_LABEL)
    return {name: members[name] for name in missing_last}
