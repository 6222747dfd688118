import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

from jpaired.core import solve

UNITS = np.array([[1, 1], [2e7, 1], [1e13, 1e-13], [1e-13, 1e13], [1e-13, 1e-13]])


def for_each(function, *arguments):
    return np.asarray(jax.jit(jax.vmap(function))(*arguments))


def test_roots_and_derivatives_do_not_depend_on_the_units_of_components_or_equations(x64):
    def in_plain_units(unit, size):
        def root(share):
            def equation(theta):
                first, second = theta / unit
                return size * jnp.stack([jnp.arctan(first - 20), share - jax.nn.sigmoid(second + first - 20)])

            return solve(equation, jnp.array([17.0, 0.0]) * unit) / unit

        return jnp.stack(jax.jvp(root, (0.94,), (1.0,)))

    found = for_each(in_plain_units, np.repeat(UNITS, 5, 0), np.tile(UNITS, (5, 1)))
    wanted = [[20, special.logit(0.94)], [0, 1 / (0.94 * 0.06)]]
    assert_allclose(found, np.broadcast_to(wanted, found.shape), rtol=1e-11, atol=1e-11)


def test_a_root_at_zero_beside_a_large_one_in_float32():
    halves = np.random.default_rng(0).normal(size=(30, 6))
    samples = np.c_[halves, -halves, np.zeros(30)]
    units = np.resize([1e-13, 1, 1e13], (30, 1))

    def location_and_scale(x):
        def equation(theta):
            scores = jnp.tanh((x - theta[0]) / theta[1])
            return jnp.stack([scores.sum(), jnp.mean(scores**2) - 0.3])

        return solve(equation, jnp.stack([0, x.std() / 2]))

    with jax.enable_x64(False):
        found = for_each(location_and_scale, (samples * units).astype(np.float32)) / units
    scales = [optimize.brentq(lambda s, x=x: np.mean(np.tanh(x / s) ** 2) - 0.3, 0.01, 9, xtol=1e-15) for x in samples]
    assert_allclose(found, np.c_[np.zeros(30), scales], atol=1e-5)


@pytest.mark.parametrize(
    ("equation", "start", "root"),
    [
        (lambda x: jnp.sum(np.array([0.1, 0.2, -0.3, 0]) - x), 0.0, 0.0),
        (lambda x: x**3, 1.0, 0.0),
        (lambda x: jax.nn.sigmoid(x) - 1, 0.0, np.nan),
        (lambda x: x + jnp.where(x > 0, 1, -1), 0.7, np.nan),
    ],
    ids=["only rounding at the start", "multiple", "an asymptote", "a jump"],
)
def test_rounding_is_told_from_the_lack_of_a_root(x64, equation, start, root):
    def in_plain_units(unit):
        return solve(lambda x: equation(x / unit), start * unit) / unit

    assert_allclose(for_each(in_plain_units, np.array([1e-13, 1, 1e13])), root, atol=1e-15)


def test_a_narrow_root_far_from_zero(x64):
    assert float(solve(lambda m: jnp.tanh(m - 1e9 - 3), 1e9)) == pytest.approx(1e9 + 3, abs=1e-5)


def test_a_start_within_rounding_of_the_root(x64):
    def mean_from(sample, start):
        return solve(lambda mean: jnp.sum(sample - mean), start)

    samples = np.tile(np.random.default_rng(0).normal(size=(1000, 25)), (4, 1))
    means = samples.mean(1)
    starts = means + np.repeat([0, 1e-16, 1e-15, 1e-14], 1000)
    assert_allclose(for_each(mean_from, samples, starts), means, rtol=0, atol=1e-15)


def test_a_start_at_the_root_in_all_components_or_in_one(x64):
    samples = np.random.default_rng(1).normal(size=(1000, 25))
    wanted = np.c_[samples.mean(1), np.log(samples.var(1))]

    def moments(sample, start):
        def equation(theta):
            gaps = sample - theta[0]
            return jnp.stack([gaps.sum(), jnp.sum(gaps**2 - jnp.exp(theta[1]))])

        return solve(equation, start)

    starts = np.concatenate([wanted, wanted * [1, 0], wanted * [0, 1]])
    assert_allclose(for_each(moments, np.tile(samples, (3, 1)), starts), np.tile(wanted, (3, 1)), rtol=0, atol=1e-14)
