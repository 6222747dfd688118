import _thread
import json
import signal
import threading
import time

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jpaired as jp
from jpaired.inference import resamples
from jpaired.resampling import compiling, cpu, engine, workers
from jpaired.resampling.draws import Draws, word_buffer
from jpaired.resampling.loops import with_tight_bounds
from tests.helpers import python, tied_pairs, with_notes

pytestmark = with_notes
each_method = pytest.mark.parametrize("method", ["permutation", "bootstrap"])


@pytest.fixture
def calls(monkeypatch):
    """Record the engine's arguments."""
    seen = []
    monkeypatch.setattr(resamples, "resample", lambda *arguments: seen.append(arguments) or engine.resample(*arguments))
    return seen


@each_method
@pytest.mark.parametrize("test", [jp.rte, jp.rmst_difference])
def test_a_seed_gives_the_same_resamples_for_any_batch_size_and_workers(bladder, test, method, monkeypatch):
    whole = test(bladder, 9, method=method, n_resamples=700, rng=4).null_distribution
    for cores, batch_size in ((1, 37), (5, 64), (2, 500)):
        monkeypatch.setattr(engine, "core_count", lambda cores=cores: cores)
        found = test(bladder, 9, method=method, n_resamples=600, rng=4, batch_size=batch_size)
        assert_array_equal(found.null_distribution, whole[:600])


def test_two_devices_give_the_same_resamples(bladder):
    script = """
import json, jax, jpaired as jp
from jpaired.resampling import engine
used, executable_for = set(), engine.executable_for
engine.executable_for = lambda *arguments: used.add(arguments[4].id) or executable_for(*arguments)
result = jp.rte(jp.datasets.load("bladder"), 9, n_resamples=999, rng=4, batch_size=50)
print(json.dumps([sorted(used), jax.config.jax_enable_x64, result.null_distribution.tolist()]))
"""
    run = python("-c", script, JAX_NUM_CPU_DEVICES=2)
    assert json.loads(run.stdout) == [
        [0, 1],
        False,
        jp.rte(bladder, 9, n_resamples=999, rng=4).null_distribution.tolist(),
    ]


def lowered_for_cuda(statistic, data):
    program = engine._program(statistic, engine.Layout(is_wide=True, batch=96, lanes=96), 64, tuned=False)
    words = word_buffer(statistic.scheme, 1, 96, 64)
    traced = program.trace(with_tight_bounds(data), words, np.int64(46), np.int64(9))
    return traced.lower(lowering_platforms=("cuda",))


@each_method
def test_the_wide_layout_lowers_for_cuda(bladder, calls, method, x64):
    jp.analyze(bladder, 9, method=method, n_resamples=99, classical=False)
    assert len(calls) == 2  # the RMST difference and ratio share one pass
    for statistic, data, _, _ in calls:
        lowered = lowered_for_cuda(statistic, data)
        assert lowered.out_info.shape == (1, statistic.n_outputs, 96)
        assert "xla_cpu" not in lowered.as_text()


@each_method
def test_results_are_the_same_where_xla_refuses_the_tuning(bladder, calls, method, monkeypatch):
    tuned = jp.rmst_difference(bladder, 9, method=method, n_resamples=99, rng=1)
    [(statistic, *rest)] = calls
    layout = engine._narrow_layout(statistic, 64, 1)
    assert "xla_cpu_small_call" in engine.executable_for(statistic, layout, *rest[:2], jax.devices()[0]).as_text()
    monkeypatch.setattr(cpu, "COMPILER_OPTIONS", {"no_such_option": 1})
    plain = engine.resample(statistic._replace(block=lambda *arguments: statistic.block(*arguments)), *rest)
    np.testing.assert_allclose(plain[0, 0], tuned.null_distribution, atol=1e-12)


def test_similar_data_and_other_settings_do_not_compile_again(jax_events):
    def run(n, tau, delta, size):
        pairs = tied_pairs(n, n, least=1)
        jp.analyze(jp.Pairs(pairs.time1, pairs.time2, event2=pairs.event2), tau, delta=delta, n_resamples=size)

    run(40, 5, 1, 999)
    jax_events.clear()
    for settings in ((55, 6.5, 1.3, 50_000), (33, 2, 2, 99), (8, 4, 1, 999)):
        run(*settings)
    assert jax_events == []
    jax.jit(lambda x: x + 1)(1)
    assert jax_events


