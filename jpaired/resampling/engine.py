"""Map a statistic over resamples: choose batches that suit the device, compile one program, and run it on all cores."""

import math
import os
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import lru_cache, partial
from threading import Lock
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jpaired._support.arrays import capacity_for
from jpaired.resampling import cpu
from jpaired.resampling.compiling import kept_program, package_settings, shapes_of, usable_devices
from jpaired.resampling.draws import Draws, bootstrap_weight_block, bootstrap_weights, word_buffer
from jpaired.resampling.statistic import Scheme, Scratch, Statistic, Values, all_indicators, at, name_of, put
from jpaired.resampling.workers import run_jobs

# "scan" loops over the rows with many resamples in lanes, which suits a CPU. "vmap" suits a GPU.
Form = Literal["scan", "vmap"]

_MAX_SCAN_BATCH = 2**16
# Each call clears its scratch buffers, which a few blocks must pay for.
_LEAST_BLOCKS = 32
# Each budget counts numbers for one resample, times resamples. Fewer than all lanes cost more than the cache saves,
# since XLA vectorises them badly, so only memory limits them.
_LANE_BUDGET = 2**23
# From this size on, the data themselves take so much memory that the lanes get half their budget.
_HUGE = 2**19
_SCAN_BATCH_BUDGET = 2**25
# A call gets fewer than the least blocks if they would take more steps than this.
_LONGEST_CALL = 2**28
_VMAP_BATCH_BUDGET = 2**22
# Memory allows this many workers that each use their whole lane budget, and more that use less.
_FULL_WORKERS = 4
# Below this many pairs times resamples, a thread costs more than it saves.
_LEAST_SHARE = 2**18


# Batches and workers.


class BatchLayout(NamedTuple):
    """The kernel form, the resamples in one call, and how many of them a scan takes at a time."""

    form: Form
    batch: int
    lanes: int


def form_for(platform: str) -> Form:
    return "scan" if platform == "cpu" else "vmap"


