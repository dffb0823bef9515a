"""Which kernels a sweep compiles, and in what order."""

import dataclasses

import jax
import numpy as np
import pytest

from jgt.model import random
from jgt.model.setting import Setting
from jgt.simulation import batch, chunks, config, sweep, trial
from jgt.simulation.sweep import Job

KEY = random.seed_key(0)


def kernel_of(chunk):
    return jax.tree.structure(chunks.arguments(chunk.job, chunk.roomy, lean=True))


def planned(workers, jobs, num_trials):
    return list(chunks.plan(jobs, [[range(num_trials)]] * len(jobs), 0, workers))


def test_the_main_job_has_few_kernels_and_starts_each_before_it_repeats_one(workers):
    jobs = sweep.parse(sweep.with_defaults(config.load("high_noise", {}), sweep.FIELDS)).jobs
    todo = planned(workers, jobs, 500)
    kernels = list(map(kernel_of, todo))
    assert len(set(kernels[:8])) == len(set(kernels)) == 8
    assert sum(len(chunk.trials) for chunk in todo) == 500 * len(jobs)
    assert len({(chunk.job_index, chunk.trials) for chunk in todo}) == len(todo)


@pytest.mark.parametrize(
    ("setting", "parameters", "num_trials"),
    [
        (Setting(1000, 0.05), {}, 20_000),
        (Setting(100_000, 0.05), {}, 1),
        (Setting(1000, 0.05, confirm=True), {}, 1),
        (Setting(1000, 0.05), {"schedule": "damped"}, 1),
    ],
)
def test_a_job_that_padding_would_slow_has_a_kernel_of_its_own(
    workers, setting, parameters, num_trials
):
    todo = planned(workers, [Job.of("abp1", setting, parameters)], num_trials)
    assert not any(chunk.roomy for chunk in todo)


def test_a_shared_kernel_gives_the_same_rows():
    job = Job.of("abp1", Setting(96, 0.05, 0.95, 0.95), {})
    own, shared = (chunks.Chunk(0, job, range(300), 0, roomy=roomy) for roomy in (False, True))
    assert kernel_of(own) != kernel_of(shared)
    worker = batch.Worker(jax.devices("cpu")[0])
    np.testing.assert_array_equal(chunks.run(worker, own), chunks.run(worker, shared))


@pytest.mark.parametrize(("prior", "outgrows"), [(0.01, False), (0.5, True)])
def test_lean_arrays_give_the_same_rows_even_where_a_trial_outgrows_them(workers, prior, outgrows):
    assumed = Setting(1000, 0.01, 0.95, 0.95)
    job = Job("joint_bp", dataclasses.replace(assumed, prior=prior), assumed)
    lean, safe = (
        workers.map_trials(trial.counts, chunks.arguments(job, True, own), KEY, range(8), 1000)
        for own in (True, False)
    )
    assert lean.overflowed.any() == outgrows
    (rows,) = chunks.run_all(workers, [job], 8, seed=0)
    found = dict(zip(chunks.COUNTS, rows.T, strict=False))
    np.testing.assert_array_equal(found["num_tests"], safe.tests.sum(axis=1))
    np.testing.assert_array_equal(found["false_negatives"], safe.false_negatives)
