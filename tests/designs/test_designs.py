import functools

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jgt.designs import design as designs
from jgt.designs import informative, lists, regular, weighted
from jgt.model import random
from jgt.model.assay import Assay
from tests.helpers import shared

N = 200
seeds = st.integers(0, 2**32)


@jax.jit
def biregular(key, num_pools, degree, members):
    return regular.add_biregular(designs.empty(N, 8, 8 * N), key, num_pools, degree, members)


@given(seeds, st.integers(1, 7), st.floats(0, 1), st.floats(0.05, 1))
def test_biregular_designs_have_their_degrees(seed, degree, fill, share):
    members = np.random.default_rng(seed).random(N) < share
    members[0] = True
    num_pools = degree + int(fill * degree * (members.sum() - 1))
    design = biregular(random.seed_key(seed), num_pools, degree, members)
    pools = lists.to_lists(design)
    assert len(pools) == num_pools
    assert (np.bincount(np.concatenate(pools), minlength=N) == degree * members).all()
    for row in np.asarray(design.pools)[:degree]:
        sizes = np.unique(row[members], return_counts=True)[1]
        assert sizes.max() - sizes.min() <= 1


@given(st.lists(st.sets(st.integers(0, 11)), max_size=15))
def test_lists_survive_the_colouring(pools):
    design = lists.from_lists([list(pool) for pool in pools], 12)
    assert [set(pool) for pool in lists.to_lists(design)] == pools


@jax.jit
def weighted_design(key, degree, share, cap):
    return weighted.add_weighted(designs.empty(N, 13, 8 * N), key, degree, share, cap, 0)


@given(seeds, st.integers(1, 300), st.floats(0.1, 8))
def test_weighted_designs_keep_degrees_and_the_cap(seed, cap, scale):
    rng = np.random.default_rng(seed)
    degree, share = rng.integers(0, 6, N), np.exp(-scale * rng.random(N) * 2).astype(np.float32)
    share[:5] = 1
    pools = lists.to_lists(weighted_design(random.seed_key(seed), degree, share, cap))
    assert (np.bincount(np.concatenate(pools), minlength=N) == degree).all()
    assert max(map(len, pools)) <= cap
    assert all(len(pool) == 1 for pool in pools if (pool < 5).any())


cut = jax.jit(informative.informative, static_argnums=4)


def expected_tests(risks, specificity, sensitivity):
    clean = np.prod(1 - risks)
    return 1 + (len(risks) > 1) * len(risks) * (
        sensitivity * (1 - clean) + (1 - specificity) * clean
    )


@given(seeds, st.integers(1, 12), st.sampled_from([(1.0, 1.0), (0.95, 0.9)]))
def test_informative_pools_are_the_cheapest_cut(seed, cap, noise):
    rng = np.random.default_rng(seed)
    risks, members = np.exp(rng.uniform(-6, -0.3, 14)).astype(np.float32), rng.random(14) < 0.8
    pools, count = cut(risks, members, Assay(*noise), cap, 16, 0.0)
    ordered = np.sort(risks[members])

    @functools.cache
    def cheapest(start):
        ends = range(start + 1, min(start + cap, len(ordered)) + 1)
        return min(
            (expected_tests(ordered[start:end], *noise) + cheapest(end) for end in ends), default=0
        )

    assert ((np.asarray(pools) >= 0) == members).all()
    cost = sum(expected_tests(risks[np.asarray(pools) == pool], *noise) for pool in range(count))
    assert cost == pytest.approx(cheapest(0), rel=1e-4)


def test_informative_pools_match_bingroup2():
    for case in pd.read_csv(shared("informative_dorfman.csv")).itertuples():
        risks = np.array(case.probabilities.split(";"), np.float32)
        noise = case.specificity, case.sensitivity
        pools, count = cut(risks, risks > 0, Assay(*noise), len(risks), 64)
        assert sorted(np.bincount(pools)) == sorted(map(int, case.pool_sizes.split(";")))
        cost = sum(
            expected_tests(risks[np.asarray(pools) == pool], *noise) for pool in range(count)
        )
        assert cost == pytest.approx(case.expected_tests, rel=1e-5)
