"""Belief Propagation: sweep until the marginals stop moving."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jgt.designs.design import static
from jgt.inference import messages as equations
from jgt.inference import schedules
from jgt.inference.messages import Graph, Messages
from jgt.model import random

_DAMPING = 0.5
# Blocks keep one random order, which settles sooner than a new one each sweep. The few runs that
# still cycle after this many sweeps go on with damping, and with a new order each time.
_PATIENCE = 20


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Options:
    """BP has converged when a sweep moves no marginal by more than `tolerance`."""

    schedule: str = static(default="blocks")
    tolerance: float = 1e-3
    max_sweeps: int = 100


class Beliefs(NamedTuple):
    marginals: Float[Array, " samples"]
    healthy_odds: Float[Array, " samples"]
    messages: Messages
    converged: Bool[Array, ""]
    num_sweeps: Int[Array, ""]


def start(graph: Graph, messages: Messages | None = None) -> Beliefs:
    """Beliefs before any sweep: the prior, unless `messages` says otherwise."""
    if messages is None:
        messages = jnp.ones(graph.design.pools.shape, graph.prior_odds.dtype)
    odds = equations.healthy_odds(graph, messages)
    return Beliefs(equations.marginals(odds), odds, messages, jnp.bool_(False), jnp.int32(0))


def _sweep_blocks(key: random.Key, graph: Graph, beliefs: Beliefs) -> tuple[Beliefs, Array]:
    stuck = beliefs.num_sweeps >= _PATIENCE
    damping = jnp.where(stuck, _DAMPING, 0).astype(beliefs.messages.dtype)
    order = schedules.random_order(random.fold(key, stuck * beliefs.num_sweeps), graph.design)
    messages, odds = schedules.blocks(order, graph, beliefs.messages, beliefs.healthy_odds, damping)
    after = beliefs._replace(
        marginals=equations.marginals(odds), healthy_odds=odds, messages=messages
    )
    return after, (after.marginals - beliefs.marginals) / (1 - damping)


def sweep(key: random.Key, graph: Graph, beliefs: Beliefs, options: Options) -> Beliefs:
    def parallel(beliefs: Beliefs, damping: float) -> Beliefs:
        return start(
            graph, schedules.parallel(graph, beliefs.messages, beliefs.healthy_odds, damping)
        )

    if options.schedule == "blocks":
        after, change = _sweep_blocks(key, graph, beliefs)
    elif options.schedule == "single_edge":
        key = random.fold(key, beliefs.num_sweeps)
        after = start(
            graph, schedules.single_edge(key, graph, beliefs.messages, beliefs.healthy_odds)
        )
        # A random sweep can miss the one message that is still wrong, so look at them all.
        change = parallel(after, 0).marginals - after.marginals
    else:
        damping = _DAMPING if options.schedule == "damped" else 0
        after = parallel(beliefs, damping)
        change = (after.marginals - beliefs.marginals) / (1 - damping)
    num_moved = (jnp.abs(change) > options.tolerance).sum(dtype=jnp.float32)
    return after._replace(converged=num_moved == 0, num_sweeps=beliefs.num_sweeps + 1)


def run(
    key: random.Key, graph: Graph, options: Options, messages: Messages | None = None
) -> Beliefs:
    """Run from the prior, or from `messages`: an earlier run's, or those of `starting_from`."""
    return lax.while_loop(
        lambda beliefs: ~beliefs.converged & (beliefs.num_sweeps < options.max_sweeps),
        lambda beliefs: sweep(key, graph, beliefs, options),
        start(graph, messages),
    )
