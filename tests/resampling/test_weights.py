import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from jpaired.resampling.draws import bootstrap_weights, split_mix
from jpaired.resampling.loops import wide_layout
from tests import literal

pytestmark = pytest.mark.usefixtures("x64")
block_of = jax.jit(bootstrap_weights, static_argnums=2)


def test_split_mix_gives_javas_numbers():
    # The first three nextLong() of new java.util.SplittableRandom(1234567), unsigned.
    wanted = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert jax.jit(split_mix)(np.uint64(1234567), np.arange(3)).tolist() == wanted


@pytest.mark.parametrize(("n", "capacity", "lanes"), [(3, 64, 1), (64, 64, 8), (1001, 1024, 64)])
def test_both_layouts_count_the_documented_draws(n, capacity, lanes):
    words = np.random.PCG64DXSM(5).random_raw(lanes)
    wanted = [np.bincount(picks, minlength=capacity) for picks in literal.bootstrap_picks(5, n, lanes)]
    assert_array_equal(block_of(words, np.int64(n), capacity).T, wanted)
    with wide_layout(True):
        assert_array_equal(block_of(words, np.int64(n), capacity).T, wanted)


def test_weights_are_multinomial():
    weights = np.asarray(block_of(np.random.PCG64DXSM(0).random_raw(2**17), np.int64(5), 64))[:5].T
    patterns, counts = np.unique(weights, axis=0, return_counts=True)
    assert len(patterns) == 126  # the ways to share five draws among five pairs
    assert stats.chisquare(counts, 2**17 * stats.multinomial.pmf(patterns, 5, [0.2] * 5)).pvalue > 0.001
