"""The unit of work: some trials of one job, as a table of whole numbers."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jgt.errors import InputError
from jgt.model import random
from jgt.model.qpcr import CT_EDGES
from jgt.model.setting import Setting
from jgt.schemes import catalog
from jgt.schemes.base import typed
from jgt.schemes.own.definition import Definition
from jgt.simulation import batch, own_trials, sweep, trial
from jgt.simulation.sweep import Job

# Raise this whenever a seed gives other rows than before, so that no run mixes the two.
RESULTS_VERSION = 1
# Padding costs less than compiling only in batches this small, and for this many samples in all.
MAX_ROOMY_N, _SHORT_SAMPLES = 2000, 2_500_000
NOT_REPEATABLE = (
    "comes out differently each time it is built; seed whatever it draws outside the keys it is "
    "given, and let any Dask workers have the same libraries and JAX settings"
)

COUNTS = (
    "trial",
    "num_tests",
    "num_infected",
    "false_positives",
    "false_negatives",
    "max_pool_size",
    "max_splits",
    "total_splits",
    "converged",
)
BY_CT = tuple(
    f"{kind}_ct{group}" for kind in ("infected", "missed") for group in range(1, len(CT_EDGES) + 2)
)
# The groups with 256 copies or more in a test of their own.
STRONG_MISSED = ("missed_ct1", "missed_ct2", "missed_ct3")
# The errors that the scheme's own probabilities state, as whole numbers and then as millionths.
STATED = tuple(
    f"stated_{kind}{part}" for part in ("", "_millionths") for kind in ("false_positives", "misses")
)

# `COUNTS`, the tests of each stage, the samples settled in each stage, and under qPCR `BY_CT`
# and `STATED`.
Rows = Int[np.ndarray, "trials columns"]

_outgrown: set[Job] = set()


class Chunk(NamedTuple):
    job_index: int
    job: Job
    trials: range
    seed: int
    stream: int = 0
    roomy: bool = False


def columns(rows: Rows, truth: Setting) -> list[str]:
    by_ct = (*BY_CT, *STATED) if truth.qpcr else ()
    stages = range(1, (rows.shape[1] - len(COUNTS) - len(by_ct)) // 2 + 1)
    by_stage = (f"{kind}_stage{stage}" for kind in ("tests", "settled") for stage in stages)
    return [*COUNTS, *by_stage, *by_ct]


def stated_errors(rows: Rows) -> Float[np.ndarray, "2 ..."]:
    """False positives and misses, of rows under qPCR or of their sum."""
    return (rows[..., -4:-2] + rows[..., -2:] / 1e6).T


@functools.lru_cache(maxsize=16)
def arguments(job: Job, roomy: bool = False, lean: bool = False) -> tuple:
    if job.definition and sweep.pinned(job) != job:
        raise InputError(f"{job.scheme} {NOT_REPEATABLE}")
    scheme = catalog.build(job.scheme, job.assumed, dict(job.parameters), roomy=roomy, lean=lean)
    return typed((scheme, trial.world(job.truth)))


def _counts(worker: batch.Worker, chunk: Chunk, *, lean: bool) -> trial.Counts:
    job, key = chunk.job, random.seed_key(chunk.seed, chunk.stream)
    work = arguments(job, chunk.roomy, lean), key, chunk.trials, job.truth.n
    if isinstance(job.scheme, Definition):
        return own_trials.checked_counts(job, chunk.trials, worker.run(own_trials.run, *work))
    return worker.run(trial.counts, *work)


def run(worker: batch.Worker, chunk: Chunk) -> Rows:
    """In lean arrays, until a trial of the job outgrows them. The rows are the same."""
    counts = _counts(worker, chunk, lean=(lean := chunk.job not in _outgrown))
    if lean and counts.overflowed.any():
        _outgrown.add(chunk.job)
        counts = _counts(worker, chunk, lean=False)
    if counts.overflowed.any():
        raise AssertionError(f"{chunk.job} proposed more pools than its arrays hold")
    named: dict[str, Any] = counts._asdict() | {
        "trial": chunk.trials,
        "num_tests": counts.tests.sum(axis=1),
    }
    further = (x for x in (counts.tests, counts.settled, counts.by_ct) if x is not None)
    table = np.column_stack([*(named[name] for name in COUNTS), *further])
    return table.astype(np.int64)


def _is_short(job: Job, wanted: Sequence[range]) -> bool:
    """Whether a kernel of its own would take longer to compile than it saves."""
    n, schedule = job.truth.n, dict(job.parameters).get("schedule", "blocks")
    # The other schedules sweep the padding too, and so does a confirmation's ledger of all stages.
    skips_padding = schedule == "blocks" and not job.assumed.confirm
    return skips_padding and n <= MAX_ROOMY_N and n * sum(map(len, wanted)) <= _SHORT_SAMPLES


def _compiles_first(jobs: Sequence[Job], roomy: Sequence[bool]) -> list[int]:
    """The jobs' indices, led by one job of each kernel, so that no core waits for another's.

    The kernels with the most inputs, which compile longest, come first.
    """
    examples = {(job.scheme, job.truth.n): index for index, job in enumerate(jobs)}
    kernels = {}
    for index in examples.values():
        inputs, structure = jax.tree.flatten(arguments(jobs[index], roomy[index], True))
        kernels[structure] = len(inputs), index
    leaders = [index for _, index in sorted(kernels.values(), reverse=True)]
    return list(dict.fromkeys([*leaders, *range(len(jobs))]))


def plan(
    jobs: Sequence[Job],
    wanted: Sequence[Sequence[range]],
    seed: int,
    workers: batch.Workers,
    stream: int = 0,
    roomy: bool = False,
) -> Iterator[Chunk]:
    """Chunks for each job's wanted trials. Jobs take turns, so that their compiles overlap.

    Short jobs on a CPU share kernels with larger arrays than they need; with `roomy` all jobs do.
    """
    on_cpu = workers.platform == "cpu"
    pads = [roomy or (on_cpu and _is_short(*pair)) for pair in zip(jobs, wanted, strict=True)]

    def of_job(index: int) -> Iterator[Chunk]:
        for trials in wanted[index]:
            size = workers.chunk_size(jobs[index].truth.n, len(trials))
            for piece in batch.split(trials, size):
                yield Chunk(index, jobs[index], piece, seed, stream, pads[index])

    queues = [of_job(index) for index in _compiles_first(jobs, pads)] if any(wanted) else []
    while queues:
        turns = [(queue, next(queue, None)) for queue in queues]
        queues = [queue for queue, chunk in turns if chunk]
        yield from (chunk for _, chunk in turns if chunk)


def run_all(
    workers: batch.Workers,
    jobs: Sequence[Job],
    num_trials: int,
    seed: int,
    stream: int = 0,
    roomy: bool = False,
) -> list[Rows]:
    """Every job's rows, in memory."""
    pieces: list[list[Rows]] = [[] for _ in jobs]
    todo = plan(jobs, [[range(num_trials)]] * len(jobs), seed, workers, stream, roomy)
    for chunk, rows in workers.as_completed(run, todo):
        pieces[chunk.job_index].append(rows)
    return [np.concatenate(sorted(rows, key=lambda piece: piece[0, 0])) for rows in pieces]
