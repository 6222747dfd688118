import jax
import pytest

from benchmarks.summary import tables

_records = []


@pytest.fixture
def timed(benchmark):
    """Time a call, and label it for the summary."""

    def timed(call, *, rounds=3, warmup_rounds=1, setup=None, **labels):
        benchmark.group = labels["table"]
        benchmark.extra_info.update(labels, jax=jax.__version__, device=jax.devices()[0].device_kind)
        result = benchmark.pedantic(call, setup=setup, rounds=rounds, warmup_rounds=warmup_rounds)
        if benchmark.stats:
            _records.append((benchmark.extra_info, benchmark.stats.stats.min))
        return result

    return timed


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(tables([info | {"seconds": seconds} for info, seconds in _records]))
