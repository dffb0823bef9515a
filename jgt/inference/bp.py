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

# The few runs that still cycle after this many block sweeps go on with damping.
_PATIENCE = 20
_RESCUE_DAMPING = 0.5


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


def sweep(key: random.Key, graph: Graph, beliefs: Beliefs, options: Options) -> Beliefs:
    update, own_damping = schedules.SCHEDULES[options.schedule]
    damping = jnp.asarray(own_damping, beliefs.messages.dtype)
    if options.schedule == "blocks":
        damping = jnp.where(beliefs.num_sweeps < _PATIENCE, damping, _RESCUE_DAMPING)
    key = random.fold(key, beliefs.num_sweeps)
    after = start(graph, update(key, graph, beliefs.messages, beliefs.healthy_odds, damping))
    reference = beliefs
    if options.schedule == "single_edge":
        # A random sweep can miss the one message that is still wrong, so look at them all.
        every = schedules.parallel(key, graph, after.messages, after.healthy_odds, damping)
        reference = start(graph, every)
    moved = jnp.abs(after.marginals - reference.marginals) > options.tolerance * (1 - damping)
    return after._replace(converged=~moved.any(), num_sweeps=beliefs.num_sweeps + 1)


def run(
    key: random.Key, graph: Graph, options: Options, messages: Messages | None = None
) -> Beliefs:
    """Run from the prior, or from `messages`: an earlier run's, or those of `starting_from`."""
    return lax.while_loop(
        lambda beliefs: ~beliefs.converged & (beliefs.num_sweeps < options.max_sweeps),
        lambda beliefs: sweep(key, graph, beliefs, options),
        start(graph, messages),
    )
