"""The compiled program that maps a statistic over one batch of resamples."""

from collections.abc import Callable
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
from jpaired.resampling._statistic import Statistic
from jpaired.resampling._weights import bootstrap_weight_block, bootstrap_weights
from jpaired.resampling.lanes import Scratch, Values, all_coins, at, put

# From random words to what a statistic takes: for one resample, and for a block with lanes last.
_DRAWS: dict[Scheme, tuple[Callable[[Array, Array, int], Array], ...]] = {
    "swaps": (lambda words, *_: all_coins(words), lambda block, *_: block.T),
    "weights": (
        lambda words, *sizes: bootstrap_weights(words[0], *sizes),
        lambda block, *sizes: bootstrap_weight_block(block[:, 0], *sizes),
    ),
    "shuffles": (lambda words, *_: words[0], lambda block, *_: block[:, 0]),
}


def _scan(statistic: Statistic, lanes: int, capacity: int) -> Callable[[Array, Array, Any, Array], Array]:
    def all_sets(count: Array, n: Array, prepared: Any, words: Array) -> Array:
        def one_set(scratch: Scratch, inputs: tuple[Any, Array]) -> tuple[Scratch, Array]:
            data, number = inputs

            def one_block(index: Array, state: tuple[Scratch, Values]) -> tuple[Scratch, Values]:
                block = at(blocks, number * n_blocks + index)
                draws = _DRAWS[statistic.scheme][1](block, n, capacity)
                values, scratch = statistic.block(data, draws, state[0])
                return scratch, tuple(put(out, index, own) for out, own in zip(state[1], values, strict=True))

            # A buffer for each output, since XLA does not vectorise a stack of them.
            out = (jnp.zeros((n_blocks, lanes)),) * statistic.n_outputs
            scratch, out = lax.fori_loop(0, (count + lanes - 1) // lanes, one_block, (scratch, out))
            return scratch, jnp.stack(out).reshape(statistic.n_outputs, -1)

        n_sets, batch, width = words.shape
        blocks, n_blocks = words.reshape(-1, lanes, width), batch // lanes
        scratch = tuple(jnp.zeros((int(rows * capacity) + 1, lanes)) for rows in statistic.scratch)
        return lax.scan(one_set, scratch, (prepared, jnp.arange(n_sets)))[1]

    return all_sets


def program(statistic: Statistic, layout: BatchLayout, capacity: int, *, tuned: bool) -> Any:
    """Return the jitted map from (data sets, their words, n, resamples wanted) to (sets, outputs, batch)."""

    def by_vmap(data: Any, words: Array, n: Array, _count: Array) -> Array:
        def one(data: Any, words: Array) -> Array:
            draws = _DRAWS[statistic.scheme][0](words, n, capacity)
            return jnp.stack(statistic.single(data, draws))

        return jax.vmap(jax.vmap(one, (None, 0), 1))(data, words)

    def by_scan(data: Any, words: Array, n: Array, count: Array) -> Array:
        scan = _scan(statistic, layout.lanes, capacity)
        with _cpu.tuning(tuned):
            loops = _cpu.as_one_function(scan) if statistic.only_loops else scan
            return loops(count, n, jax.vmap(statistic.prepare)(data), words)

    run = by_scan if layout.form == "scan" else by_vmap
    options = (
        _cpu.COMPILER_OPTIONS | _cpu.accepted(_cpu.OLDER_EMITTERS) | _cpu.accepted(_cpu.OWN_SUMS) if tuned else None
    )
    return jax.jit(run, compiler_options=options)


class _CompiledProgram:
    """A program that the first thread to need it compiles, while the others wait."""

    def __init__(self, statistic: Statistic, layout: BatchLayout, capacity: int, on_cpu: bool) -> None:
        self._build = partial(program, statistic, layout, capacity)
        self._tuned = on_cpu and layout.form == "scan"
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
                self._executable = self._compile(*arguments)
        return self._executable(*arguments)


_cache_lock = Lock()


@lru_cache(maxsize=256)
def _compiled(statistic: Statistic, layout: BatchLayout, capacity: int, device: Any, _n_sets: int) -> _CompiledProgram:
    return _CompiledProgram(statistic, layout, capacity, device.platform == "cpu")


def compiled(statistic: Statistic, layout: BatchLayout, capacity: int, device: Any, n_sets: int) -> _CompiledProgram:
    with _cache_lock:
        return _compiled(statistic, layout, capacity, device, n_sets)
