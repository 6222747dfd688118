"""Run a study's scenarios, here or on an executor, and store each as it ends."""

import os
from collections.abc import Generator, Iterator
from concurrent.futures import Executor, as_completed
from contextlib import closing, contextmanager
from pathlib import Path

from jpaired._support import InputError, import_extra
from jpaired.resampling import Progress
from jpaired.simulation import _folder
from jpaired.simulation._coverage import Coverage, measure_coverage
from jpaired.simulation._study import Study, Task, tasks_of

_CONNECT_SECONDS = 10


def _cost(task: Task) -> float:
    """Guess a scenario's share of the time."""
    return (task.scenario.n + 20) * len(task.settings.measures) ** 2


def _finished(tasks: dict[int, Task], executor: Executor | None) -> Generator[tuple[int, list[Coverage]]]:
    if executor is None:
        yield from ((position, measure_coverage(*task)) for position, task in tasks.items())
        return
    futures = {executor.submit(measure_coverage, *task): position for position, task in tasks.items()}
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
    folder, tasks = Path(out), tasks_of(study)
    pending = {position: tasks[position] for position in _folder.open_folder(folder, tasks)}
    label = f"{len(pending)} of {len(tasks)} scenarios to run" if progress else None
    with Progress(label, sum(map(_cost, pending.values()))) as meter, closing(_finished(pending, executor)) as results:
        done = 0.0
        for position, records in results:
            _folder.store(folder, position, tasks[position], records)
            done += _cost(tasks[position])
            meter.update(done)
    rows = _folder.read_study(folder)
    _folder.write_table(folder, rows)
    return rows


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    distributed = import_extra("distributed", "cluster", "A Dask cluster")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address} ({error}). Check the address.") from None
    with client:
        yield client.get_executor(pure=False)
