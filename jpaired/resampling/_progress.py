"""Progress and time left on standard error."""

import sys
from datetime import timedelta
from time import monotonic
from typing import Self

REDRAW_SECONDS = 0.1
_QUIET_SECONDS = 2.0
_LOG_SECONDS = 15.0
# A first piece of work that takes longer than this did more than compile.
_COMPILE_SECONDS = 30.0


class Progress:
    """One line that a terminal redraws, or a line now and then in a log. A short run stays silent.

    The first piece of work also compiles, so the clock starts again when it ends.
    """

    def __init__(self, label: str | None, total: float) -> None:
        self._label, self._total = label, total
        self._start = self._last = monotonic()
        self._done_at_start = 0.0
        self._shown = False
        self._terminal = sys.stderr is not None and sys.stderr.isatty()

    def update(self, done: float) -> None:
        if self._label is None or not self._done_at_start < done < self._total:
            return
        now = monotonic()
        if self._done_at_start == 0 and now - self._start < _COMPILE_SECONDS:
            self._start, self._last, self._done_at_start = now, now, done
        pause = _QUIET_SECONDS if not self._shown else REDRAW_SECONDS if self._terminal else _LOG_SECONDS
        if now - self._last < pause:
            return
        self._last, self._shown = now, True
        left = timedelta(seconds=round((now - self._start) * (self._total - done) / (done - self._done_at_start)))
        line = f"{self._label}: {done / self._total:.0%} done, about {left} left"
        print(f"\r{line}\x1b[K" if self._terminal else f"{line}\n", end="", file=sys.stderr, flush=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._shown and self._terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
