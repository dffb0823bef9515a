import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import jgt
from jgt.inference import bethe, bp, decoding, logic, messages
from jgt.inference.schedules import SCHEDULES
from jgt.model import assay, random
from jgt.model.assay import Assay
from jgt.model.setting import Setting
from jgt.studies import base
from tests.helpers import brute_force

N = 9
KEY = random.seed_key(0)


@st.composite
def trees(draw):
    """Each pool takes one sample that is in use and some new ones, so no cycle forms."""
    pools, used = [], 1
    while used < N and len(pools) < 8:
        new = draw(st.integers(0, min(3, N - used)))
        pools.append([draw(st.integers(0, used - 1)), *range(used, used + new)])
        used += new
    results = [draw(st.sampled_from([0, 1, 1, None])) for _ in pools]
    priors = [draw(st.sampled_from([0, 1e-4, 0.01, 0.2, 0.2, 0.7, 0.999, 1])) for _ in range(N)]
    noise = draw(st.sampled_from([(1, 1), (1, 0.9), (0.9, 1), (0.95, 0.8), (0.9999, 0.9999)]))
    return pools, results, priors, noise


@jax.jit
def solve(design, results, noise, prior, options):
    evidence = assay.evidence(noise, results)
    beliefs = bp.run(KEY, messages.graph(design, evidence, prior), options)
    return beliefs, bethe.bethe(design, evidence, prior, beliefs)


def run(pools, results, prior, noise, options):
    data = decoding.experiment(pools, results, len(prior))
    blocks = np.pad(
        data.design.pools, ((0, 8 - len(data.design.pools)), (0, 0)), constant_values=-1
    )
    design = type(data.design)(blocks, data.design.num_blocks, data.design.num_pools, 64)
    return solve(design, data.results(), Assay(*map(float, noise)), np.array(prior, float), options)


@pytest.mark.parametrize("schedule", SCHEDULES)
@given(trees())
def test_bp_is_exact_on_trees(schedule, tree):
    pools, results, prior, noise = tree
    expected = brute_force(pools, results, prior, *noise)
    assume(expected is not None)
    with jax.enable_x64():
        beliefs, found = jax.device_get(run(*tree, bp.Options(schedule, 1e-12, 400)))
    assert beliefs.converged
    np.testing.assert_allclose(beliefs.marginals, expected[0], atol=1e-7)
    np.testing.assert_allclose([found.log_evidence, found.entropy], expected[1:], atol=1e-6)


@given(trees())
def test_float32_stays_close_at_the_extremes_and_finite_on_impossible_results(tree):
    pools, results, prior, noise = tree
    marginals = np.asarray(run(*tree, bp.Options(tolerance=1e-6))[0].marginals)
    assert np.isfinite(marginals).all()
    if expected := brute_force(pools, results, prior, *noise):
        np.testing.assert_allclose(marginals, expected[0], atol=3e-3)


def test_a_tree_worked_by_hand():
    beliefs, found = run(
        [[0, 1, 2], [2, 3], [3, 4, 5]], [1, 0, 1], [0.2] * 6, (0.9, 0.8), bp.Options(tolerance=1e-6)
    )
    np.testing.assert_allclose(beliefs.marginals[1:3], [0.416486, 0.149519], atol=1e-5)
    np.testing.assert_allclose(
        [found.log_evidence, found.entropy], [-2.359038, 3.266910], atol=1e-5
    )


@pytest.mark.parametrize(("result", "prior"), [(0, 0.02), (1, 0.3)])
def test_many_large_pools_do_not_overflow(result, prior):
    pools = [list(range(start, start + 170)) for start in range(80)]
    posterior = jgt.decode(
        pools, [result] * 80, prior=prior, specificity=0.999999, sensitivity=0.999999
    )
    assert np.isfinite(posterior.entropy)
    np.testing.assert_allclose(posterior.marginals[80:170], prior * result, atol=1e-3)


def _from_prior_and_truth(key, options, *args):
    drawn = base.instance(key, *args)
    starts = None, messages.starting_from(drawn.graph, drawn.truth)
    return [
        bp.run(drawn.bp_key, drawn.graph, options, start)._replace(messages=None)
        for start in starts
    ]


@pytest.mark.parametrize(("noise", "size"), [(1.0, 0.2), (0.95, 0.16)])
def test_schedules_and_starts_reach_one_fixed_point(workers, noise, size):
    args = base.one_stage(Setting(1000, 0.05, noise, noise), size)
    runs = [
        run
        for schedule in ("blocks", "damped", "single_edge")
        for run in workers.map_trials(
            _from_prior_and_truth, (bp.Options(schedule, 1e-4, 400), *args), KEY, range(4), 1000
        )
    ]
    for other in runs:
        assert other.converged.all()
        np.testing.assert_allclose(other.marginals, runs[0].marginals, atol=5e-3)


def test_comp_and_dd_by_hand():
    data = decoding.experiment([[0, 1], [1, 2], [3, 4]], [0, 1, 1], 5)
    known = jax.jit(logic.comp_and_dd)(data.design, data.results())
    assert known.healthy.tolist() == [True, True, False, False, False]
    assert known.infected.tolist() == [False, False, True, False, False]


@pytest.mark.parametrize("pool_capacity", [3100, 4096])
def test_the_block_schedule_resets_every_one_of_many_pools(pool_capacity):
    """Pools of two neighbours make a chain, on which the damped schedule has the same answer."""
    n = 3090
    rng = np.random.default_rng(0)
    data = decoding.experiment([[i, i + 1] for i in range(n - 1)], rng.random(n - 1) < 0.2, n)
    design = dataclasses.replace(data.design, pool_capacity=pool_capacity)
    padding = 0, pool_capacity - (n - 1)
    readings = np.pad(data.readings, padding, constant_values=assay.MISSING)
    results = assay.Results(readings, 2 * (readings != assay.MISSING))
    found, expected = (
        solve(design, results, Assay(0.95, 0.9), np.full(n, 0.1), bp.Options(name, 1e-5, 400))[0]
        for name in ("blocks", "damped")
    )
    np.testing.assert_allclose(found.marginals, expected.marginals, atol=1e-4)
