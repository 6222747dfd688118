"""The commands on other people's machines: locales, disks, pipes, JAX's switches and clusters."""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import jax
import numpy as np
import pytest

import jpaired as jp
from jpaired.simulation import Study, _study_folder, run_study
from tests.helpers import python, with_notes

QUICK = ["-m", "jpaired", "analyze", "--method", "asymptotic", "--no-classical"]


def test_csv_is_utf8_and_a_notebooks_backend_does_no_harm(tmp_path):
    (tmp_path / "a.csv").write_text("time1,time2,city\n" + "1,2,Łódź\n3,1,Łódź\n" * 2, "utf-8")
    command = [sys.executable, *QUICK, tmp_path / "a.csv", "--tau", "3", "--by", "city", "--format", "csv"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252", "MPLBACKEND": "no_such_backend"}
    run = subprocess.run(
        [*command, "--report", tmp_path / "a.html", "--title", "<Trial>"], env=environment, capture_output=True
    )
    assert (run.returncode, ",Łódź,".encode() in run.stdout) == (0, True)
    assert "<h1>&lt;Trial&gt;</h1>" in (tmp_path / "a.html").read_text("utf-8")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("cause", ["No space left", "Broken pipe"])
def test_output_that_cannot_be_written(cause):
    reader, writer = os.pipe()
    os.close(reader)
    with open("/dev/full", "w") as full, open(writer, "w") as pipe:
        out = full if cause == "No space left" else pipe
        run = subprocess.run(
            [sys.executable, *QUICK, "--example", "bladder"], stdout=out, stderr=subprocess.PIPE, text=True
        )
    assert (run.returncode, len(run.stderr.splitlines()), cause in run.stderr) == (2, 1, True)


def every_kind_of_work(pairs):
    def gain(pairs, weights):
        return weights @ (pairs.time2 - pairs.time1) / weights.sum()

    options = {"n_resamples": 99, "rng": 1}
    report = jp.analyze(pairs, 9, method=["permutation", "bootstrap"], measures=["rte", "hazard_ratio"], **options)
    few = jp.rmst_ratio(pairs[:4], 9, method="bootstrap", **options)
    return [
        *(result.pvalue for result in (*report.results, few, jp.infer(gain, pairs, **options))),
        jp.verification.influence(gain, pairs).standard_error,
        jp.verify_variance(pairs, 9).passed,
        jp.coverage(jp.Scenario(n=8, tau=1), 64, 99, rng=1, measures=["rte"])[0].coverage,
        jp.rte(
            pairs, 9, n_resamples=99, rng=jax.random.wrap_key_data(jax.device_put(np.array([0, 1], np.uint32)))
        ).pvalue,
    ]


@with_notes
def test_jaxs_debugging_switches_change_nothing(bladder):
    plain = every_kind_of_work(bladder)
    switches = {
        "jax_disable_jit": True,
        "jax_transfer_guard": "disallow",
        "jax_debug_infs": True,
        "jax_debug_nans": True,
    }
    with ExitStack() as stack:
        for name, value in switches.items():  # globally, since worker threads do not inherit a context
            stack.callback(
                jax.config.update, name, jax.config.values[name] or {"jax_transfer_guard": "allow"}.get(name, False)
            )
            jax.config.update(name, value)
        assert every_kind_of_work(bladder) == plain


def test_the_default_device_does_all_the_work():
    script = """
import jax, jpaired as jp
from jpaired.resampling import engine
used, executable_for = set(), engine.executable_for
engine.executable_for = lambda *arguments: used.add(arguments[4].id) or executable_for(*arguments)
with jax.default_device(jax.devices()[1]):
    jp.rte(jp.datasets.load("bladder"), 9, n_resamples=999, batch_size=50)
    jp.coverage(jp.Scenario(n=8, tau=1), 64, 99, measures=["rte"])
print(used)
"""
    assert python("-c", script, JAX_NUM_CPU_DEVICES=3).stdout == "{1}\n"


def test_a_study_records_and_checks_its_workers_versions(tmp_path, monkeypatch):
    study = Study([jp.Scenario(n=8, tau=1)], 64, methods=["beta"], measures=[["rte"]])
    (tmp_path / ".DS_Store").touch()
    theirs = {"jpaired": "9.9", "jax": "theirs"}
    monkeypatch.setattr(_study_folder, "versions", lambda: theirs)
    with ThreadPoolExecutor(1) as executor:
        with pytest.raises(jp.InputError, match=r"worker has jpaired 9\.9"):
            run_study(study, tmp_path, executor=executor)
        theirs["jpaired"] = jp.__version__
        run_study(study, tmp_path, executor=executor)
    assert json.loads((tmp_path / "scenarios" / "00001.json").read_text())["versions"] == theirs


SCHEDULER = """
import asyncio, os, sys
from distributed import Scheduler
if sys.argv[2] == "bare":
    sys.modules["jpaired"] = None

async def serve():
    places = {"host": "127.0.0.1", "port": 0, "dashboard_address": "127.0.0.1:0", "scheduler_file": sys.argv[1]}
    async with Scheduler(dashboard=False, **places) as own:
        for _ in range(2400):
            if own.tasks and sys.argv[2] == "lost":
                os._exit(0)
            await asyncio.sleep(0.05)

asyncio.run(serve())
"""


@pytest.mark.parametrize(("fault", "message"), [("bare", "on the scheduler and on every worker"), ("lost", "was lost")])
@pytest.mark.slow
def test_a_failing_scheduler_gives_one_line(tmp_path, fault, message):
    file = tmp_path / "scheduler.json"
    with subprocess.Popen([sys.executable, "-c", SCHEDULER, file, fault], stderr=subprocess.DEVNULL) as scheduler:
        try:
            for _ in range(1200):
                if file.exists() and file.read_text().endswith("}"):
                    break
                time.sleep(0.05)
            address = json.loads(file.read_text())["address"]
            run = python(
                "-m", "jpaired", "simulate", "--n", 8, "--tau", 1, "--out", tmp_path / "out", "--scheduler", address
            )
        finally:
            scheduler.kill()
    [line] = [line for line in run.stderr.splitlines() if "has no workers" not in line]
    assert (run.returncode, message in line, "resume" in line) == (2, True, True)
