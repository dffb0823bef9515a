"""The BP equations, in odds, so that no update needs `exp` or `log`.

The message from a pool to a sample is the factor `1 + coupling * P` on the odds that the sample is
healthy. `P` is the chance that the pool's other samples are healthy, and a pool's coupling is
`if_healthy / if_infected - 1`. A sample's cavity odds are its odds without one pool's message.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jgt.designs import design as designs
from jgt.designs.design import Design
from jgt.inference import logic
from jgt.model.assay import Evidence

Messages = Float[Array, "blocks samples"]

_MAX_COUPLING = 1e30
_MAX_UNROLLED_BLOCKS = 128


class Graph(NamedTuple):
    """All that stays fixed while BP runs."""

    design: Design
    coupling: Float[Array, " pools"]
    prior_odds: Float[Array, " samples"]
    known: logic.Known


def graph(design: Design, evidence: Evidence, prior: Float[Array, " samples"]) -> Graph:
    """Known samples get odds of 0 or infinity, which no message can move."""
    known = logic.known(design, evidence, prior)
    odds = jnp.where(known.healthy, jnp.inf, jnp.where(known.infected, 0, (1 - prior) / prior))
    ratio = jnp.minimum(evidence.if_healthy / evidence.if_infected, _MAX_COUPLING)
    return Graph(design, jnp.where(evidence.if_infected > 0, ratio - 1, 0), odds, known)


def healthy_odds(graph: Graph, messages: Messages) -> Float[Array, " samples"]:
    """Overflow to 0 or infinity is harmless: messages are finite and positive."""
    if len(messages) <= _MAX_UNROLLED_BLOCKS:
        return functools.reduce(jnp.multiply, messages, graph.prior_odds)
    return jnp.exp(jnp.log(graph.prior_odds) + jnp.log(messages).sum(axis=0))


def marginals(odds: Float[Array, "..."]) -> Float[Array, "..."]:
    return 1 / (1 + odds)


def healthy_chance(odds: Float[Array, "..."]) -> Float[Array, "..."]:
    """Never 0, so that it can be divided out of its pool's product again."""
    odds = jnp.clip(odds, 1e-25, 1e25)
    return odds / (1 + odds)


def from_pools(products: Float[Array, " pools"], pools: Array, healthy: Array) -> Array:
    """Messages to samples, from each pool's coupling times its members' `healthy_chance`."""
    # Perfect specificity makes this 1 - P, which cancels: below half an ulp it is noise.
    floor = jnp.finfo(healthy.dtype).epsneg
    return jnp.maximum(1 + designs.to_samples(products, pools, 0) / healthy, floor)


def all_from_pools(graph: Graph, healthy: Float[Array, "blocks samples"]) -> Messages:
    """Every pool's messages at once, from every sample's `healthy_chance` towards it."""
    pools = graph.design.pools
    return from_pools(designs.multiply_into_pools(graph.coupling, pools, healthy), pools, healthy)


def starting_from(graph: Graph, belief: Float[Array, " samples"]) -> Messages:
    """The messages that pools send if each sample is infected with chance `belief`."""
    belief = belief.astype(graph.prior_odds.dtype)
    healthy = healthy_chance((1 - belief) / belief)
    messages = all_from_pools(graph, jnp.broadcast_to(healthy, graph.design.pools.shape))
    # Odds that underflow to 0 would stay there, and this start is only a guess.
    return jnp.maximum(messages, (1e-30 ** (1 / graph.design.num_blocks)).astype(messages.dtype))
