import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jpaired as jp
from jpaired import core
from tests.helpers import tied_pairs

pytestmark = pytest.mark.usefixtures("x64")


@pytest.fixture(autouse=True)
def strict():
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        yield


def test_curves_are_exact_fractions():
    outcome = jnp.array([1, 2, 0, 3, 2, 0])
    assert_allclose(jax.jit(core.kaplan_meier)(outcome > 0), [5 / 6, 2 / 3, 2 / 3, 4 / 9, 2 / 9, 2 / 9], rtol=1e-15)
    assert_allclose(jax.jit(core.aalen_johansen)(outcome)[:, -1], [1 / 6, 7 / 18, 2 / 9], rtol=1e-15)
    assert_allclose(
        [jax.jit(core.rte)(outcome, tail=tail).estimate for tail in (0.0, 0.5)], [1 / 2, 11 / 18], rtol=1e-15
    )


def test_variance_of_a_survival_probability_is_greenwoods():
    fit = jax.jit(core.product_limit)(jnp.array([1, 1, 0, 1, 1, 0]), jnp.array([0, 0, 0, 0, 1, 1]), tail=1.0)
    assert_allclose([fit.estimate, fit.variance], [4 / 9, (4 / 9) ** 2 * (1 / 30 + 1 / 20 + 1 / 6)], rtol=1e-14)


def test_a_weight_is_a_repeated_row():
    time, event, count = np.array([1.0, 2, 2, 5, 7]), np.array([1, 1, 0, 1, 0]), np.array([2, 0, 3, 1, 2])
    weighted = jax.jit(core.rmst)(time, event, 9.0, count)
    repeated = jax.jit(core.rmst)(time.repeat(count), event.repeat(count), 9.0)
    assert_allclose(weighted[:2], repeated[:2], rtol=1e-14)


def test_influence_is_the_gradient_under_jit_and_vmap():
    rng = np.random.default_rng(0)
    outcomes, weights = rng.integers(0, 4, (50, 6)), rng.uniform(0.1, 3, (50, 6))

    def both(outcome, weight):
        gradient = jax.grad(lambda weight: core.rte(outcome, weight, 0.5).estimate)(weight)
        return core.rte(outcome, weight, 0.5).influence, gradient

    assert_allclose(*jax.jit(jax.vmap(both))(outcomes, weights), atol=1e-14)


def test_gradients_are_finite_where_the_curve_reaches_zero():
    def moments(weight):
        fit = core.rmst(jnp.arange(1.0, 5.0), jnp.ones(4), 9.0, weight)
        return jnp.stack([fit.estimate, fit.variance])

    jacobian = jax.jit(jax.jacrev(moments))
    assert_allclose(jacobian(jnp.ones(4))[0], (np.arange(1, 5) - 2.5) / 4, atol=1e-15)
    for weight in ([1.0, 1, 1, 1], [1.0, 1, 0, 0], [0.0, 0, 0, 0]):
        assert np.isfinite(jacobian(jnp.array(weight))).all()


def test_public_grids_keep_the_input_order():
    pairs = tied_pairs(3, 12, censoring=0, least=1)
    gain = np.minimum(pairs.time2, 5) - np.minimum(pairs.time1, 5)
    swapped = np.arange(12) % 3 == 0
    fit = jax.jit(core.paired_rmst)(jp.rmst_grid(pairs, 5), swapped=swapped)
    gain = np.where(swapped, -gain, gain)
    assert_allclose(fit.difference.influence, (gain - gain.mean()) / 12, atol=1e-15)
    grid = jp.rte_grid(pairs, 5)
    assert_allclose(grid.time, np.minimum(np.minimum(pairs.time1, pairs.time2), 5)[grid.pair])


def test_default_weights_give_the_compiler_no_long_constants_to_work_through():
    compiled = jax.jit(core.rte).lower(np.ones(4096, int)).compile().as_text()
    assert not re.search(r"\[4096\]\S* constant\(", compiled)
