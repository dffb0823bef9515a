import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jgt.model import random

KEY = random.seed_key(1)
shuffle = jax.jit(random.shuffle)


def shuffles(index, size, count):
    one = jax.vmap(lambda label: random.shuffle(random.fold(KEY, label), jnp.array(index), size))
    return np.asarray(jax.jit(one)(jnp.arange(count)))


@given(st.integers(1, 5000), st.integers(0, 2**40))
def test_shuffle_is_a_permutation(size, seed):
    moved = np.asarray(shuffle(random.seed_key(seed), np.arange(5000), size))[:size]
    assert sorted(moved) == list(range(size))


@pytest.mark.parametrize("size", [96, 1000, 100_003])
def test_neighbours_in_a_row_or_column_of_the_shuffle_land_independently(size):
    width = 2 ** (((size - 1).bit_length() + 1) // 2)
    moved = shuffles([0, 1, width, size - 1], size, 40_000)
    sizes = np.bincount(np.arange(size) % 7)
    expected = (np.outer(sizes, sizes) - np.diag(sizes)).ravel() / (size * (size - 1)) * len(moved)
    for other in (1, 2, 3):
        seen = np.bincount(moved[:, 0] % 7 * 7 + moved[:, other] % 7, minlength=49)
        assert stats.chisquare(seen[expected > 0], expected[expected > 0]).pvalue > 1e-4


def test_draws_are_uniform_and_unrelated_across_counters_and_keys():
    draw = jax.vmap(lambda label: random.uniform(random.fold(KEY, label), jnp.arange(400)))
    draws = np.asarray(draw(jnp.arange(400)))
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 1e-3
    for table in (draws, draws.T):
        assert abs(np.corrcoef(table[1:].ravel(), table[:-1].ravel())[0, 1]) < 4 / 400


def test_streams_and_seeds_have_their_own_keys():
    keys = {tuple(random.seed_key(seed, stream)) for seed in range(50) for stream in range(4)}
    assert len(keys) == 200
