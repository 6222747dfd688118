"""Compile the later parts of an analysis on other cores, while the first part runs."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jpaired.data import Pairs

# For more pairs, a trial run costs more than it saves.
_MOST_PAIRS = 1000
_MOST_IN_HASTE = 10**6  # resamples


@contextmanager
def compiling_ahead(pairs: Pairs, tau: float, keywords: dict[str, Any]) -> Iterator[None]:
    """Run those parts of `analyze` with hardly any resamples. Their results and errors are dropped."""
    import jpaired
    from jpaired.resampling import compile_in_haste

    if len(pairs) > _MOST_PAIRS:
        yield
        return
    if keywords["n_resamples"] <= _MOST_IN_HASTE:
        compile_in_haste()
    analyze = jpaired.analyze  # imports stay in this thread
    _, *later = keywords["measures"]
    brief: dict[str, Any] = {
        "measures": later,
        "n_resamples": 2,
        "precision": None,
        "classical": False,
        "progress": False,
    }
    with ThreadPoolExecutor(2, thread_name_prefix="jpaired-ahead") as pool:
        if later:
            pool.submit(analyze, pairs, tau, **keywords | brief)
        if keywords["classical"]:
            pool.submit(jpaired.classical.kernel_kaplan_meier, pairs, n_resamples=2)
        yield
