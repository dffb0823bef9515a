"""Trials per second on every core against one core."""

import json
import subprocess
import sys

from benchmarks import timing
from jgt.model.setting import Setting
from jgt.simulation import batch, chunks, runtime
from jgt.simulation.sweep import Job


def throughput(workers: batch.Workers, n: int, num_trials: int) -> float:
    jobs = [Job.of("abp1", Setting(n, 0.01, 0.95, 0.95), {})]
    return (
        num_trials
        / timing.fastest({"": lambda: chunks.run_all(workers, jobs, num_trials, 0)}, 4)[""]
    )


def main(child: str = "") -> None:
    runtime.use_compile_cache()
    sizes = (1000, 10_000)
    if child:
        print(json.dumps([throughput(batch.Workers("cpu"), n, 3_072_000 // n) for n in sizes]))
        return
    command, best = (
        [sys.executable, "-m", "benchmarks", "--here", "cores", "child"],
        {1: [0, 0], 0: [0, 0]},
    )
    for cores in (1, 0) * 2:
        rates = json.loads(subprocess.check_output(command, preexec_fn=timing.pin(cores)))
        best[cores] = list(map(max, best[cores], rates))
    timing.show(
        [
            {
                "n": n,
                "abp1 trials/s, 1 core": one,
                f"{batch.num_cores()} cores": every,
                "ratio": every / one,
            }
            for n, one, every in zip(sizes, best[1], best[0], strict=True)
        ]
    )
