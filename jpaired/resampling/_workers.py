"""Worker threads that report progress and stop on Ctrl-C."""

import queue
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from datetime import timedelta
from threading import Event
from typing import Self, TypeVar

Job = TypeVar("Job")

_QUIET_SECONDS = 2.0
_LOG_SECONDS = 15.0
_POLL_SECONDS = 0.1


class Progress:
    """Progress and time left on standard error: one line that a terminal redraws, or a line now and then in a log.

    A short run stays silent.
    """

    def __init__(self, label: str | None, total: float) -> None:
        self._label, self._total = label, total
        self._start = self._last = time.monotonic()
        self._shown = False
        self._terminal = sys.stderr is not None and sys.stderr.isatty()

    def update(self, done: float) -> None:
        now = time.monotonic()
        pause = _QUIET_SECONDS if not self._shown else _POLL_SECONDS if self._terminal else _LOG_SECONDS
        if self._label is None or not 0 < done < self._total or now - self._last < pause:
            return
        self._last, self._shown = now, True
        left = timedelta(seconds=round((now - self._start) * (self._total - done) / done))
        line = f"{self._label}: {done / self._total:.0%} done, about {left} left"
        print(f"\r{line}\x1b[K" if self._terminal else f"{line}\n", end="", file=sys.stderr, flush=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._shown and self._terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def run_jobs(work: Callable[[int, Job], None], jobs: Sequence[Job], workers: int, label: str | None) -> None:
    """Call work(worker number, job) for each job. An error or Ctrl-C ends the run after the jobs in hand."""
    with Progress(label, len(jobs)) as progress:
        if min(workers, len(jobs)) <= 1:
            for done, job in enumerate(jobs, 1):
                work(0, job)
                progress.update(done)
            return

        waiting: queue.SimpleQueue[Job] = queue.SimpleQueue()
        for job in jobs:
            waiting.put(job)
        stop, finished = Event(), [0] * workers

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
                    ended, running = wait(running, _POLL_SECONDS, FIRST_EXCEPTION)
                    for future in ended:
                        future.result()
                    progress.update(sum(finished))
            finally:
                stop.set()
