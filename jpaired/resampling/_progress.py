"""Progress and time left on standard error."""

import sys
from time import monotonic
from typing import Any, Self

REDRAW_SECONDS = 0.1
_QUIET_SECONDS = 2.0
_LOG_SECONDS = 15.0
# A first piece of work that takes longer than this did more than compile.
_COMPILE_SECONDS = 30.0
_LINE = "{desc}: {percentage:.0f}% done, about {remaining} left"


class Progress:
    """One line that a terminal or a notebook redraws, or a line now and then in a log. A short run stays silent.

    The first piece of work also compiles, so the clock starts again when it ends.
    """

    def __init__(self, label: str | None, total: float) -> None:
        self._label = label
        self._total = total
        self._start = monotonic()
        self._last = self._start
        self._done_at_start = 0.0
        self._bar: Any = None
        self._shown = False
        self._terminal = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)

    def _pause(self) -> float:
        """Return the seconds that must pass before the next line."""
        if not self._shown:
            return _QUIET_SECONDS
        return REDRAW_SECONDS if self._terminal else _LOG_SECONDS

    def update(self, done: float) -> None:
        if self._label is None or not self._done_at_start < done < self._total:
            return
        now = monotonic()
        if self._done_at_start == 0 and now - self._start < _COMPILE_SECONDS:
            self._start = now
            self._last = now
            self._done_at_start = done
        if now - self._last < self._pause():
            return
        from tqdm import tqdm

        self._last = now
        self._shown = True
        line = tqdm.format_meter(
            done, self._total, now - self._start, prefix=self._label, bar_format=_LINE, initial=self._done_at_start
        )
        if not self._terminal:
            print(line, file=sys.stderr, flush=True)
            return
        if self._bar is None:
            self._bar = tqdm(bar_format="{desc}", desc=line, leave=False, file=sys.stderr)
        self._bar.set_description_str(line)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
