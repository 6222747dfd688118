"""The compiled program that maps a statistic over one batch of resamples."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import lru_cache, partial
from threading import Lock
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jpaired.resampling import _cpu
from jpaired.resampling._draws import Scheme
from jpaired.resampling._layout import BatchLayout
from jpaired.resampling._statistic import Statistic, name_of
from jpaired.resampling._weights import bootstrap_weight_block, bootstrap_weights
from jpaired.resampling.kept_programs import kept_program, shapes_of
from jpaired.resampling.lanes import Scratch, Values, all_coins, at, put


def _single_draws(scheme: Scheme, words: Array, n: Array, capacity: int) -> Array:
    """Turn one resample's random words into what `Statistic.single` takes."""
    if scheme == "swaps":
        return all_coins(words)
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
        with _cpu.tuning(tuned):
            loops = _cpu.as_one_function(scan) if statistic.only_loops else scan
            prepared = jax.vmap(statistic.prepare)(data)
            return loops(count, n, prepared, words)

    run = by_scan if layout.form == "scan" else by_vmap
    if not tuned:
        return jax.jit(run)
    options = _cpu.COMPILER_OPTIONS | _cpu.accepted(_cpu.OLDER_EMITTERS) | _cpu.accepted(_cpu.NO_LIBRARY_SUMS)
    if statistic.only_loops:
        options |= _cpu.options_for_loops()
    return jax.jit(run, compiler_options=options)


class _CompiledProgram:
    """A program that the first thread to need it compiles, while the others wait."""

    def __init__(self, statistic: Statistic, layout: BatchLayout, capacity: int, device: Any) -> None:
        self._build = partial(program, statistic, layout, capacity)
        self._tuned = device.platform == "cpu" and layout.form == "scan"
        self._device = device
        name = name_of(statistic)
        self._name = f"{name}, {layout}, {capacity}, {_cpu.is_in_haste()}" if name and self._tuned else None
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
    """A program serves data of one structure and shape."""
    with _cache_lock:
        return _compiled(statistic, layout, capacity, device, shapes_of(data))
