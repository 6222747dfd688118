import jax.numpy as jnp
import numpy as np
import pytest

from jpaired.resampling import cpu
from jpaired.resampling.compiling import float64_program


@pytest.mark.parametrize("size", [3, 10_000])
def test_small_and_large_inputs_run_in_float64(size):
    total = float64_program(jnp.sum)(np.append(np.ones(size), 2.0**-30))
    assert (type(total), total) == (np.ndarray, size + 2.0**-30)


def test_a_compiler_option_that_xla_lacks_is_dropped():
    known, unknown = ("xla_backend_optimization_level", 0), ("no_such_option", 1)
    assert cpu.accepted(known, unknown) == dict([known])
    assert cpu.accepted(unknown) == {}
