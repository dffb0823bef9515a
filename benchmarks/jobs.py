"""Wall time and peak memory of whole commands."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks import timing

_ONE = ["--config=high_noise", "--config.priors=0.01"]
JOBS = {
    "main job, cold compile cache": ["--config=high_noise"],
    "main job, warm compile cache": ["--config=high_noise"],
    "large_n": ["--config=large_n"],
    "one abp1 trial, n = 1,000,000": [
        *_ONE,
        "--config.schemes=abp1",
        "--config.n=1e6",
        "--config.num_trials=1",
    ],
    "dorfman2, 50,000 trials": [*_ONE, "--config.schemes=dorfman2", "--config.num_trials=5e4"],
    "dorfman2, 1,000,000 trials": [*_ONE, "--config.schemes=dorfman2", "--config.num_trials=1e6"],
}


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"JAX_COMPILATION_CACHE_DIR": f"{folder}/cache"}
        for index, (name, flags) in enumerate(JOBS.items()):
            command = [sys.executable, "-m", "jgt.run", *flags, f"--out={folder}/{index}"]
            start = time.perf_counter()
            child = subprocess.Popen(command, env=env, stdout=subprocess.DEVNULL)
            _, status, usage = os.wait4(child.pid, 0)
            if status:
                sys.exit(f"error: {name} failed")
            peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
            rows.append(
                {"job": name, "seconds": time.perf_counter() - start, "peak GB": peak / 1e9}
            )
    timing.show(rows)
