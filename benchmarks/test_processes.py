"""Whole processes: start-up, large inputs and peak memory.

Set OTHER_CHECKOUT to a checkout of another commit, and its commands are timed beside these.
"""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.workload import TAU, trial

# A child of this large process would inherit its peak memory, so a small one stands between.
LAUNCHER = """import os, sys
quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
child = os.posix_spawn(sys.executable, [sys.executable, *sys.argv[1:]], os.environ, file_actions=quiet)
_, status, usage = os.wait4(child, 0)
print(usage.ru_maxrss)
sys.exit(status != 0)
"""
CHECKOUTS = {"": None}
if os.environ.get("OTHER_CHECKOUT"):
    CHECKOUTS[", other checkout"] = os.environ["OTHER_CHECKOUT"]
MANUALS_EXAMPLE = "--example retinopathy --by type --measure rte --measure hazard_ratio --precision 0.02"
SETUP = "import jpaired as jp; from benchmarks.workload import endpoints, run, trial; "
LARGE = {
    "30,000,000 RTE permutations, 238 pairs (229 MiB stored)": "run('rte', 'permutation', 238, 3 * 10**7)",
    "9,999 RMST bootstrap samples, 23,800 pairs": "run('rmst_difference', 'bootstrap', 23_800, 9999)",
    "99 RMST permutations, 1,000,000 pairs": "run('rmst_difference', 'permutation', 10**6, 99)",
    "2,000 RMST endpoints of 238 pairs, 10,000 permutations": (
        f"jp.joint_test(endpoints(2000), {TAU}, measure='rmst_difference', n_resamples=10_000)"
    ),
    "asymptotic analyze, 1,000,000 pairs": f"jp.analyze(trial(10**6), {TAU}, method='asymptotic')",
    "verify_variance, 10,000 pairs": f"assert jp.verify_variance(trial(10**4), {TAU}).passed",
}


@pytest.fixture
def process(timed, benchmark, tmp_path):
    def process(table, name, *arguments, checkout=None, **timing):
        environment = os.environ | {"JPAIRED_CACHE_DIR": str(tmp_path / "cache")}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode

        def call():
            run = subprocess.run(
                [sys.executable, "-S", "-c", LAUNCHER, *arguments],
                env=environment,
                cwd=checkout,
                stdout=subprocess.PIPE,
            )
            benchmark.extra_info["mebibytes"] = int(run.stdout) / (2**20 if sys.platform == "darwin" else 2**10)
            return run.returncode

        assert timed(call, table=table, name=name, **timing) == 0

    return process


def written(n, folder):
    pairs, file = trial(n), folder / "pairs.csv"
    np.savetxt(file, np.c_[pairs.time1, pairs.time2, pairs.event2], "%g", ",", header="time1,time2,event2", comments="")
    return str(file)


def test_import_jax(process):
    process("start-up", "import jax", "-c", "import jax", rounds=5)


def test_help(process):
    process("start-up", "jpaired --help", "-m", "jpaired", "--help")


@pytest.mark.parametrize("whose", CHECKOUTS)
@pytest.mark.parametrize("when", ["first", "repeated", "repeated with a report"])
def test_analyze(process, tmp_path, when, whose):
    setup = (lambda: shutil.rmtree(tmp_path / "cache", ignore_errors=True)) if when == "first" else None
    command = ["-m", "jpaired", "analyze", written(238, tmp_path), "--tau", str(TAU)]
    if "report" in when:
        command += ["--report", str(tmp_path / "report.html")]
    timing = {"setup": setup, "rounds": 5, "warmup_rounds": int(when != "first")}
    process("start-up", f"jpaired analyze, {when}{whose}", *command, checkout=CHECKOUTS[whose], **timing)


@pytest.mark.parametrize("whose", CHECKOUTS)
def test_groups_with_a_precision(process, whose):
    command = ["-m", "jpaired", "analyze", *MANUALS_EXAMPLE.split()]
    name = f"two groups with --precision 0.02, first{whose}"
    process("start-up", name, *command, checkout=CHECKOUTS[whose], rounds=1, warmup_rounds=0)


@pytest.mark.parametrize("name", LARGE)
def test_large_job(process, name):
    process("large jobs", name, "-c", SETUP + LARGE[name], rounds=1, warmup_rounds=0)


def test_reading(process, tmp_path):
    script = f"import jpaired; assert len(jpaired.read_pairs({written(10**6, tmp_path)!r})) == 10**6"
    process("large jobs", "read_pairs, 1,000,000 rows of CSV", "-c", script, rounds=1, warmup_rounds=0)
