"""Run a study's scenarios, here or on an executor, and store each as it ends."""

import os
from collections.abc import Generator
from concurrent.futures import Executor, as_completed
from contextlib import closing
from pathlib import Path
from typing import Any

from jpaired._support.errors import InputError
from jpaired._support.version import __version__, versions
from jpaired.resampling import Progress
from jpaired.simulation import _folder
from jpaired.simulation._coverage import Coverage, measure_coverage
from jpaired.simulation._study import Study, StudyTask, tasks_of


def _cost(task: StudyTask) -> float:
    """Guess a scenario's share of the time."""
    return (task.scenario.n + 20) * len(task.options.measures) ** 2


def _run(task: StudyTask) -> tuple[list[Coverage], dict[str, str]]:
    """Return the records, and the versions on the machine that made them."""
    return measure_coverage(task.scenario, task.options), versions()


def _finished(tasks: dict[int, StudyTask], executor: Executor | None) -> Generator[tuple[int, Any]]:
    if executor is None:
        yield from ((position, _run(task)) for position, task in tasks.items())
        return
    futures = {executor.submit(_run, task): position for position, task in tasks.items()}
    try:
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        for future in futures:
            future.cancel()


def run_study(
    study: Study, out: str | os.PathLike[str], *, executor: Executor | None = None, progress: bool = False
) -> list[_folder.StudyRow]:
    """Run the scenarios that the folder `out` still lacks, write `coverage.csv` there and return its rows.

    Args:
        executor: any `concurrent.futures` executor. Its workers need no access to the folder. Start worker
            processes with "spawn", since JAX does not survive a fork. None uses this machine's cores.
    """
    if not isinstance(study, Study):
        raise InputError(f"study must be a Study, not {type(study).__name__}.")
    folder = Path(out)
    tasks = tasks_of(study)
    pending = {position: tasks[position] for position in _folder.open_folder(folder, tasks)}
    label = f"{len(pending)} of {len(tasks)} scenarios to run" if progress else None
    with Progress(label, sum(map(_cost, pending.values()))) as meter, closing(_finished(pending, executor)) as results:
        done = 0.0
        for position, (records, theirs) in results:
            if theirs["jpaired"] != __version__:
                raise InputError(
                    f"A worker has jpaired {theirs['jpaired']}, and this machine has {__version__}. Install the same "
                    "on both, then run the same command again."
                )
            _folder.store(folder, position, tasks[position], records, theirs)
            done += _cost(tasks[position])
            meter.update(done)
    rows = _folder.read_study(folder)
    _folder.write_table(folder, rows)
    return rows
