"""Run jobs on several threads, and show their progress on standard error."""

import queue
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from threading import Event
from time import monotonic
from typing import Any, Self, TypeVar

from jpaired._support.wording import printable

Item = TypeVar("Item")
Found = TypeVar("Found")

_REDRAW_SECONDS = 0.1
_QUIET_SECONDS = 2.0
_LOG_SECONDS = 15.0
# A first piece of work that takes longer than this did more than compile.
_COMPILE_SECONDS = 30.0
_OF_ONE_RUN = "{desc}: {percentage:.0f}% done, about {remaining} left"


def run_jobs(work: Callable[[int, Item], None], jobs: Sequence[Item], workers: int, label: str | None) -> None:
    """Call work(worker number, job) for each job. An error or Ctrl-C ends the run after the jobs in hand."""
    with Progress(label, len(jobs)) as progress:
        if min(workers, len(jobs)) <= 1:
            for done, job in enumerate(jobs, 1):
                work(0, job)
                progress.update(done)
            return

        waiting: queue.SimpleQueue[Item] = queue.SimpleQueue()
        for job in jobs:
            waiting.put(job)
        stop = Event()
        finished = [0] * workers

        def drain(worker: int) -> None:
            while not stop.is_set():
                try:
                    job = waiting.get_nowait()
                except queue.Empty:
                    return
                work(worker, job)
                finished[worker] += 1

        with ThreadPoolExecutor(workers, thread_name_prefix="jpaired") as pool:
            try:
                running = {pool.submit(drain, worker) for worker in range(min(workers, len(jobs)))}
                while running:
                    ended, running = wait(running, timeout=_REDRAW_SECONDS, return_when=FIRST_EXCEPTION)
                    for future in ended:
                        future.result()  # raises a worker's error
                    progress.update(sum(finished))
            finally:
                stop.set()


def in_order(work: Callable[[Item], Found], jobs: Sequence[Item], workers: int, label: str | None) -> Iterator[Found]:
    """Yield work(job) for each job in turn. The threads run only a little ahead, so few results are held at a time."""
    waiting = iter(jobs)
    pool = ThreadPoolExecutor(workers, thread_name_prefix="jpaired")
    try:
        with Progress(label, len(jobs)) as progress:
            started = deque(pool.submit(work, job) for job in islice(waiting, 2 * workers))
            for done in range(1, len(jobs) + 1):
                found = started.popleft().result()
                started.extend(pool.submit(work, job) for job in islice(waiting, 1))
                progress.update(done)
                yield found
    finally:
        pool.shutdown(cancel_futures=True)


# The progress line.


class _Line:
    """One line that a terminal or a notebook redraws, or a line now and then in a log. Short work stays silent."""

    def __init__(self) -> None:
        self.start = monotonic()
        self._worked = 0.0
        self._last: float | None = None
        self._bar: Any = None
        self._terminal = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)

    def is_due(self, now: float, worked: float) -> bool:
        """`worked` is the time since the last call, apart from compiling."""
        self._worked += worked
        if self._last is None:
            return self._worked >= _QUIET_SECONDS
        return now - self._last >= (_REDRAW_SECONDS if self._terminal else _LOG_SECONDS)

    def show(self, now: float, text: str) -> None:
        from tqdm import tqdm

        self._last = now
        if not self._terminal:
            print(text, file=sys.stderr, flush=True)
            return
        if self._bar is None:
            self._bar = tqdm(bar_format="{desc}", desc=text, leave=False, file=sys.stderr)
        self._bar.set_description_str(text)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


_shared_line: ContextVar[_Line | None] = ContextVar("shared_line", default=None)
_subject: ContextVar[str | None] = ContextVar("subject", default=None)


@contextmanager
def one_progress_line() -> Iterator[None]:
    """Let all runs within share a line. How many there will be is unknown, so it gives the time so far."""
    if _shared_line.get() is not None:
        yield
        return
    line = _Line()
    token = _shared_line.set(line)
    try:
        yield
    finally:
        _shared_line.reset(token)
        line.close()


@contextmanager
def progress_of(subject: str | None) -> Iterator[None]:
    """Name what the runs within belong to, such as a subgroup."""
    token = _subject.set(subject)
    try:
        yield
    finally:
        _subject.reset(token)


class Progress:
    """The progress of one run. Its first piece of work also compiles, so the clock starts again when that ends."""

    def __init__(self, label: str | None, total: float) -> None:
        subject = _subject.get()
        self._label = label if label is None or subject is None else f"{label}, {subject}"
        self._total = total
        self._start = monotonic()
        self._last = self._start
        self._done_at_start = 0.0
        shared = _shared_line.get()
        self._is_shared = shared is not None
        self._line = _Line() if shared is None else shared

    def _text(self, label: str, done: float, now: float) -> str:
        from tqdm import tqdm

        elapsed = now - self._start
        layout = _OF_ONE_RUN
        if self._is_shared:
            layout = f"{{desc}}: {tqdm.format_interval(now - self._line.start)} so far"
            if elapsed >= _QUIET_SECONDS:
                layout += ", about {remaining} left in this step"
        return str(
            tqdm.format_meter(
                done, self._total, elapsed, prefix=printable(label), bar_format=layout, initial=self._done_at_start
            )
        )

    def update(self, done: float) -> None:
        if self._label is None or not self._done_at_start < done < self._total:
            return
        now = monotonic()
        if self._done_at_start == 0 and now - self._start < _COMPILE_SECONDS:
            self._start = now
            self._last = now
            self._done_at_start = done
        if self._line.is_due(now, worked=now - self._last):
            self._line.show(now, self._text(self._label, done, now))
        self._last = now

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if not self._is_shared:
            self._line.close()