def layout_for(form: Form, statistic: Statistic, capacity: int, n_sets: int, wanted: int) -> BatchLayout:
    """`wanted` is the number of resamples that one worker has to do. A scan skips the rest of its batch."""
    memory = max(capacity, statistic.memory)
    if form == "vmap":
        largest_batch = max(1, _VMAP_BATCH_BUDGET // (memory * n_sets))
        n_calls = math.ceil(wanted / largest_batch)
        return BatchLayout(form, batch=_rounded_up(math.ceil(wanted / n_calls)), lanes=1)
    steps = max(capacity, statistic.steps)
    budget = _LANE_BUDGET if capacity < _HUGE else _LANE_BUDGET // 2
    lanes = min(statistic.max_lanes, _power_of_two_within(budget // memory))
    affordable_batch = min(_MAX_SCAN_BATCH, _SCAN_BATCH_BUDGET // (steps * n_sets))
    least_blocks = min(_LEAST_BLOCKS, _LONGEST_CALL // (steps * lanes)) // n_sets
    n_blocks = max(1, least_blocks, affordable_batch // lanes)
    return BatchLayout(form, batch=n_blocks * lanes, lanes=lanes)


def _power_of_two_within(limit: int) -> int:
    return 1 << max(0, limit.bit_length() - 1)


def _rounded_up(count: int) -> int:
    """Keep four leading bits, so that similar jobs share a program and waste at most an eighth."""
    step = 1 << max(0, count.bit_length() - 4)
    return math.ceil(count / step) * step


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    count = os.cpu_count()
    return 1 if count is None else count


def worker_devices(capacity: int, lanes: int) -> list[Any]:
    """Return a device for each worker thread. XLA runs a scan on one core, so a CPU gets a thread for each."""
    devices = usable_devices()
    if devices[0].platform != "cpu":
        return [*devices, *devices]  # one thread draws while the other's batch runs
    affordable = max(1, _FULL_WORKERS * _LANE_BUDGET // (capacity * lanes))
    useful = max(core_count(), len(devices))
    n_workers = min(useful, affordable)
    return [devices[worker % len(devices)] for worker in range(n_workers)]


# The program for one batch.


def _single_draws(scheme: Scheme, words: Array, n: Array, capacity: int) -> Array:
    """Turn one resample's random words into what `Statistic.single` takes."""
    if scheme == "swaps":
        return all_indicators(words)
    seed = words[0]
    if scheme == "weights":
        return bootstrap_weights(seed, n, capacity)
    return seed


def _block_draws(scheme: Scheme, words: Array, n: Array, capacity: int) -> Array:
    """Turn random words of shape (lanes, words) into what `Statistic.block` takes, with lanes last."""
    if scheme == "swaps":
        return words.T
    seeds = words[:, 0]
    if scheme == "weights":
        return bootstrap_weight_block(seeds, n, capacity)
    return seeds


def _scan(statistic: Statistic, lanes: int, capacity: int) -> Callable[[Array, Array, Any, Array], Array]:
    def all_sets(count: Array, n: Array, prepared: Any, words: Array) -> Array:
        n_sets, batch, width = words.shape
        blocks = words.reshape(-1, lanes, width)
        n_blocks = batch // lanes

        def one_set(scratch: Scratch, inputs: tuple[Any, Array]) -> tuple[Scratch, Array]:
            data, set_number = inputs

            def one_block(index: Array, state: tuple[Scratch, Values]) -> tuple[Scratch, Values]:
                scratch, outputs = state
                block = at(blocks, set_number * n_blocks + index)
                draws = _block_draws(statistic.scheme, block, n, capacity)
                values, scratch = statistic.block(data, draws, scratch)
                outputs = tuple(put(output, index, value) for output, value in zip(outputs, values, strict=True))
                return scratch, outputs

            # A buffer for each output, since XLA does not vectorise a stack of them.
            outputs = (jnp.zeros((n_blocks, lanes)),) * statistic.n_outputs
            blocks_wanted = (count + lanes - 1) // lanes
            scratch, outputs = lax.fori_loop(0, blocks_wanted, one_block, (scratch, outputs))
            return scratch, jnp.stack(outputs).reshape(statistic.n_outputs, -1)

        scratch = tuple(jnp.zeros((int(rows * capacity) + 1, lanes)) for rows in statistic.scratch)
        _, results = lax.scan(one_set, scratch, (prepared, jnp.arange(n_sets)))
        return results

    return all_sets


def program(statistic: Statistic, layout: BatchLayout, capacity: int, *, tuned: bool) -> Any:
    """Return the jitted map from (data sets, their words, n, resamples wanted) to (sets, outputs, batch)."""

    def by_vmap(data: Any, words: Array, n: Array, _count: Array) -> Array:
        def one_resample(data: Any, words: Array) -> Array:
            draws = _single_draws(statistic.scheme, words, n, capacity)
            return jnp.stack(statistic.single(data, draws))

        one_set = jax.vmap(one_resample, in_axes=(None, 0), out_axes=1)
        return jax.vmap(one_set)(data, words)

    def by_scan(data: Any, words: Array, n: Array, count: Array) -> Array:
        scan = _scan(statistic, layout.lanes, capacity)
        with cpu.tuning(tuned):
            loops = cpu.as_one_function(scan) if statistic.only_loops else scan
            prepared = jax.vmap(statistic.prepare)(data)
            return loops(count, n, prepared, words)

    run = by_scan if layout.form == "scan" else by_vmap
    if not tuned:
        return jax.jit(run)
    options = cpu.COMPILER_OPTIONS | cpu.accepted(cpu.OLDER_EMITTERS) | cpu.accepted(cpu.NO_LIBRARY_SUMS)
    if statistic.only_loops:
        options |= cpu.options_for_loops()
    return jax.jit(run, compiler_options=options)


class _CompiledProgram:
    """A program that the first thread to need it compiles, while the others wait."""

    def __init__(self, statistic: Statistic, layout: BatchLayout, capacity: int, device: Any) -> None:
        self._build = partial(program, statistic, layout, capacity)
        self._tuned = device.platform == "cpu" and layout.form == "scan"
        self._device = device
        name = name_of(statistic)
        self._name = f"{name}, {layout}, {capacity}, {cpu.is_in_haste()}" if name and self._tuned else None
        self._lock = Lock()
        self._executable: Any = None

    def _compile(self, *arguments: Any) -> Any:
        if self._tuned:
            # The tuning is experimental. A JAX that refuses it still gets the right results, more slowly.
            with suppress(ImportError, jax.errors.JaxRuntimeError):
                return self._build(tuned=True).lower(*arguments).compile()
        return self._build(tuned=False).lower(*arguments).compile()

    def __call__(self, *arguments: Any) -> Any:
        with self._lock:
            if self._executable is None:
                self._executable = kept_program(self._name, arguments, self._device, partial(self._compile, *arguments))
        return self._executable(*arguments)


_cache_lock = Lock()


@lru_cache(maxsize=256)
def _compiled(
    statistic: Statistic, layout: BatchLayout, capacity: int, device: Any, _shapes: Hashable
) -> _CompiledProgram:
    return _CompiledProgram(statistic, layout, capacity, device)


def compiled(statistic: Statistic, layout: BatchLayout, capacity: int, device: Any, data: Any) -> _CompiledProgram:
    """Return the shared program for data of this structure and shape."""
    with _cache_lock:
        return _compiled(statistic, layout, capacity, device, shapes_of(data))


# The whole run.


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
    form = form_for(devices[0].platform)
    wanted = min(math.ceil(total / len(devices)), batch_limit)
    layout = layout_for(form, statistic, capacity, n_sets, wanted)
    if form == "vmap" and execution.batch_size is not None:
        layout = layout._replace(batch=min(layout.batch, execution.batch_size))
    if execution.device is None:
        held = max(capacity, statistic.memory)
        devices = worker_devices(held, layout.lanes)

    step = min(layout.batch, batch_limit, total)
    if form == "scan":
        share = max(math.ceil(total / len(devices)), _LEAST_SHARE // capacity)
        step = min(step, share)
    out = np.empty((statistic.n_outputs, n_sets, total))
    buffers = [word_buffer(statistic.scheme, n_sets, layout.batch, capacity) for _ in devices]
    placed = dict.fromkeys(devices, data)
    # Placing the data costs more than a short run does, and a call puts them on the default device itself.
    if step < total or devices[0] != usable_devices()[0]:
        with package_settings():
            placed = {device: jax.device_put(data, device) for device in placed}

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
