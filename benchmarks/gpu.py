"""Compile each resampling path for an A100, and count what it would do: `python -m benchmarks.gpu [--csv] [--pairs N]`.

It needs the `cuda` extra, and no GPU. The counts are the compiler's, and are not times. Where a real GPU is present,
each path also runs on it and on the CPU, and the table gives both times and the largest difference in the results.
"""

import argparse
import os
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

os.environ.setdefault("JAX_SKIP_CUDA_CONSTRAINTS_CHECK", "1")

import jax
import numpy as np
from jax.experimental import topologies

import jpaired as jp
from benchmarks.hlo import cost_of
from benchmarks.workload import TAU, endpoints, rmst_gain, trial
from jpaired.inference import resamples
from jpaired.resampling import engine
from jpaired.resampling.loops import with_tight_bounds

A100 = """
gpu_device_info {
  cuda_compute_capability { major: 8 }
  core_count: 108 fpus_per_core: 64 clock_rate_ghz: 1.41
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912 shared_memory_per_core: 167936
  l2_cache_size: 41943040 memory_bandwidth: 2039000000000 device_memory_size: 79050250240
}
platform_name: "CUDA" device_description_str: "A100"
runtime_version { major: 13 } dnn_version_info { major: 9 minor: 7 }
"""
RESAMPLES = 10**6
MEASURES = ("rte", "win_ratio", "rmst_difference", "hazard_ratio")
# Takes the number of resamples, and returns figures that every device must agree on.
Path = Callable[[int], Any]


def paths(n: int) -> dict[str, Path]:
    pairs = trial(n)

    def single(test: Callable[..., jp.Result], method: str, size: int) -> Any:
        return test(method=method, n_resamples=size, rng=0).null_distribution

    def shuffles(measure: str, size: int) -> Any:
        found = jp.compare_groups(pairs, TAU, by=np.arange(n) % 2, measure=measure, n_resamples=size, rng=0)
        return found.contrasts["1"].null_distribution

    def family(measure: str, size: int) -> Any:
        found = jp.joint_test(endpoints(2, n), TAU, measure=measure, n_resamples=size, rng=0)
        return [(result.pvalue, *result.confidence_interval) for result in found.results.values()]

    tests = {name: partial(getattr(jp, name), pairs, TAU) for name in MEASURES}
    tests["infer"] = partial(jp.infer, rmst_gain, pairs)
    found: dict[str, Path] = {name: partial(single, test, "permutation") for name, test in tests.items()}
    found |= {f"{name}_bootstrap": partial(single, test, "bootstrap") for name, test in tests.items()}
    found |= {f"{name}_shuffles": partial(shuffles, name) for name in ("rte", "rmst_difference")}
    return found | {f"{name}_family": partial(family, name) for name in ("rte", "rmst_difference")}


def last_job(path: Path) -> tuple[Any, Any, Any]:
    """Return the statistic, the data and the draws of the path's last run. Nothing is resampled."""
    jobs = []

    def recorded(statistic: Any, data: Any, draws: Any, _execution: Any) -> Any:
        jobs.append((statistic, data, draws))
        return np.zeros((statistic.n_outputs, len(draws.sizes), draws.sizes.max()))

    with mock.patch.object(resamples, "resample", recorded), jax.default_device("cpu"):
        path(99)
    return jobs[-1]


def counts(path: Path, device: Any) -> dict[str, Any]:
    """Count the two programs of a batch: the one that makes its random words, and the statistic's."""
    statistic, data, draws = last_job(path)
    data = with_tight_bounds(data)
    start = time.perf_counter()
    layout = engine.wide_layout_for(statistic, data, draws, RESAMPLES, device)
    programs = [
        engine.word_maker(draws, layout.batch, device),
        engine.executable_for(statistic, layout, data, draws, device),
    ]
    seconds = time.perf_counter() - start
    costs = [cost_of(program.as_text()) for program in programs]
    return {
        "launches_per_1000": round(1000 * sum(cost.launches for cost in costs) / layout.batch, 2),
        "bytes_per_resample": round(sum(cost.moved for cost in costs) / layout.batch),
        "batch": layout.batch,
        "batch_megabytes": round(engine.bytes_held(programs[1]) / 1e6),
        "compile_seconds": round(seconds, 1),
    }


def on_both(path: Path, gpu: Any, size: int = RESAMPLES) -> dict[str, Any]:
    """Run the whole public call on the GPU and on the CPU, once to compile and then timed."""
    cells = {}
    figures = []
    for name, device in (("gpu", gpu), ("cpu", "cpu")):
        with jax.default_device(device):
            path(size)
            start = time.perf_counter()
            figures.append(np.asarray(path(size)))
            cells[f"{name}_ns"] = round(1e9 * (time.perf_counter() - start) / size, 1)
    differ = ~np.isclose(*figures, rtol=0, atol=0, equal_nan=True)
    difference = np.max(np.abs(figures[0][differ] - figures[1][differ]), initial=0)
    agree = np.allclose(*figures, rtol=1e-8, atol=1e-8, equal_nan=True)
    return cells | {"largest_difference": f"{difference:.1e}", "agree": bool(agree)}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gpu", description=__doc__)
    parser.add_argument("--csv", action="store_true", help="print CSV")
    parser.add_argument("--pairs", type=int, default=238, help="the number of simulated pairs")
    parser.add_argument("only", nargs="*", help="the paths to count; the default is all")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jp.AnalysisWarning)
    try:
        [a100] = topologies.get_topology_desc(platform="cuda", target_config=A100, topology="1x1x1").devices
    except Exception as error:  # JAX has no one error for a missing plugin
        sys.exit(f'XLA\'s CUDA compiler is not available ({error}). Install it with pip install ".[cuda]".')
    gpus = [device for device in jax.devices() if device.platform != "cpu"]
    offered = paths(arguments.pairs)
    if set(arguments.only) - set(offered):
        parser.error(f"the paths are {', '.join(offered)}")

    def show(name: str, *cells: Any) -> None:
        line = f"{name:26}" + "".join(f"{cell!s:>20}" for cell in cells)
        print(",".join(map(str, [name, *cells])) if arguments.csv else line, flush=True)

    if not arguments.csv:
        print(f"JAX {jax.__version__}, {arguments.pairs:,} pairs; {gpus[0].device_kind if gpus else 'no GPU was run'}")
    all_agree = True
    for number, name in enumerate(arguments.only or offered):
        row = {"path": name, **counts(offered[name], a100)}
        if gpus:
            row |= on_both(offered[name], gpus[0], size=RESAMPLES * 238 // max(238, arguments.pairs))
            all_agree &= row["agree"]
        if number == 0:
            show(*row)
        show(*row.values())
    return 0 if all_agree else 1


if __name__ == "__main__":
    sys.exit(main())