@pytest.mark.parametrize("n_workers", [1, 3])
def test_ctrl_c_stops_the_workers(n_workers, request):
    # A process that a shell starts in the background ignores Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    done = []

    def work(_worker, job):
        if job == 5:
            _thread.interrupt_main()
        time.sleep(0.01)
        done.append(job)

    with pytest.raises(KeyboardInterrupt):
        workers.run_jobs(work, range(10_000), n_workers, None)
    assert len(done) < 5000
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("jpaired")]


def test_an_error_in_a_worker_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        workers.run_jobs(lambda _worker, job: 1 / (job - 7), range(20), 2, None)


def other_paths(pairs):
    jp.infer(
        lambda p, w: jp.Curve(p.time2, p.event2, w).survival(5) - jp.Curve(p.time1, p.event1, w).survival(5),
        pairs,
        n_resamples=99,
    )
    jp.hazard_ratio(pairs, 9, n_resamples=99)
    for measure in ("rte", "rmst_ratio", "win_ratio"):
        jp.compare_groups(pairs, 9, by=np.arange(46) % 2, measure=measure, n_resamples=99)


@pytest.mark.slow
def test_every_other_path_lowers_for_cuda(bladder, calls, x64):
    other_paths(bladder)
    statistics = {statistic: data for statistic, data, _, _ in calls}
    assert [statistic.scheme for statistic in statistics].count("shuffles") == 3
    for statistic, data in statistics.items():
        assert lowered_for_cuda(statistic, data).out_info.shape == (1, statistic.n_outputs, 96)


def test_a_wide_batch_shrinks_until_the_compiler_finds_that_it_fits(bladder, calls, monkeypatch):
    narrow = jp.rte(bladder, 9, method="bootstrap", n_resamples=999, rng=1)
    [(statistic, data, draws, _)] = calls
    monkeypatch.setattr(engine, "takes_wide_layout", lambda platform: True)
    monkeypatch.setattr(engine, "WIDE_BYTES", 100_000)
    monkeypatch.setattr(engine, "_BYTES_FOR_A_PAIR", 1)
    job = (with_tight_bounds(data), draws)
    layout = engine.wide_layout_for(statistic, *job, 999, jax.devices()[0])
    assert 40_000 < engine.bytes_held(engine.executable_for(statistic, layout, *job, jax.devices()[0])) <= 100_000
    assert layout.batch < 999
    wide = jp.rte(bladder, 9, method="bootstrap", n_resamples=999, rng=1)
    np.testing.assert_allclose(wide.null_distribution, narrow.null_distribution, atol=1e-12)


@pytest.mark.parametrize(("scheme", "n", "batch"), [("swaps", 130, 700), ("weights", 9, 2500), ("swaps", 70_000, 3)])
def test_the_device_makes_numpys_words(scheme, n, batch, x64):
    used = -(-n // 64) if scheme == "swaps" else 1
    draws = Draws(
        scheme, n, 10**8, seed=2**70, sizes=np.full(3, 10**8), enumerated=np.zeros(3, bool), first_set=999_999
    )
    words = np.asarray(engine.word_maker(draws, batch, jax.devices()[0])(draws.places(77, batch)))
    for number, of_set in enumerate(words, draws.first_set):
        stream = np.random.PCG64DXSM(2**70).advance((number * 10**8 + 77) * used)
        assert_array_equal(of_set[:, :used], stream.random_raw((batch, used)))


def test_a_simulation_and_tilting_give_the_same_in_the_wide_layout(monkeypatch):
    def figures():
        scenario = jp.Scenario(n=20, tau=1.2, censoring_rate=0.5)
        rows = jp.coverage(scenario, 64, 99, measures=["rte"], methods=["permutation"], rng=1)
        tilted = jp.rte(jp.Pairs(np.arange(1.0, 61), np.arange(1.0, 61) * 0.9 + 5), 100, precision=0.05, rng=1)
        assert tilted.n_tilted > 0
        return [tilted.pvalue, *(row.width for row in rows)]

    narrow = figures()
    monkeypatch.setattr(engine, "takes_wide_layout", lambda platform: True)
    assert figures() == pytest.approx(narrow, rel=1e-9, abs=0)


@pytest.mark.parametrize(("name", "n_reads"), [(None, 0), ("named", 1)])
def test_a_kernel_without_a_name_is_never_kept(tmp_path, monkeypatch, name, n_reads):
    used = []
    monkeypatch.setattr(compiling, "_folder", tmp_path)
    monkeypatch.setattr(compiling, "_read", lambda *_: used.append("read"))
    monkeypatch.setattr(compiling, "_write", lambda *_: used.append("write"))
    compiling.kept_program(name, (), jax.devices("cpu")[0], build=lambda: None)
    assert used == ["read"] * n_reads
