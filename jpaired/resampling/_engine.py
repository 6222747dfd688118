"""The one driver of all resampling."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jpaired._support.arrays import capacity_for
from jpaired.resampling import _layout
from jpaired.resampling._draws import Draws, word_buffer
from jpaired.resampling._program import compiled
from jpaired.resampling._statistic import Statistic
from jpaired.resampling._workers import run_jobs
from jpaired.resampling.float64 import package_settings, usable_devices

# Below this many pairs times resamples, a thread costs more than it saves.
_LEAST_SHARE = 2**18


class Execution(NamedTuple):
    """How to run. None of this changes a result.

    Attributes:
        label: the name in the progress line; None shows no progress.
        batch_size: an upper limit on the resamples in one call.
        device: run in the calling thread, on this device; None uses every core and local device.
    """

    label: str | None = None
    batch_size: int | None = None
    device: Any = None


def resample(statistic: Statistic, data: Any, draws: Draws, execution: Execution) -> NDArray[np.float64]:
    """Map a statistic over the draws, in bounded memory.

    `data` is padded to `capacity_for(draws.n)` and has a leading axis of data sets. The result has shape
    (outputs, data sets, resamples), with NaN past the last resample of a data set that has fewer.
    """
    capacity = capacity_for(draws.n)
    n_sets = len(draws.sizes)
    total = int(draws.sizes.max())
    batch_limit = total if execution.batch_size is None else execution.batch_size

    devices = usable_devices() if execution.device is None else [execution.device]
    form = _layout.form_for(devices[0].platform)
    wanted = min(math.ceil(total / len(devices)), batch_limit)
    layout = _layout.layout_for(form, statistic, capacity, n_sets, wanted)
    if form == "vmap" and execution.batch_size is not None:
        layout = layout._replace(batch=min(layout.batch, execution.batch_size))
    if execution.device is None:
        held = max(capacity, statistic.memory)
        devices = _layout.worker_devices(held, layout.lanes)

    step = min(layout.batch, batch_limit, total)
    if form == "scan":
        share = max(math.ceil(total / len(devices)), _LEAST_SHARE // capacity)
        step = min(step, share)
    out = np.empty((statistic.n_outputs, n_sets, total))
    buffers = [word_buffer(statistic.scheme, n_sets, layout.batch, capacity) for _ in devices]
    with package_settings():
        placed = {device: jax.device_put(data, device) for device in set(devices)}

    def work(worker: int, start: int) -> None:
        device = devices[worker]
        words = buffers[worker]
        count = min(step, total - start)
        draws.fill(words, start, count)
        program = compiled(statistic, layout, capacity, device, placed[device])
        with package_settings():
            values = program(placed[device], words, np.int64(draws.n), np.int64(count))
            out[:, :, start : start + count] = np.asarray(values)[:, :, :count].swapaxes(0, 1)

    run_jobs(work, range(0, total, step), len(devices), execution.label)
    for short in np.flatnonzero(draws.sizes < total):
        out[:, short, draws.sizes[short] :] = np.nan
    return out
