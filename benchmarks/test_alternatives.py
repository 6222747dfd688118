"""jpaired beside SciPy, plain vmap and R, at 238 pairs. Each is first checked to give the same value."""

import shutil
import subprocess
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from benchmarks.alternatives import jax_statistic, numpy_statistic
from benchmarks.workload import METHODS, TAU, TESTS, run, trial

N = 238
# Small batches stay in the cache, which suits NumPy and XLA's CPU back end best.
BATCH = 100 if jax.default_backend() == "cpu" else 10_000
pytestmark = [pytest.mark.parametrize("measure", TESTS), pytest.mark.parametrize("method", METHODS)]


@pytest.fixture
def race(timed, measure, method):
    def race(tool, call, size):
        return timed(call, table="alternatives", tool=tool, measure=measure, method=method, resamples=size)

    return race


def observed(measure):
    return run(measure, "asymptotic", N, 1)


def test_jpaired(race, measure, method):
    size = 10**6 if method == "permutation" else 10**5
    assert race("jpaired", lambda: run(measure, method, N, size), size).n_resamples == size


def test_scipy(race, measure, method):
    ours, size = observed(measure), 5000
    data, statistic = numpy_statistic(trial(N), measure, method, ours.null)
    assert statistic(*data, axis=-1) == pytest.approx(ours.statistic, rel=1e-10)
    options = {"n_resamples": size, "vectorized": True, "batch": 100, "rng": 0}
    if method == "permutation":
        race("SciPy", lambda: stats.permutation_test(data, statistic, permutation_type="samples", **options), size)
    else:
        picks = np.random.default_rng(0).integers(N, size=N)
        again = TESTS[measure](trial(N)[picks], TAU, method="asymptotic")
        assert statistic(picks, axis=-1) == pytest.approx(again.statistic, rel=1e-10)
        race("SciPy", lambda: stats.bootstrap(data, statistic, method="percentile", **options), size)


def test_vmap(race, measure, method):
    ours, n_batches = observed(measure), 50
    statistic = jax_statistic(trial(N), measure, method, ours.null)

    def one(key):
        if method == "permutation":
            return statistic(jax.random.bernoulli(key, shape=(N,)))
        return statistic(jnp.bincount(jax.random.randint(key, (N,), 0, N), length=N))

    with jax.enable_x64(True):
        unchanged = jnp.ones(N) if method == "bootstrap" else jnp.zeros(N, bool)
        assert jax.jit(statistic)(unchanged) == pytest.approx(ours.statistic, rel=1e-10)
        batch, keys = jax.jit(jax.vmap(one)), list(jax.random.split(jax.random.key(0), (n_batches, BATCH)))
        race("jax.vmap", lambda: jax.block_until_ready([batch(own) for own in keys]), n_batches * BATCH)


@pytest.mark.skipif(shutil.which("Rscript") is None, reason="no Rscript")
def test_survfit(race, measure, method, tmp_path):
    pairs, file, size = trial(N), tmp_path / "pairs.csv", 30
    np.savetxt(
        file, np.c_[pairs.time1, pairs.time2, pairs.event2], delimiter=",", header="time1,time2,event2", comments=""
    )
    command = ["Rscript", Path(__file__).with_name("survfit.R"), file, str(TAU), measure, method]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as r:

        def resample():
            print(size, file=r.stdin, flush=True)
            return int(r.stdout.readline())

        assert float(r.stdout.readline()) == pytest.approx(observed(measure).statistic, rel=1e-9)
        assert race("R survfit", resample, size) == size
