"""Worker threads that report progress and stop on Ctrl-C."""

import queue
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from threading import Event
from typing import TypeVar

from jpaired.resampling._progress import REDRAW_SECONDS, Progress

Item = TypeVar("Item")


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
                    ended, running = wait(running, timeout=REDRAW_SECONDS, return_when=FIRST_EXCEPTION)
                    for future in ended:
                        future.result()  # raises a worker's error
                    progress.update(sum(finished))
            finally:
                stop.set()
