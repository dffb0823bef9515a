"""The BP kernel against compiled C, PGMax and a dense decoder, at equal accuracy."""

import functools
import importlib.util
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np

from benchmarks import rivals, timing
from jgt.designs import lists
from jgt.inference import bp
from jgt.model import random
from jgt.model.setting import Setting
from jgt.simulation import batch
from jgt.studies import base

# Each decoder gets the least effort at which the median instance's worst marginal is this close.
ACCURACY = 1e-3
TOLERANCES = np.geomspace(3e-2, 1e-5, 80).tolist()
# n, prior, tests per sample, instances, and how many of them the slow rivals get.
CASES = (
    (1000, 0.01, 0.1, 200, 5),
    (1000, 0.05, 0.45, 200, 5),
    (10_000, 0.01, 0.1, 20, 1),
    (10_000, 0.05, 0.45, 20, 0),
)


def decoder(graphs: Any, schedule: str = "blocks") -> rivals.Decoder:
    """jgt's kernel, compiled as the simulator compiles it."""

    def run(tolerance: float, graphs: Any) -> jax.Array:
        options = bp.Options(schedule, tolerance, 1000 if schedule == "damped" else 100)
        return jax.lax.map(lambda one: bp.run(*one, options).marginals, graphs)

    lowered = jax.jit(run).lower(1e-3, graphs)
    seconds, compiled = timing.timed(lambda: lowered.compile(batch.compiler_options("cpu")))
    return seconds, lambda tolerance: np.asarray(compiled(tolerance, graphs))


def _least(run: Callable, efforts: Iterable[Any], exact: np.ndarray) -> Callable[[], Any]:
    for effort in efforts:
        if np.median(np.abs(run(effort) - exact).max(axis=1)) <= ACCURACY:
            return functools.partial(run, effort)
    raise AssertionError("a decoder never reached the accuracy")


def _case(n: int, prior: float, size: float, count: int, few: int) -> list[dict[str, Any]]:
    args = base.one_stage(Setting(n, prior, 0.95, 0.95), size)
    drawn = batch.Workers().map_trials(base.instance, args, random.seed_key(0), range(count), n)
    designs = [jax.tree.map(lambda x, t=t: x[t], drawn.graph.design) for t in range(count)]
    likelihoods = (side[:, : args[0].num_pools] for side in drawn.evidence)
    instances = rivals.Instances(n, prior, [lists.to_lists(d) for d in designs], *likelihoods)
    graphs = jax.device_put((drawn.bp_key, drawn.graph))
    exact = decoder(graphs, "damped")[1](1e-6)

    contests = [("C", rivals.compiled_c, count, TOLERANCES)]
    if few:
        contests.append(("dense JAX", rivals.dense, few, range(10, 200, 2)))
    if few and importlib.util.find_spec("pgmax"):
        contests.append(("PGMax", rivals.pgmax, few, range(14, 200, 3)))
    rows = []
    for name, make, used, efforts in contests:
        our_compile, ours = decoder(jax.tree.map(lambda x, used=used: x[:used], graphs))
        their_compile, theirs = make(instances.first(used))
        runs = {
            "ours": _least(ours, TOLERANCES, exact[:used]),
            "theirs": _least(theirs, efforts, exact[:used]),
        }
        times = timing.fastest(runs, 40 if name == "C" else 5)
        rows.append(
            {
                "n": n,
                "pool size": round(n * args[0].pools_per_sample / args[0].num_pools),
                "rival": name,
            }
            | {"jgt ms": 1e3 * times["ours"] / used, "rival ms": 1e3 * times["theirs"] / used}
            | {"rival / jgt": times["theirs"] / times["ours"]}
            | {"jgt compile s": our_compile, "rival compile s": their_compile}
        )
    return rows


def main() -> None:
    timing.show(
        sorted((row for case in CASES for row in _case(*case)), key=lambda row: row["rival"])
    )
