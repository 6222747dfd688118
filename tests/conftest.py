import gc
import os
import random
import shutil
import tempfile

import pytest
from hypothesis import HealthCheck, settings

os.environ.update(MPLBACKEND="agg", COLUMNS="120")  # pandas fits its output to the terminal
# Most of the tests' time goes on tracing. That makes many small objects, and notes pytest's deep stack for each step.
gc.set_threshold(100_000)
os.environ["JAX_INCLUDE_FULL_TRACEBACKS_IN_LOCATIONS"] = "0"
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Let the workers and subprocesses of one run share what they compile."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.mkdtemp(prefix="jpaired-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    # One worker can meet an entry that another is still writing; JAX then compiles it again.
    config.addinivalue_line("filterwarnings", "ignore:Error reading persistent compilation cache")


@pytest.fixture(autouse=True)
def no_clock_and_no_chance(monkeypatch):
    """Neither the machine's load nor a fresh seed may decide a test."""
    from jpaired.resampling import draws, workers

    monkeypatch.setattr(workers, "monotonic", lambda: 0.0)
    monkeypatch.setattr(draws, "randbits", random.Random(0).getrandbits)


@pytest.fixture(scope="session")
def bladder():
    import jpaired

    return jpaired.datasets.load("bladder")


@pytest.fixture(scope="session")
def sound_pairs():
    """Simulated pairs that meet every assumption, with a clear effect."""
    import jpaired

    return jpaired.Scenario.from_medians(n=60, tau=9, median1=4, ratio=2, censoring_rate=0.03).sample(1)


@pytest.fixture
def x64():
    import jax

    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def jax_events():
    """A list to which JAX adds the name of each trace, lowering and compilation."""
    import jax

    events = []
    jax.monitoring.register_event_duration_secs_listener(lambda event, _seconds, **_: events.append(event))
    return events
