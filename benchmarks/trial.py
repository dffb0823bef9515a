"""A whole abp1 trial against its own BP runs, and joint_bp against abp1."""

import functools
from typing import Any

import jax

from benchmarks import kernel, timing
from jgt.designs import design as designs
from jgt.inference import messages
from jgt.model import assay, random
from jgt.model.setting import Setting
from jgt.schemes import paper_table
from jgt.schemes.base import stage_keys
from jgt.simulation import batch, chunks, trial
from jgt.simulation.sweep import Job

TRIALS = range(256)


def _graphs(key: random.Key, scheme: Any, world: trial.World) -> list[tuple]:
    """The two problems that an abp1 trial gives to BP."""
    truth, state, found = trial.truth_of(key, world), scheme.start(), []
    for stage in range(2):
        propose_key, lab_key, absorb_key = stage_keys(key, stage)
        design = scheme.propose(propose_key, state, stage)
        results = designs.run_pools(lab_key, design, world.assay, truth)
        found.append(
            (absorb_key, messages.graph(design, assay.evidence(world.assay, results), state.risk))
        )
        state = scheme.absorb(absorb_key, state, stage, design, results)
    return found


def main() -> None:
    worker, rows = batch.Worker(jax.devices("cpu")[0]), []
    for level in ("moderate_noise", "high_noise"):
        for prior in paper_table.PRIORS:
            setting = Setting(1000, prior, *paper_table.NOISE_LEVELS[level][:2])
            jobs = {name: Job.of(name, setting, {}) for name in ("abp1", "joint_bp")}
            runs = {
                name: functools.partial(chunks.run, worker, chunks.Chunk(0, job, TRIALS, 0))
                for name, job in jobs.items()
            }
            graphs = worker.run(
                _graphs, chunks.arguments(jobs["abp1"]), random.seed_key(0), TRIALS, 1000
            )
            for stage, graph in enumerate(jax.device_put(graphs)):
                runs[f"bp{stage}"] = functools.partial(kernel.decoder(graph)[1], 1e-3)
            times = timing.fastest(runs)
            rows.append(
                {"noise": level, "prior": prior, "abp1 trial ms": 1e3 * times["abp1"] / len(TRIALS)}
                | {"abp1 / its BP": times["abp1"] / (times["bp0"] + times["bp1"])}
                | {"joint_bp / abp1": times["joint_bp"] / times["abp1"]}
            )
    timing.show(rows)
