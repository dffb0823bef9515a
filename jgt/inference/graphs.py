"""What BP's schedules need of a model: `messages.Graph` for positive or negative, or another.

Every model has the same form. A sample's *weights* are its prior weights times the messages of
its pools, and its *cavity* towards a pool is its weights without that pool's message. A pool
multiplies what its members send into its *coupling*, and answers each member from that product
with the member's own part divided out. An array may have further axes after those named here.
"""

import functools
from typing import Protocol

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jgt.arrays import batch_max
from jgt.designs import design as designs
from jgt.designs.design import NO_POOL, Design
from jgt.inference import logic, products

Messages = Float[Array, "blocks samples ..."]
Weights = Float[Array, "samples ..."]

# Messages are multiplied in groups of blocks; those of very many blocks, as logarithms.
_GROUP, _MAX_MULTIPLIED_BLOCKS = 6, 128


class Graph(Protocol):
    """All that stays fixed while BP runs, as a pytree."""

    @property
    def design(self) -> Design: ...

    @property
    def coupling(self) -> Float[Array, "pools ..."]: ...

    @property
    def prior_weights(self) -> Weights: ...

    @property
    def known(self) -> logic.Known: ...

    def to_pool(self, cavity: Array) -> Array:
        """What a sample sends. It is never 0, so that it can be divided out again."""

    def to_sample(self, others: Array) -> Array:
        """A pool's message, from its coupling times what its other members sent."""

    def marginals(self, weights: Weights) -> Float[Array, " samples"]:
        """The chance of being infected."""

    def log_odds(self, weights: Weights) -> Float[Array, " samples"]:
        """Of being infected."""


def silence(graph: Graph) -> Messages:
    """Messages that say nothing."""
    shape = graph.design.block_capacity, *graph.prior_weights.shape
    return jnp.ones(shape, graph.prior_weights.dtype)


def weights(graph: Graph, messages: Messages) -> Weights:
    """Overflow to 0 or infinity is harmless: messages are finite and positive."""
    if len(messages) > _MAX_MULTIPLIED_BLOCKS:
        return jnp.exp(jnp.log(graph.prior_weights) + jnp.log(messages).sum(axis=0))
    found, most = graph.prior_weights, (len(messages) - 1) // _GROUP

    def multiply(group: Array, found: Weights) -> Weights:
        rows = lax.dynamic_slice_in_dim(messages, group * _GROUP, _GROUP)
        return functools.reduce(jnp.multiply, rows, found)

    if most > 0:
        # The padding's messages are 1, so most of it is skipped.
        needed = (batch_max(graph.design.num_blocks) + _GROUP - 1) // _GROUP
        found = lax.fori_loop(jnp.int32(0), jnp.int32(jnp.minimum(needed, most)), multiply, found)
    return functools.reduce(jnp.multiply, messages[most * _GROUP :], found)


def from_pools(graph: Graph, per_pool: Array, pools: Array, sent: Array) -> Array:
    """Messages to samples, from each pool's coupling times all that its members `sent`."""
    fresh = graph.to_sample(designs.to_members(per_pool, pools) / sent)
    return jnp.where(designs.spread(pools == NO_POOL, fresh), 1, fresh)


def all_from_pools(graph: Graph, sent: Messages) -> Messages:
    """Every pool's messages at once."""
    pools = graph.design.pools
    return from_pools(graph, products.of_pools(graph.coupling, pools, sent), pools, sent)
