"""`python -m benchmarks.gpu_model.measure SCHEME PRIOR TRIALS` prints a kernel's figures as JSON.

It runs on the release too, so that both are measured by the same code.
"""

import inspect
import json
import re
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np

from benchmarks.gpu_model import a100, hlo, trips
from jgt.model import random
from jgt.simulation import batch, chunks, sweep, trial

N, RATE = 10_000, 0.95
# The release found its width by compiling, and took this one for all these cases.
_RELEASE_WIDTH = 512
# JAX takes three quarters of a GPU's memory.
_MEMORY_LIMIT = a100.MEMORY * 3 // 4


def _arguments(scheme: str, prior: float) -> tuple:
    fields = {"n": N, "priors": prior, "specificity": RATE, "sensitivity": RATE, "schemes": scheme}
    (job,) = sweep.parse(fields | ({"assay": "qpcr"} if scheme == "ct_bp" else {})).jobs
    has_lean = "lean" in inspect.signature(chunks.arguments).parameters
    return chunks.arguments(job, lean=True) if has_lean else chunks.arguments(job)


def _compile(traced: Any, args: list[Any]) -> tuple[float, Any, str]:
    """The processor seconds it took, the executable and its PTX."""
    place = jax.sharding.SingleDeviceSharding(a100.device())
    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=place) for x in args]
    lowered = jax.jit(trips.named(traced, "cuda")).lower(*shapes)
    with tempfile.TemporaryDirectory() as folder:
        options = (batch.compiler_options("gpu") or {}) | {"xla_dump_to": folder}
        start = time.process_time()
        compiled = lowered.compile(options)
        seconds = time.process_time() - start
        ptx = "".join(path.read_text() for path in Path(folder).glob("*.ptx"))
    assert ".entry" in ptx, "XLA dumped no PTX"
    return seconds, compiled, ptx


def measure(scheme: str, prior: float, num_trials: int) -> tuple[dict[str, float], list[hlo.Cost]]:
    """The figures of a batch at the default width for so many trials, and each instruction's."""
    given, width = _arguments(scheme, prior), _RELEASE_WIDTH
    if hasattr(batch, "gpu_width"):
        width = min(batch.gpu_width(trial.counts, given, _MEMORY_LIMIT), num_trials)
    args = random.seed_key(0), np.int32(0), np.int32(width), *given
    flat, options = jax.tree.leaves(args), batch.compiler_options("cpu")
    wide, narrow = (jax.make_jaxpr(batch.kernel(trial.counts, w, width))(*args) for w in (width, 1))
    counts = trips.count(wide, flat, options)
    needed = trips.count(narrow, flat, options, loops=False)
    seconds, compiled, ptx = _compile(wide, flat)
    costs = list(hlo.Program.parse(compiled.as_text()).costs(counts))
    launches, waits, num_bytes = map(sum, zip(*(cost[1:] for cost in costs), strict=True))
    figures = {
        "width": width,
        "launches": launches,
        "waits": waits,
        "bytes": num_bytes,
        "updates": counts[trips.MULTIPLIED] / needed[trips.MULTIPLIED],
        "memory": compiled.memory_analysis().temp_size_in_bytes,
        "compile": seconds,
        "compare_and_swap": len(re.findall(r"\batom\S*\.cas\b", ptx)),
        "float_atomics": len(re.findall(r"\b(?:atom|red)\S*\.f(?:32|64)\b", ptx)),
    }
    return figures, costs


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], float(sys.argv[2]), int(sys.argv[3]))[0]))
