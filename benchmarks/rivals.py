"""The decoders that the BP kernel is measured against.

Each takes the instances, and returns its compile time and a function from an effort (a tolerance,
or a number of sweeps) to the marginals.
"""

import ctypes
import functools
import subprocess
import sys
import tempfile
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.extend
import jax.numpy as jnp
import numpy as np

from benchmarks import timing

Decoder = tuple[float, Callable[[Any], np.ndarray]]

_FLAGS = ["-O3", "-march=native", "-ffast-math", "-fopenmp-simd", "-shared", "-fPIC"]
# The fastest build that the compiler accepts is used.
_TUNINGS = (
    [],
    ["-mprefer-vector-width=256"],
    ["-mprefer-vector-width=512"],
    ["-mprefer-vector-width=128", "-funroll-loops"],
    ["-mtune=skylake-avx512", "-mprefer-vector-width=512"],
    ["-mtune=skylake-avx512", "-mprefer-vector-width=256"],
)


class Instances(NamedTuple):
    """`pools[t][a]` are the samples of pool `a` in trial `t`."""

    n: int
    prior: float
    pools: list[list[np.ndarray]]
    if_healthy: np.ndarray
    if_infected: np.ndarray

    def first(self, count: int) -> "Instances":
        return Instances(self.n, self.prior, *(field[:count] for field in self[2:]))


@functools.cache
def _builds() -> tuple[float, list[ctypes.CDLL]]:
    libraries, source = [], Path(__file__).with_name("baseline.c")
    with tempfile.TemporaryDirectory() as folder:
        for index, tuning in enumerate(_TUNINGS):
            command = ["cc", *_FLAGS, *tuning, str(source), "-o", f"{folder}/{index}.so", "-lm"]
            seconds, done = timing.timed(
                functools.partial(subprocess.run, command, capture_output=True)
            )
            if done.returncode == 0:
                libraries.append(ctypes.CDLL(command[-2]))
    return seconds, libraries


def compiled_c(given: Instances) -> Decoder:
    starts = np.array([np.cumsum([0, *map(len, pools)]) for pools in given.pools], np.int32)
    members = np.array([np.concatenate(pools) for pools in given.pools], np.int32)
    couplings = np.ascontiguousarray(given.if_healthy / given.if_infected - 1, np.float32)
    marginals = np.zeros((len(members), given.n), np.float32)
    scratch = np.zeros(members.shape[1] + 3 * given.n, np.float32)

    def run(library: ctypes.CDLL, split: int, tolerance: float) -> np.ndarray:
        sizes = len(members), given.n, couplings.shape[1], members.shape[1]
        inputs = starts.ctypes, members.ctypes, couplings.ctypes
        numbers = ctypes.c_float(given.prior), ctypes.c_float(tolerance)
        library.decode(*sizes, *inputs, *numbers, split, marginals.ctypes, scratch.ctypes)
        return marginals

    seconds, libraries = _builds()
    variants = [functools.partial(run, library, split) for library in libraries for split in (0, 1)]
    times = timing.fastest({str(i): functools.partial(v, 1e-3) for i, v in enumerate(variants)}, 5)
    return seconds, variants[int(min(times, key=times.__getitem__))]


def dense(given: Instances) -> Decoder:
    """Log-domain messages in a pools x samples matrix, updated in parallel with damping 0.5."""
    masks = np.zeros((*given.if_healthy.shape, given.n), bool)
    for mask, pools in zip(masks, given.pools, strict=True):
        for row, members in zip(mask, pools, strict=True):
            row[members] = True
    log_odds = np.float32(np.log(given.prior / (1 - given.prior)))

    def decode(sweeps: int, mask: jax.Array, coupling: jax.Array) -> jax.Array:
        def sweep(_: int, messages: jax.Array) -> jax.Array:
            cavity = log_odds + messages.sum(axis=0) - messages
            log_healthy = jnp.where(mask, -jax.nn.softplus(cavity), 0)
            others = jnp.exp(log_healthy.sum(axis=1, keepdims=True) - log_healthy)
            return (messages + jnp.where(mask, -jnp.log1p(coupling[:, None] * others), 0)) / 2

        messages = jax.lax.fori_loop(0, sweeps, sweep, jnp.zeros(mask.shape))
        return jax.nn.sigmoid(log_odds + messages.sum(axis=0))

    data = jax.device_put((masks, given.if_healthy / given.if_infected - 1))
    batched = jax.jit(lambda sweeps, data: jax.lax.map(lambda one: decode(sweeps, *one), data))
    seconds, run = timing.timed(batched.lower(1, data).compile)
    return seconds, lambda sweeps: np.asarray(run(sweeps, data))


def pgmax(given: Instances) -> Decoder:
    """An OR factor per pool, with damping 0.5. Each design is a compile of its own."""
    jax.lib.xla_bridge = jax.extend.backend
    # PGMax imports cvxpy for a solver that is not used here.
    sys.modules.setdefault("cvxpy", types.ModuleType("cvxpy"))
    from pgmax import fgraph, fgroup, infer, vgroup

    def build(pools: list[np.ndarray], *likelihoods: np.ndarray) -> Callable[[int], jax.Array]:
        samples, tests = (
            vgroup.NDVarArray(num_states=2, shape=(k,)) for k in (given.n, len(pools))
        )
        graph = fgraph.FactorGraph(variable_groups=[samples, tests])
        factors = [[*(samples[int(i)] for i in own), tests[a]] for a, own in enumerate(pools)]
        graph.add_factors(fgroup.ORFactorGroup(factors))
        solver = infer.build_inferer(graph.bp_state, backend="bp")
        prior = np.tile(np.log([1 - given.prior, given.prior]), (given.n, 1))
        start = solver.init(evidence_updates={samples: prior, tests: np.log(likelihoods).T})

        @functools.partial(jax.jit, static_argnums=1)
        def run(start: Any, sweeps: int) -> jax.Array:
            arrays = solver.run(start, num_iters=sweeps, damping=0.5, temperature=1.0)
            return infer.get_marginals(solver.get_beliefs(arrays))[samples][:, 1]

        return functools.partial(run, start)

    runs = [build(*one) for one in zip(*given[2:], strict=True)]
    seconds = timing.timed(lambda: runs[0](1).block_until_ready())[0]
    return seconds, lambda sweeps: np.stack([run(sweeps) for run in runs])
